"""Errors, arrays, linear algebra, limits, settings, parallel work and the journal."""

"""Outputs that are whole curves."""

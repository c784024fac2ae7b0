"""Runs, standardised data, families, the likelihood, and the contracts of the parts."""

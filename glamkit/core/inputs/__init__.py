"""Marginals, their joint law, and tables of points."""

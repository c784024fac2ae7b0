"""Several outputs: one model of each, joined by a Gaussian copula."""

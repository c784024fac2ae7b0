"""Terms, each input's functions, and sums of their products."""

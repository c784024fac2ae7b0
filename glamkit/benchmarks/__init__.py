"""Test problems, and studies that compare methods on them."""

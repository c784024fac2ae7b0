"""One HTML page on a model, for a reader who uses no Python. `writing` is the way in."""

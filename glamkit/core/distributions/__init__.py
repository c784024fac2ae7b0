"""Arrays of probability laws, and their quantities."""

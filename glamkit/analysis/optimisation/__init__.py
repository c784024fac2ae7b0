"""The best setting of the inputs that the user controls."""

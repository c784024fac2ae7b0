"""What a fit finds out about itself, and says."""

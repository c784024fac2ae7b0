"""What a campaign has done so far, and the file that keeps it."""

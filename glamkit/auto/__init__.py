"""The default method: it fits a few members, and weights them by held-out evidence."""

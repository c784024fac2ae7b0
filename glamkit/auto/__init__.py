"""The stack, of which the default method is the plain instance: it weights members by held-out evidence."""

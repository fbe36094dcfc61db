"""Models as states and flows, their expressions, and the registry."""

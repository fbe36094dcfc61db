"""What follows from a model alone: R0, equilibria, stability and sensitivity."""

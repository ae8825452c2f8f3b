"""What can be derived from a model: equilibria, reproduction numbers and stability."""

"""Schemes that keep compartments non-negative at every step size."""

"""Models with indices, evaluated on numpy arrays."""

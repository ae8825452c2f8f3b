"""The step sizes at which a scheme is stable."""

"""Whether a stable equilibrium is a stable fixed point of a step of any size."""

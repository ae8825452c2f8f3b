"""Systems for the derivatives of a run: forward, with its jumps, and adjoint."""

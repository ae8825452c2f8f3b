"""Mathematics that knows nothing of epidemics."""

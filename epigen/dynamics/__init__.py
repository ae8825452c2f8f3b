"""What is found by running a solver: sensitivities, attractors, orbits and bifurcations."""

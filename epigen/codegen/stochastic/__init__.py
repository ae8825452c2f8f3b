"""The code of stochastic steps: draws, transfers, and two ways to run a race between flows."""

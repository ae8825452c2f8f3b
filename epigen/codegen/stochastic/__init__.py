"""The routines of a stochastic model, among them two ways to run a race between its flows."""

"""A model as a Markov chain, for stochastic runs. `chain.py` drives the transforms in the other files."""

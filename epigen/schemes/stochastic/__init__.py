"""Schemes whose steps hold random draws. Each takes a model as a Markov chain."""

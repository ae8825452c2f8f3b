"""Identities that must hold on every branch of the conditionals in a model and its scheme."""

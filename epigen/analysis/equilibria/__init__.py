"""Equilibria, as formulas and as numbers."""

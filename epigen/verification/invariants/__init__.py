"""What a step preserves: positivity, conserved totals and equilibria."""

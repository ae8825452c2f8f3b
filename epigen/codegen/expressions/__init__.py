"""From sympy expressions to straight-line code, through a graph of machine operations."""

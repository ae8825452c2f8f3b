"""The stability of equilibria under delays."""

"""How many equilibria of one kind there are, in words: by Descartes's rule, by monotonicity, or by invasion."""

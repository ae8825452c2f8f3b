"""Mathematical prose: lines of words and formulas, theorems with their proofs, and the notation that shortens them."""

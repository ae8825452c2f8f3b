"""Text and sympy objects in, `System` out. Nothing that a user wrote is ever executed."""

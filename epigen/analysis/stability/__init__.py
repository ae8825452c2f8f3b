"""The local stability of an equilibrium."""

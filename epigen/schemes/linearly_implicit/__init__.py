"""Schemes that solve linear systems in the Jacobian, for stiff models."""

"""Optimal control: Pontryagin's conditions, derived from the declaration and solved by compiled passes."""

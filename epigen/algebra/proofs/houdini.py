"""The largest inductive subset of some candidate bounds, by the Houdini algorithm (Flanagan and Leino 2001)."""

from collections.abc import Callable, Iterable

import sympy as sp

Candidates = tuple[sp.Rel, ...]


def inductive_subset(candidates: Iterable[sp.Rel], preserved: Callable[[Candidates], Iterable[sp.Rel]]) -> Candidates:
    """Drop candidates until all the rest are preserved. `preserved` assumes some bounds, and gives those that last."""
    bounds = tuple(candidates)
    while bounds and (rest := tuple(preserved(bounds))) != bounds:
        bounds = rest
    return bounds

"""What is estimated: parameters, initial values, or elements of either, each with the range that the model allows."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from epigen.errors import ArgumentError, UnknownNameError, no_such
from epigen.runtime.inputs.arguments import as_names, as_numbers, wrong
from epigen.system import System
from epigen.transforms.likelihood import initial_parameter

#: A name, perhaps the labels or the numbers of one of its elements, and perhaps "(0)".
_ELEMENT = re.compile(r"\s*([^\[(]*?)\s*(?:\[(.*)\])?\s*(\(0\))?\s*", re.DOTALL)
#: An optimiser's matrices have a row for each.
MAX_ESTIMANDS = 1_000


@dataclass(frozen=True)
class Estimand:
    """Element number `offset` of a parameter, or of the initial value of a state."""

    name: str
    declared: sp.Symbol
    offset: int
    is_initial: bool
    low: float = -math.inf
    high: float = math.inf

    @property
    def parameter(self) -> sp.Symbol:
        return initial_parameter(self.declared) if self.is_initial else self.declared

    def within(self, low: float, high: float) -> "Estimand":
        narrowed = replace(self, low=max(self.low, low), high=min(self.high, high))
        if not narrowed.low < narrowed.high:
            raise ArgumentError(f'The bounds leave "{self.name}" no room to be estimated.')
        return narrowed


def read_estimands(declared: System, estimate: Any) -> list[Estimand]:
    """Return the elements that some names stand for. A dict gives each name bounds of its own."""
    if estimate is None or not (names := as_names("estimate", estimate)):
        raise ArgumentError('Say what to estimate, as in estimate=["beta", "I(0)"].')
    limits = list(estimate.values()) if isinstance(estimate, Mapping) else [None] * len(names)
    found: dict[str, Estimand] = {}
    for name, bounds in zip(names, limits, strict=True):
        for estimand in elements(declared, name):
            if estimand.name in found:
                raise ArgumentError(f'estimate names "{estimand.name}" twice.')
            if len(found) == MAX_ESTIMANDS:
                raise ArgumentError(f"estimate names more than {MAX_ESTIMANDS:,} numbers, the limit.")
            _check_kind(declared, estimand)
            allowed = declared.ranges[estimand.declared]
            found[estimand.name] = estimand.within(float(allowed.low), float(allowed.high)).within(*_ends(name, bounds))
    return list(found.values())


def elements(declared: System, name: str) -> Iterator[Estimand]:
    """Yield what a name such as `beta`, `beta[0-4]` or `I[2](0)` stands for."""
    match = _ELEMENT.fullmatch(name)
    x = declared.symbols.get(match[1]) if match else None
    if match is None or x is None or (match[3] and x not in declared.states):
        known = [*map(str, declared.parameters), *(f"{state}(0)" for state in declared.states)]
        raise UnknownNameError(no_such("parameter or initial value", name, known))
    if x in declared.definitions:
        raise ArgumentError(f'"{x}" is a definition. Estimate what it is computed from, and ask for its interval.')
    keys, suffix = declared.group_names(x), "(0)" if x in declared.states else ""
    labels = [
        ", ".join(str(along[k]) for along, k in zip(keys, at, strict=True)) for at in np.ndindex(declared.shape(x))
    ]
    offsets: Sequence[int] = range(len(labels))
    if match[2] is not None:
        wanted = _bare(match[2])
        offsets = [k for k, label in enumerate(labels) if keys and _bare(label) == wanted]
        if not offsets:
            raise UnknownNameError(f'"{x}": {no_such("element", match[2], labels if keys else ())}')
    for k in offsets:
        yield Estimand(f"{x}[{labels[k]}]{suffix}" if keys else f"{x}{suffix}", x, k, bool(suffix))


def _bare(labels: str) -> list[str]:
    return [label.strip(" \"'") for label in labels.split(",")]


def _check_kind(declared: System, estimand: Estimand) -> None:
    x = estimand.declared
    if x in declared.tables:
        raise ArgumentError(f'"{x}" is a table, which cannot be estimated. Estimate a factor or a shift of it.')
    if x in declared.fields:
        raise ArgumentError(f'"{estimand.name}" is a profile. Write it as a formula, and estimate a parameter of that.')
    if any(end.has(x) for axis in declared.axes for end in (axis.low, axis.high)):
        raise ArgumentError(f'"{x}" sets the size of the grid, and so cannot be estimated.')


def _ends(name: str, bounds: Any) -> tuple[float, float]:
    if bounds is None:
        return -math.inf, math.inf
    if not (isinstance(bounds, list | tuple | np.ndarray) and np.shape(np.array(bounds, object)) == (2,)):
        raise wrong(f'The bounds of "{name}"', "two numbers, as in (0, 1). A first guess belongs in values", bounds)
    low, high = (end if end is None else as_numbers(name, end, indicators=False) for end in bounds)
    ends = (-math.inf if low is None else low, math.inf if high is None else high)
    if not (isinstance(ends[0], float) and isinstance(ends[1], float) and ends[0] < ends[1]):
        raise wrong(f'The bounds of "{name}"', "two numbers in increasing order", bounds)
    return ends[0], ends[1]

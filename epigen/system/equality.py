"""Whether two systems declare the same model."""

from typing import Any

import sympy as sp

from epigen.system.records import symbol
from epigen.system.system import System


def _content(system: System, constants: set[sp.Symbol]) -> dict[Any, Any]:
    """Return each expression of a system under a key that says what it is. `constants` are taken at their values."""
    parts = {"rate": system.rates, "is": {**system.expansions, **system.defaults}, "start": system.initial}
    parts |= {"history": system.histories, "table": system.tables}
    found: dict[Any, Any] = {(kind, x.name): value for kind, values in parts.items() for x, value in values.items()}
    for k, event in enumerate(system.events):
        found |= {(k, field): sp.S(value) for field, value in vars(event.trigger).items()}
        found |= {(k, "sets", x.name): value for x, value in event.changes.items()}
    for k, axis in enumerate(system.axes):
        found[k, axis.coordinate.name, axis.periodic] = sp.Tuple(axis.low, axis.high)
    found |= {(e.coordinate.name, e.side, e.state.name, e.dirichlet): e.value for e in system.boundaries}
    found["bounds"] = sp.And(*(bound.canonical for bound in system.bounds))
    plain = {x: system.defaults.get(x, x) if x in constants else symbol(x.name) for x in system.symbols.values()}
    return {key: system.expand(value).xreplace(plain) for key, value in found.items()}


def _outline(system: System) -> tuple[object, ...]:
    shapes = {x.name: [(system.extents[i], system.labels.get(i)) for i in own] for x, own in system.indices.items()}
    names = [[x.name for x in system.states], {x.name for x in system.signed}, list(map(str, system.fields))]
    return [type(axis) for axis in system.axes], system.time, names, shapes


def same_model(a: System, b: System) -> bool:
    """Return whether all but the names, the descriptions and the order of the parameters is the same."""

    def same(x: sp.Basic, y: sp.Basic) -> bool:
        if isinstance(x, sp.Expr) and isinstance(y, sp.Expr) and (x == y or sp.expand(x - y) == 0):
            return True
        return x == y or (x.func == y.func and 0 < len(x.args) == len(y.args) and all(map(same, x.args, y.args)))

    if _outline(a) != _outline(b):
        return False
    # In text, a definition that has come to a number reads as a parameter with that default.
    constants = {x for system in (a, b) for x, value in system.definitions.items() if value.is_number}
    first, second = _content(a, constants), _content(b, constants)
    return first.keys() == second.keys() and all(same(value, second[key]) for key, value in first.items())

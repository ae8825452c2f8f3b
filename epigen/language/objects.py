"""Sympy objects, Python numbers and single expressions, read into the symbols of a model."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from epigen.algebra.functions import Item, choose
from epigen.algebra.products import subexpressions
from epigen.errors import ArgumentError, ModelError
from epigen.language.expressions import Namespace, Reader
from epigen.language.limits import MAX_STATES, Gauge, check_expression
from epigen.language.source import Source
from epigen.language.syntax import Statement, is_name, parse
from epigen.runtime.inputs.arguments import unmasked
from epigen.system import System, T, printing, symbol
from epigen.system.indexing import OpenIndexing

_REWRITES = {
    sp.Mod: lambda a, b: a - b * sp.floor(a / b),
    sp.Heaviside: lambda x, middle=sp.S.Half: choose(x > 0, sp.S.One, choose(x < 0, sp.S.Zero, middle)),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.coth: lambda x: 1 / sp.tanh(x),
    sp.erfc: lambda x: 1 - sp.erf(x),
    sp.re: lambda x: x,
    sp.im: lambda _: sp.S.Zero,
}


def exact(value: object) -> sp.Expr:
    """Return a number or a sympy expression, with each float as the decimal that it prints as."""
    if isinstance(value, sp.Expr):
        return value.xreplace({x: exact(float(x)) for x in value.atoms(sp.Float)})
    if isinstance(value, np.timedelta64):
        raise ModelError(f"{str(value)!r} has a unit; give a number in the model's own unit of time")
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return sp.Rational(repr(float(value)))
    raise ModelError(f"{str(value)[:60]!r} is not a finite number or a sympy expression")


def by_name(values: Any, advice: str = 'Give values by name, as in {"beta": 0.8}.') -> dict[str, Any]:
    """Return values as a dict. They may be given by name or by symbol, in anything with `items`, such as a Series."""
    if values is not None and not hasattr(values, "items"):
        raise ArgumentError(advice)
    return {} if values is None else {str(name): unmasked(value) for name, value in values.items()}


def read_expression(text: str) -> Statement:
    """Return the statement of a text that is one expression."""
    statements = parse(Source.of(text, "<value>"))
    if len(statements) != 1 or statements[0].tree.data != "bound":
        raise ModelError(f"{text[:60]!r} is not one expression")
    return statements[0]


def read_value(value: object, names: dict[str, sp.Symbol], system: System | None = None) -> sp.Expr:
    """Return a number, a sympy expression or text in the symbols of `names`, which gains any new ones."""
    return _read(value, Namespace.of(system, names) if system else Namespace(names))


def _read(value: object, scope: Namespace) -> sp.Expr:
    if isinstance(value, str):
        statement = read_expression(value)
        return Reader(statement, scope).value(statement.tree.children[0])
    try:
        if isinstance(value, sp.Expr):
            Gauge({}).check(value)
    except RecursionError:
        raise ModelError("this is nested too deeply") from None
    expr = exact(value)
    for function, rewrite in _REWRITES.items():
        expr = expr.replace(function, rewrite)
    leaves = [node for node in subexpressions([expr]) if isinstance(node, sp.Symbol | AppliedUndef)]
    expr = expr.xreplace({leaf: _own(leaf, scope.names) for leaf in sorted(leaves, key=str)})
    check_expression(expr)
    return expr


def read_outputs(declared: System, outputs: Mapping[sp.Symbol, object]) -> System:
    """Return a declared system with further definitions. Their new names are parameters, and may have indices."""
    names = {**declared.symbols, **{x.name: x for x in declared.coordinates}}
    scope = Namespace.of(declared, names)
    # A name alone stands for all its elements.
    exprs = {x: _read(names.get(v.strip(), v) if isinstance(v, str) else v, scope) for x, v in outputs.items()}
    scope.arrays.settle_indices()
    known = {*declared.symbols.values(), *declared.coordinates, *declared.extents}
    new = tuple(x for x in names.values() if x not in known)
    indexing = OpenIndexing(scope.arrays.indices | declared.indices, scope.arrays.extents, names, scope.arrays.labels)
    for item in (item for expr in exprs.values() for item in expr.atoms(Item) if indexing.exists(item) is sp.false):
        raise ModelError(f'there is no element {printing.text(item)}. A label is written in quotes, as in I["0-4"]')
    shapes = {x: indexing.positions(x) for x in new} | {x: indexing.free(expr) for x, expr in exprs.items()}
    return replace(
        declared,
        parameters=(*declared.parameters, *new),
        definitions={**declared.definitions, **{x: indexing.shortened(expr) for x, expr in exprs.items()}},
        domains={**declared.domains, **{x: own for x, own in shapes.items() if own}},
    ).with_indices_of(indexing)


def read_indexed(system: System, x: sp.Symbol, value: object) -> sp.Expr:
    """Return a number or a formula for each element of a state. Text may use the state's indices, and sums."""
    expr, indexing, own = (
        read_value(value, dict(system.symbols), system),
        system.open_indexing(),
        system.indexing.positions(x),
    )
    if loose := [i for i in indexing.free(expr) if i not in own]:
        raise ModelError(f'the index "{loose[0]}" is not one of "{x}", and is not summed over')
    expr = indexing.substituted(indexing.moved(expr, {}, frozenset(own)), system.expansions, frozenset(own))
    if indexing.extents != system.extents:
        raise ModelError(f"{str(value)[:60]!r} nests more sums than the model has indices")
    return system.expand(indexing.shortened(expr))


def _own(leaf: object, names: dict[str, sp.Symbol]) -> sp.Symbol:
    """Return the model's symbol for a name, a symbol or a function of time such as `S(t)`."""
    if isinstance(leaf, AppliedUndef):
        if [str(argument) for argument in leaf.args] != ["t"] or leaf.name not in names:
            raise ModelError(f"{leaf} is not a state at time t")
        return names[leaf.name]
    if not isinstance(leaf, str | sp.Symbol):
        raise ModelError(f"{str(leaf)[:60]!r} is not a name or a sympy Symbol")
    name = leaf if isinstance(leaf, str) else leaf.name
    if name == "t":
        return T
    if not is_name(name):
        raise ModelError(f"{name[:60]!r} cannot be a name: use letters, digits and underscores, and no keyword")
    return names.setdefault(name, symbol(name) if isinstance(leaf, str) else leaf)


def read_equations(rates: Mapping[object, object], name: str) -> System:
    """Return the system in which each key changes at the rate given. The caller's symbols are kept."""
    if not 0 < len(rates) <= MAX_STATES:
        raise ModelError(f"A model has from 1 to {MAX_STATES:,} states, not {len(rates):,}.")
    names: dict[str, sp.Symbol] = {}
    keys = [key.expr if isinstance(key, sp.Derivative) and key.derivative_count == 1 else key for key in rates]
    states = tuple(_own(key.name if isinstance(key, AppliedUndef) else key, names) for key in keys)
    if len(names) < len(states):
        raise ModelError('Each state needs a name of its own, and "t" is time.')
    equations = {}
    for state, rate in zip(states, rates.values(), strict=True):
        try:
            equations[state] = read_value(rate, names)
        except ModelError as error:
            raise ModelError(f"In the rate of {state}: {error}") from None
    return System(name, states, tuple(names.values())[len(states) :], equations)


def restored(system: System, parameters: Sequence[str], symbols: Sequence[sp.Symbol]) -> System:
    """Return a system that was read back from its text with what text does not hold.

    That is the order of its parameters, and the symbols of a model that was made from sympy.
    """
    own = {symbol(x.name): x for x in symbols}

    def keys(values: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
        return {own.get(x, x): value for x, value in values.items()}

    result = system.mapped(lambda expr: expr.xreplace(own))
    result = replace(
        result,
        states=tuple(own.get(x, x) for x in system.states),
        parameters=tuple(own.get(x, x) for x in map(symbol, parameters)),
        equations=keys(result.equations),
    )
    if own:
        return result
    declared = (*result.parameters, *map(symbol, system.measurement_parameters))
    return result.originating_in(replace(system.declared, parameters=declared), system.source)

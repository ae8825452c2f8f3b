"""Sympy objects and Python numbers to `System`, and substitution into one."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from epigen.algebra.functions import Lookup, choose
from epigen.algebra.products import subexpressions
from epigen.errors import ArgumentError, ModelError, UnknownNameError, no_such
from epigen.language.consistency import check_system, settle_signs, substituted
from epigen.language.expressions import Reader
from epigen.language.limits import MAX_STATES, Gauge, check_expression
from epigen.language.source import Source
from epigen.language.syntax import Statement, is_name, parse
from epigen.system import System, T, symbol
from epigen.system.printing import text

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
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return sp.Rational(repr(float(value)))
    raise ModelError(f"{str(value)[:60]!r} is not a finite number or a sympy expression")


def by_name(values: Any, advice: str = 'Give values by name, as in {"beta": 0.8}.') -> dict[str, Any]:
    """Return values as a dict. They may be given by name or by symbol, in anything with `items`, such as a Series."""
    if values is not None and not hasattr(values, "items"):
        raise ArgumentError(advice)
    return {} if values is None else {str(name): value for name, value in values.items()}


def read_expression(text: str) -> Statement:
    """Return the statement of a text that is one expression."""
    statements = parse(Source.of(text, "<value>"))
    if len(statements) != 1 or statements[0].tree.data != "bound":
        raise ModelError(f"{text[:60]!r} is not one expression")
    return statements[0]


def read_value(value: object, names: dict[str, sp.Symbol], system: System | None = None) -> sp.Expr:
    """Return a number, a sympy expression or text in the symbols of `names`, which gains any new ones."""
    if isinstance(value, str):
        statement = read_expression(value)
        coordinates, tables = ([x.name for x in system.coordinates], system.tables) if system else ((), None)
        return Reader(statement, names, {}, coordinates, tables).value(statement.tree.children[0])
    try:
        if isinstance(value, sp.Expr):
            Gauge({}).check(value)
    except RecursionError:
        raise ModelError("this is nested too deeply") from None
    expr = exact(value)
    for function, rewrite in _REWRITES.items():
        expr = expr.replace(function, rewrite)
    leaves = [node for node in subexpressions([expr]) if isinstance(node, sp.Symbol | AppliedUndef)]
    expr = expr.xreplace({leaf: _own(leaf, names) for leaf in sorted(leaves, key=str)})
    check_expression(expr)
    return expr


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


def substitute(system: System, values: Mapping[str, object]) -> System:
    """Return the system with parameters or definitions replaced, all at once."""
    names = {**system.symbols, **{x.name: x for x in system.coordinates}}
    changed = {x for event in system.events for x in event.changes}
    replacements = {}
    for name, value in values.items():
        target = system.symbols.get(name)
        if target is None or target in system.states:
            options = [x.name for x in (*system.parameters, *system.definitions)]
            raise UnknownNameError(no_such("parameter", name, options))
        if system.has_groups and (target in system.indices or target in system.definitions):
            raise ModelError(
                f'In a model with indices only a parameter without any can be replaced, and "{name}" is not one.'
            )
        if target in changed:
            raise ModelError(f'"{name}" cannot be replaced, since an event changes it. Set its value in the run.')
        try:
            replacements[target] = system.expand(read_value(value, names, system))
        except ModelError as error:
            raise ModelError(f"In the value for {name}: {error}") from None
    mentioned = {x for value in replacements.values() for x in value.free_symbols}

    def put(expr: sp.Basic) -> sp.Basic:
        looked_up = {
            part: replacements[part.args[0]].xreplace({system.tables[part.args[0]]: put(part.args[1])})
            for part in expr.atoms(Lookup)
            if part.args[0] in replacements
        }
        try:
            holders = {part: sp.Dummy(real=True) for part in looked_up}
            return substituted(expr.xreplace(holders), replacements | {holders[p]: v for p, v in looked_up.items()})
        except ModelError as error:
            raise ModelError(f"With these values, in {text(expr)}: {error}.") from None

    result = system.mapped(put)
    for before, after in zip(system.bounds, result.bounds, strict=True):
        if result.expand(after) is sp.false:
            raise ModelError(f"These values break the bound {text(before)}.")
    earlier: set[sp.Symbol] = set()
    for state, value in result.initial.items():
        if (value.free_symbols & result.initial.keys()) - earlier:
            raise ModelError(f"With these values the initial value of {state} depends on a later one.")
        earlier.add(state)
    kept = [x for x in names.values() if x not in (*system.states, *system.coordinates) and x not in system.definitions]
    parameters = tuple(x for x in kept if x not in replacements or x in mentioned)
    result = replace(
        result,
        parameters=parameters,
        definitions={x: replacements.get(x, value) for x, value in result.definitions.items()},
        defaults={x: value for x, value in system.defaults.items() if x in parameters},
        bounds=tuple(b for b in result.bounds if (full := result.expand(b)).is_Relational and not full.has(T)),
        tables={x: argument for x, argument in system.tables.items() if x in parameters},
        signed=system.signed & {*system.states, *parameters},
    )
    return check_system(settle_signs(result))

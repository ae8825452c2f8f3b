"""Loop-invariant code motion on a grid: what depends on position and parameters alone is stored, once for a run."""

from collections.abc import Callable
from functools import partial

import sympy as sp

from epigen.algebra.functions import At, DomainIntegral, Item, Tail
from epigen.codegen.ir import Variability
from epigen.codegen.layout import Array, RoutineScope


def with_profiles(expr: sp.Basic, scope: RoutineScope, profiles: dict[sp.Expr, sp.Symbol]) -> sp.Basic:
    """Return `expr` with a symbol for each such part that is costly. New ones are added to `profiles`."""
    layout = scope.layout
    if not expr.args or isinstance(expr, At) or expr.free_symbols.isdisjoint(layout.system.coordinates):
        return expr
    if _is_profile(expr, scope):
        if expr not in profiles:
            profiles[expr], shape = layout.fresh_symbol("profile"), scope.shape(expr)
            array = Array("profile" if shape.per_node else "carried", shape.per_node)
            layout.slots[profiles[expr]] = layout.allocate(array, shape)
        return profiles[expr]
    if isinstance(expr, Tail) or (isinstance(expr, DomainIntegral) and not holds_fields(expr.args[0], scope)):
        # Its integrand is needed beyond the grid too.
        return expr
    hoisted = partial(with_profiles, scope=scope, profiles=profiles)
    if expr.is_Add and scope.shape(expr).per_node and not holds_fields(expr, scope):
        return _collected(expr, scope, hoisted)
    return expr.func(*map(hoisted, expr.args))


def _collected(coefficient: sp.Expr, scope: RoutineScope, hoisted: Callable[[sp.Basic], sp.Basic]) -> sp.Expr:
    """Return a sum without fields as one profile, plus each other function of position times one number."""
    constant, weights = sp.S.Zero, dict[sp.Expr, sp.Expr]()
    pending = [(sp.S.One, term) for term in coefficient.args]
    for weight, term in pending:
        of_position, uniform = sp.sift(sp.Mul.make_args(term), lambda f: scope.shape(f).per_node, binary=True)
        part, weight = sp.Mul(*of_position), sp.Mul(weight, *uniform)
        if all(_is_constant(x, scope) for x in (weight * part).free_symbols):
            constant += weight * part
        elif part.is_Add and not _is_profile(part, scope):
            pending += [(weight, each) for each in part.args]
        else:
            weights[part] = weights.get(part, 0) + weight
    terms = (hoisted(weight) * hoisted(part) for part, weight in weights.items())
    return sp.Add(hoisted(constant) if _is_profile(constant, scope) else constant, *terms)


def _is_profile(expr: sp.Basic, scope: RoutineScope) -> bool:
    return isinstance(expr, sp.Expr) and all(_is_constant(x, scope) for x in expr.free_symbols) and _is_costly(expr)


def holds_fields(integrand: sp.Expr, scope: RoutineScope) -> bool:
    """Return whether an integrand is known only at the nodes, and not as a formula in the coordinates."""
    inner = integrand.xreplace({part: sp.Dummy() for part in integrand.atoms(DomainIntegral, Tail)})
    return any(scope.shape(x).per_node for x in inner.free_symbols.difference(scope.layout.system.coordinates))


def _is_constant(x: sp.Symbol, scope: RoutineScope) -> bool:
    layout = scope.layout
    if x in scope.slots:
        return scope.slots[x].array.variability is Variability.PARAMETER
    return x in layout.extents or x in layout.formulas or x in layout.system.coordinates


def _is_costly(expr: sp.Expr) -> bool:
    return any(not isinstance(part, At | Item) for part in expr.atoms(sp.Function, sp.Pow))

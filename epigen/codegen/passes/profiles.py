"""Loop-invariant code motion on a grid: what depends on position and parameters alone is stored, once for a run."""

import sympy as sp

from epigen.algebra.functions import At, DomainIntegral, Item, Tail
from epigen.codegen.ir import Variability
from epigen.codegen.layout import Array, RoutineScope


def with_profiles(expr: sp.Basic, scope: RoutineScope, profiles: dict[sp.Expr, sp.Symbol]) -> sp.Basic:
    """Return `expr` with a symbol for each such part that is costly. New ones are added to `profiles`."""
    layout = scope.layout
    if not expr.args or isinstance(expr, At) or expr.free_symbols.isdisjoint(layout.system.coordinates):
        return expr
    if isinstance(expr, sp.Expr) and all(_is_constant(x, scope) for x in expr.free_symbols) and _is_costly(expr):
        if expr not in profiles:
            profiles[expr], shape = layout.fresh_symbol("profile"), scope.shape(expr)
            array = Array("profile" if shape.per_node else "carried", shape.per_node)
            layout.slots[profiles[expr]] = layout.allocate(array, shape)
        return profiles[expr]
    if isinstance(expr, Tail) or (isinstance(expr, DomainIntegral) and not holds_fields(expr.args[0], scope)):
        # Its integrand is needed beyond the grid too.
        return expr
    return expr.func(*(with_profiles(part, scope, profiles) for part in expr.args))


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

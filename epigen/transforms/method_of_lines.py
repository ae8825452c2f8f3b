"""Differences on a grid whose nodes include both ends.

An expression that differs at an end is a conditional on `Axis.distance`. The code generator decides
those conditionals, and emits a loop for each case.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import sympy as sp

from epigen.algebra.calculus import sparse_jacobian
from epigen.algebra.functions import At, Diff, DomainIntegral, Item, Shift
from epigen.algebra.products import without
from epigen.errors import ModelError
from epigen.system import DT, Axis, Boundary, System, T, next_value
from epigen.system.derivatives import chain_rule, spread
from epigen.system.integrals import locally, outside_integrals
from epigen.system.records import state_of

SIDES = (-1, 1)
#: The distance to an end of a node that no end affects.
FAR = sp.Integer(1000)


def interior(system: System, expr: sp.Expr) -> sp.Expr:
    """Return an expression as it is at the nodes that no end affects."""
    return expr.xreplace({axis.distance(side): FAR for axis in system.axes for side in SIDES})


class Stencils:
    """Turns derivatives and shifts of the states, and of their next values, into neighbours."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.later = {T: T + DT, **{x: next_value(x) for x in system.states}}
        self.fields = (*system.states, *map(next_value, system.states))

    def boundary(self, axis: Axis, side: int, field: sp.Expr) -> Boundary:
        """Return the condition on a state or, one step later, on its next value."""
        x = state_of(field)
        state = self.system.states[self.fields.index(x) % len(self.system.states)]
        end = self.system.boundary(axis.coordinate, side, state)
        value = self.system.indexing.replaced(field.xreplace({x: state}), {state: self.system.expand(end.value)})
        return replace(end, state=field, value=value if x == state else value.xreplace(self.later))

    def neighbour(self, base: sp.Expr, axis: Axis, nodes: sp.Expr | int) -> sp.Expr:
        """Return a field or a coordinate, perhaps at a neighbour already, some nodes further along an axis."""
        base, *offsets = base.args if isinstance(base, At) else (base, *[0] * len(self.system.axes))
        if base in self.system.coordinates and base != axis.coordinate:
            return At(base, *offsets)
        offsets[self.system.axes.index(axis)] += nodes
        if base != axis.coordinate and not sp.S(nodes).is_Integer:
            start = At(base, *offsets)
            return (
                sp.Add(*(At(base, *(k if k.is_Integer else k + sp.S.Half * s for k in start.args[1:])) for s in SIDES))
                / 2
            )
        return At(base, *offsets)

    def shifted(self, expr: sp.Expr, axis: Axis, nodes: sp.Expr | int) -> sp.Expr:
        """Return an expression some nodes along an axis. Between two nodes a field is their mean."""
        local = [x for x in expr.atoms(sp.Symbol, Item) if state_of(x) in (*self.fields, axis.coordinate)]
        return locally(expr, {x: self.neighbour(x, axis, nodes) for x in (*expr.atoms(At), *local)})

    def composed(self, expr: sp.Expr, formulas: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        """Return an interior expression with some fields replaced by formulas, at their neighbours too."""
        moved = {}
        for at in (at for at in expr.atoms(At) if at.args[0] in formulas):
            moved[at] = formulas[at.args[0]]
            for axis, nodes in zip(self.system.axes, at.args[1:], strict=True):
                moved[at] = self.shifted(moved[at], axis, nodes)
        return expr.xreplace({**formulas, **moved})

    def by_position(self, axis: Axis, inside: sp.Expr, at_end: Callable[[int], sp.Expr]) -> sp.Expr:
        cases = [] if axis.periodic else [(at_end(side), sp.Eq(axis.distance(side), 0)) for side in SIDES]
        return sp.Piecewise(*((value, test) for value, test in cases if value != inside), (inside, True))

    def derivative_at_boundary(self, expr: sp.Expr, axis: Axis, side: int) -> sp.Expr:
        """Return an expression in which the fields' derivatives are those that an end prescribes or implies."""

        def slope(field: sp.Symbol) -> sp.Expr:
            end = self.boundary(axis, side, field)
            return side * (field - self.neighbour(field, axis, -side)) / axis.spacing if end.dirichlet else end.value

        return expr.xreplace({d: slope(d.args[0]) for d in expr.atoms(Diff)})

    def at_face(self, flux: sp.Expr, axis: Axis, side: int) -> sp.Expr:
        """Return a flux half-way to a neighbour."""
        derivatives = {d: sp.Dummy() for d in flux.atoms(Diff)}
        differences = {
            s: side * (self.neighbour(d.args[0], axis, side) - d.args[0]) / axis.spacing for d, s in derivatives.items()
        }
        return self.shifted(flux.xreplace(derivatives), axis, sp.S.Half * side).xreplace(differences)

    def divergence(self, axis: Axis, face: Callable[[int], sp.Expr], end: Callable[[int], sp.Expr]) -> sp.Expr:
        """Return the balance of the fluxes around a node, whose cell is a half one at an end."""
        above, below = face(1), face(-1)
        common = [f for f in sp.Mul.make_args(above) if f in sp.Mul.make_args(below)]
        inside = sp.Mul(*common, 1 / axis.spacing, without(above, *common) - without(below, *common))
        return self.by_position(axis, inside, lambda side: 2 * side * (end(side) - face(-side)) / axis.spacing)

    def central(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression with central differences. A derivative of a flux keeps its conservative form."""
        if not expr.has(Diff, Shift):
            return expr
        if isinstance(expr, Shift):
            return self._with_ghosts(self._raw_shift(expr))
        if not isinstance(expr, Diff):
            return expr.func(*map(self.central, expr.args))
        inner, axis = expr.args[0], self.system.axis(expr.args[1])
        if inner.has(Shift, At):
            raise ModelError("A scheme cannot take the derivative of a neighbour or of a rate.")
        inner = spread(inner, self.fields)
        whole = chain_rule(inner, axis.coordinate, self.fields)
        if outside_integrals(inner).isdisjoint(self.fields):
            return whole
        if inner.has(Diff):
            return self.divergence(
                axis, lambda s: self.at_face(inner, axis, s), lambda s: self.derivative_at_boundary(inner, axis, s)
            )
        inside = (self.shifted(inner, axis, 1) - self.shifted(inner, axis, -1)) / (2 * axis.spacing)
        return self.by_position(axis, inside, lambda side: self.derivative_at_boundary(whole, axis, side))

    def _raw_shift(self, expr: sp.Expr) -> sp.Expr:
        if expr.has(Diff, *(axis.distance(side) for axis in self.system.axes for side in SIDES)):
            raise ModelError("A scheme cannot shift a derivative or a rate.")
        return expr.replace(Shift, lambda inner, z, nodes: self.shifted(inner, self.system.axis(z), nodes))

    def _with_ghosts(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression in which a neighbour beyond an end is the mirror image of one inside."""
        for k, axis in enumerate(self.system.axes, 1):
            beyond = [at for at in expr.atoms(At) if at.args[k] and not axis.periodic]
            expr = expr.xreplace({at: self._ghost(at, axis, at.args[k]) for at in beyond})
        return expr

    def _ghost(self, at: sp.Expr, axis: Axis, offset: sp.Expr) -> sp.Expr:
        side, base, cases = int(sp.sign(offset)), at.args[0], []
        for distance in range(int(sp.ceiling(abs(offset)))):
            past = abs(offset) - distance
            value = self.neighbour(at, axis, -2 * side * past)
            if base != axis.coordinate:
                end = self.boundary(axis, side, base)
                given = self.shifted(end.value, axis, side * distance)
                value = 2 * given - value if end.dirichlet else value + 2 * side * past * axis.spacing * given
            elif any(
                e.coordinate == base and e.side == side and (e.dirichlet or e.value != 0)
                for e in self.system.boundaries
            ):
                value = at
            cases.append((value, sp.Eq(axis.distance(side), distance)))
        return sp.Piecewise(*cases, (at, True))

    def held(self, x: sp.Symbol, at_end: Callable[[sp.Expr], sp.Expr], elsewhere: sp.Expr) -> sp.Expr:
        """Return `at_end(value)` where an end holds a field at a value, and `elsewhere` at the other nodes."""
        ends = [(self.boundary(axis, side, x), axis.distance(side)) for axis in self.system.axes for side in SIDES]
        return sp.Piecewise(
            *((at_end(end.value), sp.Eq(distance, 0)) for end, distance in ends if end.dirichlet), (elsewhere, True)
        )


@dataclass(frozen=True, eq=False)
class SemiDiscreteSystem(System):
    """A spatial system by the method of lines: its rates are central differences of those of `continuous`.

    A state that an end holds at a value has that value's rate of change there.
    """

    continuous: System | None = None

    @property
    def stencils(self) -> Stencils:
        return Stencils(self)


def method_of_lines(system: System) -> SemiDiscreteSystem:
    stencils = Stencils(system)
    rates = {
        x: stencils.held(x, lambda value: chain_rule(value, T), stencils.central(f)) for x, f in system.rates.items()
    }
    inherited = {field.name: getattr(system, field.name) for field in fields(System) if field.init}
    return SemiDiscreteSystem(**{**inherited, "equations": rates, "flows": ()}, continuous=system)


def stencil_jacobian(
    exprs: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], axes: int
) -> dict[tuple[int, int, tuple[int, ...]], sp.Expr]:
    """Return the derivative of each expression in each unknown at each offset. Integrals count as constants."""
    neighbours = sorted({at for e in exprs for at in e.atoms(At) if at.args[0] in unknowns}, key=sp.default_sort_key)
    keys = [(j, (0,) * axes) for j in range(len(unknowns))]
    keys += [(unknowns.index(at.args[0]), tuple(map(int, at.args[1:]))) for at in neighbours]
    integrals = {part for e in exprs for part in e.atoms(DomainIntegral)}
    entries = sparse_jacobian(exprs, [*unknowns, *neighbours, *integrals])
    return {(i, *keys[k]): entry for (i, k), entry in entries.items() if k < len(keys)}

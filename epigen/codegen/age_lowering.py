"""Statements over age: integrals become sums, and what depends on age alone is computed once for a run."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import sympy as sp

from epigen.algebra.functions import At, DomainIntegral, NodeSum, Tail, choose
from epigen.codegen.graph import Builder, Node, Otherwise, Rank
from epigen.codegen.grid_lowering import Case, GridLowering, GridRoutine
from epigen.codegen.lowering import Flat, Piece, Place, RoutineLowering
from epigen.codegen.passes import Pass
from epigen.step.statements import Assign, Statement, Step, future, writes
from epigen.system import DT, symbol
from epigen.system.integrals import outside_integrals

#: Ages beyond the grid are summed at these many points, evenly over 50 e-folds of their distance from it.
TAIL_POINTS = 5_000


class AgeLowering(GridLowering):
    def __init__(self, places: Mapping[sp.Symbol, Place], ranks: Mapping[str, Rank], step: Step) -> None:
        self.system, self.trapezoidal = step.system, step.trapezoidal
        spacing = {step.system.age.spacing: ("dt_given", 0)}
        super().__init__({**places, **spacing}, {**ranks, "dt_given": Rank.PARAMETER}, step)
        self.fields.add("profile")
        self.profiles: dict[sp.Expr, sp.Symbol] = {}
        self.sums = 0

    def within_routine(self, places: Mapping[sp.Symbol, Place], hoist: bool) -> RoutineLowering:
        return _AgeRoutine(self, places, hoist)

    def constants(self) -> Flat:
        statements = [Assign(name, value) for value, name in self.profiles.items()]
        profiles = self.routine("profiles", statements, self.profiles.values(), hoist=False)
        scalars = super().constants()
        variables = tuple(dict.fromkeys(scalars.variables + profiles.variables))
        return replace(scalars, variables=variables, pieces=scalars.pieces + profiles.pieces)


class _AgeRoutine(GridRoutine):
    kernel: AgeLowering
    _in_place = False

    def load(self, x: sp.Symbol) -> Node:
        return RoutineLowering.load(self, x)

    def pieces(self, statements: Sequence[Statement], results: set[sp.Symbol]) -> tuple[Piece, ...]:
        assigned, known = {x for s in statements for x in writes(s)}, dict[sp.Expr, sp.Symbol]()
        first: list[Statement] = []
        rest: list[Statement] = []

        def summed(expr: sp.Basic) -> sp.Basic:
            if not expr.has(DomainIntegral, Tail):
                return expr
            expr = expr.func(*map(summed, expr.args))
            if isinstance(expr, DomainIntegral):
                return summed(self._quadrature(expr.args[0], name))
            return name(expr) if isinstance(expr, Tail) else expr

        def name(value: sp.Expr) -> sp.Symbol:
            if value not in known:
                self.kernel.sums += 1
                known[value] = symbol(f"total@@{self.kernel.sums}")
                # Sums over the old values come first, before an event changes those.
                early = value.free_symbols.isdisjoint(assigned)
                assigned.update(() if early else [known[value]])
                (first if early else rest).append(Assign(known[value], value))
            return known[value]

        for statement in statements:
            if isinstance(statement, Assign):
                value = statement.value.xreplace({DT: self.kernel.system.age.spacing})
                value = summed(self._hoisted(value) if self._hoist else value)
                statement = Assign(statement.target, value)
            rest.append(statement)
        return super().pieces(_sums_together([*first, *rest]), results)

    def _pass(self, run: Sequence[Assign], later: set[sp.Symbol]) -> Pass:
        self._in_place = self._can_overwrite(run, later)
        self.kernel.slides |= self._in_place
        return super()._pass(run, later)

    def _can_overwrite(self, run: Sequence[Assign], later: set[sp.Symbol]) -> bool:
        """Return whether a loop gives every state its next value, and needs of the old ones only its own cohort's."""
        system = self.kernel.system
        states, targets = set(system.states), {s.target for s in run}
        if system.past or not later.isdisjoint(states) or not targets.issuperset(future(system).symbols):
            return False
        own = {At(x, -1): sp.Dummy() for x in states}
        for _, distances, _ in self._cases(run, 0):
            values = [s.value.xreplace(distances).xreplace(own) for s in run]
            is_last = distances[system.age.distance(1)] == 0
            others = {at for value in values for at in value.atoms(At)} if is_last else values
            if any(not other.free_symbols.isdisjoint(states) for other in others):
                return False
        return True

    def _cases(self, run: Sequence[Assign], k: int) -> Iterator[Case]:
        """The oldest come first: in place, the newborn of the next state take their room."""
        above = self.kernel.system.age.distance(1)
        yield from sorted(super()._cases(run, k), key=lambda case: case[1][above] != 0)

    def _stored(self, x: sp.Symbol, step: int) -> tuple[Place, int]:
        array, row = self.place(x)
        return (("y", row), step - 1) if self._in_place and array == "y_next" else ((array, row), step)

    def _quadrature(self, integrand: sp.Expr, name: "sp.FunctionClass") -> sp.Expr:
        system = self.kernel.system
        age, half = system.age, sp.S.Half
        first, last = (half, half) if self.kernel.trapezoidal else (1, half * int(system.age.is_open))
        weight = choose(sp.Eq(age.distance(-1), 0), first, choose(sp.Eq(age.distance(1), 0), last, 1))
        total = age.spacing * name(NodeSum(weight * integrand))
        pooled = not system.age.is_open or any(
            self._is_local(x) or "@" in x.name
            for x in integrand.free_symbols - {age.coordinate}
            if not x.name.startswith("total@")
        )
        return total if pooled else total + Tail(integrand)

    def _hoisted(self, expr: sp.Basic) -> sp.Basic:
        """Return `expr` with a stored profile for each costly part that depends on age and parameters alone."""
        kernel, age = self.kernel, self.kernel.system.age
        fixed = {*kernel.system.parameters, age.coordinate, age.spacing}

        def is_fixed(part: sp.Basic) -> bool:
            return isinstance(part, sp.Expr) and part.free_symbols <= fixed

        if age.coordinate not in expr.free_symbols or not expr.args or isinstance(expr, At):
            return expr
        if is_fixed(expr) and any(not isinstance(p, At) for p in expr.atoms(sp.Function, sp.Pow)):
            if expr not in kernel.profiles:
                kernel.profiles[expr] = name = symbol(f"profile@@{len(kernel.profiles)}")
                local = age.coordinate in outside_integrals(expr)
                kernel.places[name] = place = (array := "profile" if local else "lasting", kernel.arrays.get(array, 0))
                kernel.address(place)
            return kernel.profiles[expr]
        return expr.func(*map(self._hoisted, expr.args))

    def lanes(self, run: Sequence[Statement], later: set[sp.Symbol]) -> Piece:
        (first, *_), kernel, age = run, self.kernel, self.kernel.system.age
        if not (isinstance(first, Assign) and isinstance(first.value, Tail)):
            return super().lanes(run, later)
        counter, span = symbol("line@"), age.spacing * age.intervals
        distance = span * sp.exp(50 * (counter + sp.S.Half) / TAIL_POINTS - 25)
        value = first.value.args[0].xreplace({age.coordinate: age.low + span + distance})
        leaf = kernel.graph.leaf("(<double>line)", Rank.STATE)
        build = Builder(kernel.graph, lambda x: leaf if x == counter else self.load(x), kernel.count_factors([]))
        address = kernel.address(self.place(first.target))
        total = build(first.target + Otherwise(value, 0) * distance * 50 / TAIL_POINTS)
        lines = self.spelled([(address, total)], self.names)
        return Piece("strata", {"nests": [([], [f"{address} = 0"]), ([("line", range(TAIL_POINTS))], lines)]})


def _sums_together(statements: Sequence[Statement]) -> list[Statement]:
    """Return the statements with each sum moved up beside the last that it does not wait for, to share its loop."""
    ordered: list[Statement] = []
    for statement in statements:
        place = len(ordered)
        if isinstance(statement, Assign) and isinstance(statement.value, NodeSum):
            while place and statement.value.free_symbols.isdisjoint(writes(ordered[place - 1])):
                place -= 1
        ordered.insert(place, statement)
    return ordered

"""Orders and truncation errors on a grid, away from its ends, in the derivatives of the solution."""

import math
import random
from collections.abc import Mapping, Sequence
from itertools import product

import flint
import sympy as sp

from epigen.algebra.calculus import Differentiator, derivative
from epigen.algebra.functions import At, Diff
from epigen.algebra.polynomials.rational import Frac, variables
from epigen.algebra.proofs.intervals import REAL
from epigen.algebra.proofs.positivity import draw
from epigen.algebra.series import SeriesArithmetic, polynomial
from epigen.errors import AnalysisError
from epigen.schemes import Method
from epigen.step.statements import Step
from epigen.system import DT, System, T, next_value, symbol
from epigen.system.derivatives import spread
from epigen.transforms.method_of_lines import SemiDiscreteSystem, interior
from epigen.verification.arithmetics import BITS, Exact, RationalFunctions
from epigen.verification.order import truncation
from epigen.verification.order.expansion import Values
from epigen.verification.order.formal import Order, order

#: Derivatives up to this order are expanded, in one dimension and in two.
DEPTHS = (8, 7)
#: Powers of `dt` and of each spacing, or counts of derivatives in `t` and along each axis.
Powers = tuple[int, ...]


class Jets:
    """Symbols such as `S_zzt` for the derivatives of the states."""

    def __init__(self, lattice: SemiDiscreteSystem) -> None:
        assert lattice.continuous is not None
        self.variables = (T, *lattice.coordinates)
        self.meaning: dict[sp.Symbol, tuple[sp.Symbol, Powers]] = {
            x: (x, (0,) * len(self.variables)) for x in lattice.states
        }
        self.rates = {x: self._of(spread(rate, lattice.states)) for x, rate in lattice.continuous.rates.items()}

    def __call__(self, x: sp.Symbol, counts: Sequence[int]) -> sp.Symbol:
        suffix = "".join(v.name * n for v, n in zip((*self.variables[1:], T), (*counts[1:], counts[0]), strict=True))
        name = symbol(f"{x}_{suffix}") if suffix else x
        self.meaning[name] = x, tuple(counts)
        return name

    def _of(self, expr: sp.Expr) -> sp.Expr:
        return expr.replace(Diff, self.total)

    def total(self, expr: sp.Expr, variable: sp.Symbol) -> sp.Expr:
        """Return the total derivative in time or along an axis."""
        gradient = Differentiator([variable, *sorted(expr.free_symbols & self.meaning.keys(), key=str)])(expr)
        step = [int(v == variable) for v in self.variables]
        parts = [gradient.pop(variable, sp.S.Zero)]
        for name, slope in gradient.items():
            x, counts = self.meaning[name]
            parts.append(slope * self(x, [a + b for a, b in zip(counts, step, strict=True)]))
        return sp.Add(*parts)

    def in_space(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression with each derivative in time replaced by what the equations make it."""
        values = {}
        for name in sorted(expr.free_symbols & self.meaning.keys(), key=str):
            x, (times, *others) = self.meaning[name]
            if times:
                value = self.rates[x]
                for variable, count in zip(self.variables, (times - 1, *others), strict=True):
                    for _ in range(count):
                        value = self.in_space(self.total(value, variable))
                values[name] = value
        return expr.xreplace(values)


def _terms(lattice: SemiDiscreteSystem, jets: Jets, equations: Sequence[sp.Expr]) -> list[dict[Powers, sp.Expr]]:
    """Return each equation's residual per unit time, by the powers of `dt` and the spacings that are complete."""
    depth, steps = DEPTHS[len(lattice.axes) - 1], (DT, *(axis.spacing for axis in lattice.axes))
    counts = [c for c in product(range(depth + 1), repeat=len(steps)) if sum(c) <= depth]
    equations = [interior(lattice, e) for e in equations]
    others = sorted(set().union(*(e.free_symbols for e in equations)) - set(lattice.stencils.fields), key=str)
    field = RationalFunctions([*steps, *others, *(jets(x, c) for x in lattice.states for c in counts)], lattice.ranges)
    ring, arithmetic = field.ring, SeriesArithmetic(field)
    scope = arithmetic.scope(
        {**{x: arithmetic.constant(ring(x)) for x in others}, DT: polynomial(field, [ring(0), ring(DT)])}
    )
    for value in (*lattice.stencils.fields, *(at for e in equations for at in e.atoms(At))):
        base, *offsets = value.args if isinstance(value, At) else (value, *[0] * len(lattice.axes))
        if base in lattice.coordinates:
            k = lattice.coordinates.index(base)
            scope.known[value] = polynomial(field, [ring(base), ring(offsets[k] * steps[k + 1])])
            continue
        later, k = divmod(lattice.stencils.fields.index(base), len(lattice.states))
        moves = [n * h for n, h in zip((later, *offsets), steps, strict=True)]
        parts = [
            (
                sum(c),
                jets(lattice.states[k], c) * sp.Mul(*(m**n / math.factorial(n) for m, n in zip(moves, c, strict=True))),
            )
            for c in counts
        ]
        scope.known[value] = polynomial(
            field, [ring(sp.Add(*(p for n, p in parts if n == b))) for b in range(depth + 1)]
        )
    found = []
    for x, equation in zip(lattice.states, equations, strict=True):
        mass = derivative(equation.replace(At, lambda base, *_: base), next_value(x))
        series = scope(equation) / arithmetic.constant(scope(mass)[0])
        whole = sum((series[n] for n in range(depth + 1)), ring(0))
        poles = [int(d) for d in whole.den.degrees()[: len(steps)]]
        rest = whole.den / ring(sp.Mul(*(h**n for h, n in zip(steps, poles, strict=True)))).num
        if any(i < len(steps) for i in variables(rest)) or any(g.has(*steps) for g in ring.generators[len(steps) :]):
            raise AnalysisError("The scheme is not a polynomial in 1 over the spacing, so it cannot be expanded.")
        spacing_poles = 2 * len(lattice.axes)
        grouped: dict[Powers, dict[Powers, object]] = {}
        for powers, c in whole.num.terms():
            key = (int(powers[0]) - poles[0] - 1, *(int(n) - p for n, p in zip(powers[1:], poles[1:], strict=False)))
            grouped.setdefault(key, {})[(0,) * len(steps) + tuple(powers[len(steps) :])] = c
        complete = {k: v for k, v in grouped.items() if sum(k) + 1 + (spacing_poles if k[0] > 0 else 2) <= depth}
        found.append(
            {
                k: ring.expanded(ring.context.from_dict(v)) / ring.expr(Frac(rest))
                for k, v in sorted(complete.items())
                if sum(map(bool, k)) <= 1 or min(k) < 0
            }
        )
    return found


def _vanishes(lattice: SemiDiscreteSystem, jets: Jets, expr: sp.Expr, fixed: Values) -> bool:
    """Return whether a term is 0 on solutions, at random exact points."""
    expr, generator, tried = jets.in_space(expr).xreplace(fixed), random.Random(0), 0
    with flint.ctx.workprec(BITS):
        for _ in range(200):
            spans = {x: lattice.ranges.get(x, REAL) for x in sorted(expr.free_symbols, key=str)}
            point = {
                x: draw(span, generator, 1) * (1 - flint.fmpq(generator.randrange(2**64), 2**80))
                for x, span in spans.items()
            }
            try:
                if not Exact().is_zero(Exact().scope(point)(expr)):
                    return False
            except ArithmeticError:
                continue
            if (tried := tried + 1) == 8:
                return True
    raise AnalysisError("No points were found at which the rates are defined.")


class GridExpansion:
    """The leading terms of a step's error in `dt` and in each spacing."""

    def __init__(self, step: Step, method: Method) -> None:
        assert isinstance(step.system, SemiDiscreteSystem)
        self.lattice, self.method, self.by_lines = step.system, method, not step.equations
        self.jets = Jets(self.lattice)
        self.steps = (DT, *(axis.spacing for axis in self.lattice.axes))
        euler = [next_value(x) - x - DT * rate for x, rate in self.lattice.rates.items()]
        self.terms = _terms(self.lattice, self.jets, step.equations or euler)

    def _leading(self, terms: Mapping[Powers, sp.Expr], k: int, fixed: Values) -> Powers | None:
        pure = sorted((p for p in terms if p[k] == sum(map(abs, p))), key=sum)
        return next((p for p in pure if not _vanishes(self.lattice, self.jets, terms[p], fixed)), None)

    def orders(self, fixed: Values) -> dict[str, Order]:
        found = {}
        odd = [
            p
            for terms in self.terms
            for p in terms
            if min(p) < 0 and not _vanishes(self.lattice, self.jets, terms[p], fixed)
        ]
        for k, variable in enumerate(self.jets.variables):
            powers = [p[k] for terms in self.terms if (p := self._leading(terms, k, fixed)) is not None]
            value = Order(0 if odd else min(powers, default=DEPTHS[len(self.steps) - 2] - 2))
            if self.by_lines and k == 0 and value:
                value = order(self.method.derive(self._on_ring()), [], {})
            value.generic, value.exact = int(value), not powers and not odd
            value.reason = f"The derived order in {variable} is {value:d}."
            if odd:
                term = sp.Mul(*(h**n for h, n in zip(self.steps, odd[0], strict=True)))
                value.reason = f"The error has a term in {term}: the steps must shrink in proportion."
            found[variable.name] = value
        return found

    def _on_ring(self) -> System:
        """Return the equations of three nodes on a ring, which show a method's order in time."""
        lattice, equations = self.lattice, {}
        for node, (x, rate) in product(range(3), lattice.rates.items()):
            rate, names = interior(lattice, rate), {}
            for value in (*lattice.states, *lattice.coordinates, *rate.atoms(At)):
                base, *offsets = value.args if isinstance(value, At) else (value, 0)
                place = node + sum(offsets)
                names[value] = base + sp.S(place) / 7 if base in lattice.coordinates else symbol(f"{base}@{place % 3}")
            equations[symbol(f"{x}@{node}")] = rate.xreplace(names)
        return System(
            lattice.name, tuple(equations), (*lattice.parameters, *lattice.coordinates, *self.steps[1:]), equations
        )

    def errors(self, fixed: Values, derivatives: bool) -> truncation.Errors:
        found = truncation.Errors()
        in_time = self._time_errors() if self.by_lines else {}
        for x, terms in zip(self.lattice.states, self.terms, strict=True):
            leading = dict.fromkeys(self._leading(terms, k, fixed) for k in range(self.by_lines, len(self.steps)))
            parts = [
                (sp.Mul(*(h**n for h, n in zip(self.steps, p, strict=True))), terms[p])
                for p in leading
                if p is not None
            ]
            parts += in_time.get(x, [])
            if not derivatives:
                parts = [(DT * power, sp.expand_mul(self.jets.in_space(c))) for power, c in parts]
            found[x.name] = sp.Add(*(power * sp.factor_terms(c.xreplace(fixed)) for power, c in parts))
        return found

    def _time_errors(self) -> dict[sp.Symbol, list[tuple[sp.Expr, sp.Expr]]]:
        """Return the errors of a method of lines, by taking its step on the states and their derivatives in space."""
        jets, lattice = self.jets, self.lattice
        p = int(order(self.method.derive(self._on_ring()), [], {}))
        equations = dict(jets.rates)
        for _ in range(p - 1):
            for name in sorted(
                set().union(*(e.free_symbols for e in equations.values())) & jets.meaning.keys() - equations.keys(),
                key=str,
            ):
                x, counts = jets.meaning[name]
                equations[name] = jets.in_space(jets(x, (1, *counts[1:])))
        others = sorted(set().union(*(e.free_symbols for e in equations.values())) - {T, *equations}, key=str)
        step = self.method.derive(System(lattice.name, tuple(equations), tuple(others), equations))
        powers = [p + 1 if x in lattice.states else None for x in equations]
        renamed = {
            truncation.prime(x, n): jets(jets.meaning[x][0], (n, *jets.meaning[x][1][1:]))
            for x in equations
            for n in range(1, p + 2)
        }
        found = truncation.in_derivatives(step, {}, powers)
        return {x: [(DT**p, c.xreplace(renamed))] for x, c in zip(lattice.states, found, strict=False)}

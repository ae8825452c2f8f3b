"""The coefficients as formulas.

They are derived as a paper does: each component of the null vectors in terms of earlier ones, and `a` and `b` in terms
of all. So they stay short in any model. Names are replaced only to decide signs, and where the result is short.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp

from epigen.algebra.calculus import derivative
from epigen.algebra.deferred import Deferred, Root
from epigen.algebra.polynomials.rational import Frac, Ring, coefficients, degree, is_zero
from epigen.algebra.proofs.intervals import POSITIVE, Interval
from epigen.algebra.proofs.positivity import Region
from epigen.analysis.bifurcation import failures
from epigen.analysis.bifurcation.derivation import Derivation, SignOfA
from epigen.analysis.bifurcation.direction import MAX_PRINTED, sign_of_a
from epigen.analysis.bifurcation.expansion import Expansion, expansion
from epigen.analysis.bifurcation.hypotheses import Hypotheses
from epigen.analysis.bifurcation.notation import MAX_LENGTH, Notation
from epigen.analysis.bifurcation.null_vectors import null_vectors, row_times, unit_state
from epigen.analysis.bifurcation.parameter import Strain, restricted, strains
from epigen.analysis.bifurcation.substitution import NamedFunctions
from epigen.analysis.problem import AnalysisProblem, constrained
from epigen.analysis.reproduction.exact import ExactEvaluation, ExactLinearisation
from epigen.analysis.reproduction.radius import next_generation_matrix
from epigen.analysis.reproduction.threshold import reproduction
from epigen.analysis.thresholds import length
from epigen.errors import AnalysisError


def in_formulas(problem: AnalysisProblem, parameters: Sequence[sp.Symbol] | None) -> Derivation:
    """Return the derivation over the user's parameter, or else a transmission rate."""
    if parameters and parameters[1:]:
        raise AnalysisError(
            f'A formula is derived for one parameter. Name one, such as "{parameters[0]}", or give values.'
        )
    threshold = reproduction(ExactEvaluation(problem))
    found = strains(problem, threshold)
    strain = next((strain for strain in found if parameters and strain.holds(parameters[0])), found[0])
    p = parameters[0] if parameters else strain.candidates()[0]
    return _Deriver(problem, threshold.subsystem, strain, p).derivation([s for s in found if s is not strain])


class _Deriver:
    """Names the disease-free state, solves for the null vectors and the critical value, and notes the hypotheses."""

    def __init__(self, problem: AnalysisProblem, linear: ExactLinearisation, strain: Strain, p: sp.Symbol) -> None:
        self.problem, self.linear, self.p = problem, linear, p
        self.notation = Notation(problem)
        self.critical = self.notation.marked(p, "c")
        # The state may exist only where two parameters are equal, as births and deaths.
        equal = {c.lhs: c.rhs for c in linear.state.conditions if isinstance(c, sp.Eq)}
        self.rates = {x: rate.xreplace(equal) for x, rate in problem.rates.items()}
        self.roots = {x: self.notation.marked(x, "0") for x in linear.state.roots or ()}
        self.values = {x: value.xreplace(self.roots) for x, value in linear.state.values.items()}
        if any(root.has(p) for root in (linear.state.roots or {}).values()):
            raise _unsolved(p)
        self.state = {
            x: value if value.is_Atom or value.has(p) else self.notation.marked(x, "0")
            for x, value in self.values.items()
        }
        self.residuals = self._residuals()
        names = {name: problem.ranges[x] for x, name in self.state.items() if name != self.values[x]}
        ranges = {**problem.ranges, **names, **dict.fromkeys(self.roots.values(), POSITIVE)}
        self.found: Expansion = expansion(self.rates, self.state, strain.infected, ranges, self.notation)
        entered = [strain.infected[i] for (i, _), e in sorted(strain.F.items(), key=lambda item: not item[1].has(p))]
        self.unit = unit_state(self.found, list(dict.fromkeys(entered)))
        self.slopes = {
            (x, y): derivative(e, p) for (x, y), e in self.found.jacobian.items() if {x, y} <= {*strain.infected}
        }
        self.given = [c.xreplace(equal) for c in linear.conditions if not isinstance(c, sp.Eq)]
        self.region = self._region(ranges)
        found = self.found
        exprs = [
            p, *found.w.values(), *found.v.values(), *self.state.values(), *self.values.values(), *self.region.exprs,
            *found.jacobian.values(), *found.curvature.values(), *self.slopes.values(),
            *(weight for law in found.laws for weight in law.weights.values()),
        ]  # fmt: skip
        self.ring = Ring(exprs)
        self.functions = NamedFunctions(self.ring, ranges)
        self.hypotheses = Hypotheses(self.functions, self.region)

    def _residuals(self) -> dict[sp.Symbol, sp.Expr]:
        """Return the rates that are 0 at the state only by the equations of its roots."""
        found = {x: rest for x, rate in self.rates.items() if not is_zero(rest := rate.xreplace(self.values))}
        for x, rest in found.items():
            has_root = rest.has(*self.roots.values()) or any(not e.exp.is_Integer for e in rest.atoms(sp.Pow))
            if not (has_root and self.linear.state.attracts):
                raise failures.not_at_rest(x)
        return found

    def _region(self, ranges: Mapping[sp.Symbol, Interval]) -> Region:
        """Return what is known of the other parameters, and of the roots."""
        region = constrained(self.problem.region, [c for c in self.given if c.is_Relational and not c.has(Deferred)])
        positive, non_negative = (
            tuple(e for e in part if not e.has(self.p)) for part in (region.positive, region.non_negative)
        )
        zero = tuple(e for e in self.residuals.values() if e.has(*self.roots.values()) and not e.has(self.p))
        return Region(ranges, positive, zero, non_negative)

    def derivation(self, rivals: Sequence[Strain]) -> Derivation:
        found, ring, functions, notation = self.found, self.ring, self.functions, self.notation
        self._name_the_state()
        for group in found.other_blocks:
            if group[0] not in self.linear.infected:
                self.hypotheses.require_stable(found.jacobian, group, self.problem.system.discrete)
        try:
            w, v = null_vectors(found, ring, self.unit)
        except ZeroDivisionError:
            raise failures.not_simple(max(found.other_blocks, key=len), infected=False) from None
        unproved = self._name_components(w, found.w) + self._name_components(v, found.v)
        w_, v_ = ({x: ring(1 if x == self.unit else name) for x, name in names.items()} for names in (found.w, found.v))
        equations = {x: row_times(found.jacobian, x, w_, ring) for x in found.strain}
        self._solve_for_parameter(equations[self.unit])
        # A positive null vector makes 0 the rightmost eigenvalue of the strain, and then the left one is positive too.
        for name in (name for name in unproved if name in found.w.values()):
            known, functions.ranges[name] = functions.ranges[name], Interval()
            self._require(functions.values[name], sp.Gt(name, 0, evaluate=False))
            functions.ranges[name] = known
        conditions = [*self._rivals_below_threshold(rivals), *self._given_conditions()]
        one = {found.w[self.unit]: sp.S.One}
        terms = [v_[x] * ring(e.xreplace(one)) for x, e in found.curvature.items()]
        a = sum(terms, ring(0))
        b = sum((v_[x] * w_[y] * ring(slope) for (x, y), slope in self.slopes.items()), ring(0))
        dependent = [name for x, name in found.w.items() if x not in found.strain]
        causes = set(self.problem.system.parameters) - self.linear.names
        sign = sign_of_a(a, functions, self.hypotheses.region, list(equations.values()), dependent, causes)
        named = self._shown(min(ring.expr(a), sp.Add(*map(ring.expr, terms)), key=length))
        sign = sign or SignOfA(sp.Gt(named, 0, evaluate=False))
        sign = replace(
            sign,
            backward=self._shown(sign.backward),
            names=[relation.xreplace({self.p: self.critical}) for relation in sign.names],
            substituted=None if sign.substituted is None else self._shown(sign.substituted),
        )
        return Derivation(
            self.problem.system, notation, found, self.p, self.critical,
            {x: self._shown(value) for x, value in self.state.items()}, named, self._shown(ring.expr(b)), sign, (),
            list(dict.fromkeys(map(self._shown, (*self.hypotheses.conditions, *conditions)))), self.hypotheses.assumed,
            {x: self._shown(e) for x, e in self.residuals.items()},
        )  # fmt: skip

    def _shown(self, expr: sp.Basic) -> sp.Basic:
        return self.notation.fitted(expr.xreplace({self.p: self.critical}))

    def _name_the_state(self) -> None:
        for x, name in self.roots.items():
            self.notation.define(name, self.linear.solved(x).doit())
        for x, name in self.state.items():
            if name != self.values[x]:
                self.functions.define(name, self.ring(self.values[x]), self.problem.ranges[x])
                self.notation.define(name, self.ring.expr(self.functions.values[name]))

    def _name_components(
        self, vector: Mapping[sp.Symbol, Frac], names: Mapping[sp.Symbol, sp.Symbol]
    ) -> list[sp.Symbol]:
        """Define the components of a null vector, and return those of the strain that are not plainly positive."""
        unproved = []
        for x, value in vector.items():
            self.functions.define(names[x], value)
            self.notation.definitions[names[x]] = self._shown(self.ring.expr(value))
            if x in self.found.strain and not self.functions.ranges[names[x]].positive:
                self.functions.ranges[names[x]] = POSITIVE
                unproved.append(names[x])
        return unproved

    def _solve_for_parameter(self, equation: Frac) -> None:
        """Define the critical value by the equation that the null vector left out, and require it to be in range."""
        p, ring, functions = self.p, self.ring, self.functions
        residual = functions.replaced(equation, functions.depending_on(p))
        if residual is None or any(
            x != p and x.has(p) for x in ring.generators if x.free_symbols <= functions.symbols(residual)
        ):
            raise _unsolved(p)
        parts = coefficients(residual.num, ring.index[p])
        if len(parts) == 1:
            raise AnalysisError(f'R0 does not depend on "{p}". Name another parameter.')
        if parts[0].is_zero() or not all(part.is_zero() for part in parts[1:-1]):
            raise _unsolved(p)
        power, value = degree(residual.num, ring.index[p]), Frac(-parts[0], parts[-1])
        whole = functions.replaced(value)
        forms = [ring.expr(form) for form in (whole, value) if form is not None and len(form) <= MAX_PRINTED]
        formula = (
            forms[0] if forms and length(forms[0]) <= MAX_LENGTH / 2 else min(forms or [ring.expr(value)], key=length)
        )
        self.notation.define(self.critical, sp.root(formula, power))
        span = self.problem.ranges[p]
        if power > 1 and span.low < 0:
            raise _unsolved(p)
        for end, side, relation in ((span.low, 1, sp.Gt), (span.high, -1, sp.Lt)):
            if math.isfinite(end):
                gap = (value - ring(sp.Rational(end) ** power)) * ring(side)
                self._require(gap, relation(self.critical, sp.Rational(end), evaluate=False))
        if power == 1:
            # It is replaced last, since the components bring it back.
            functions.values = {p: value, **functions.values}
        else:
            equation_ = ring.expanded((ring(p) ** power - (whole or value)).num)
            self.hypotheses.region = replace(self.hypotheses.region, zero=(*self.hypotheses.region.zero, equation_))

    def _require(self, value: Frac, shown: sp.Basic) -> None:
        if not self.hypotheses.require(value, shown):
            raise AnalysisError(f'No admissible value of "{self.p}" makes R0 = 1. Name another parameter.')

    def _rivals_below_threshold(self, rivals: Sequence[Strain]) -> list[sp.Basic]:
        """Return the conditions that the reproduction numbers of the other strains are below 1."""
        linear, conditions = self.linear, []
        own = self._number_of(self.found.strain)
        for rival in rivals:
            if is_zero((number := self._number_of(rival.infected)) - own):
                raise failures.not_simple(rival.infected, infected=True)
            name = self.notation.component("R", rival.infected[0])
            self.notation.definitions[name] = self._shown(number.xreplace(self.roots))
            conditions.append(sp.Lt(name, 1, evaluate=False))
        return conditions

    def _number_of(self, infected: Sequence[sp.Symbol]) -> sp.Expr:
        linear = self.linear
        group = [linear.infected.index(x) for x in infected]
        F, V = restricted(linear.F, group), restricted(linear.V, group)
        return next_generation_matrix(F, V, len(group), linear.ranges, self.problem.unused("rho"))[1]

    def _given_conditions(self) -> list[sp.Basic]:
        """Return the conditions of R0, and the bounds that the critical value must meet with other parameters."""
        region = self.problem.region
        bounds = [*(e > 0 for e in region.positive), *(e >= 0 for e in region.non_negative)]
        return [*(c.doit() for c in self.linear.conditions), *(bound for bound in bounds if bound.has(self.p))]


def _unsolved(p: sp.Symbol) -> AnalysisError:
    return AnalysisError(f'R0 = 1 has no short solution for "{p}". Name another parameter, or give values.')

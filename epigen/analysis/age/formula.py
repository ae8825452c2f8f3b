"""R0 of a model with age as a formula: nested integrals, as in (4.12) of Castillo-Chavez et al. (1989)."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import count

import sympy as sp

from epigen.algebra.calculus import derivative
from epigen.algebra.functions import Lookup
from epigen.algebra.substitution import emptied
from epigen.analysis.infection.splits import splits
from epigen.analysis.infection.structure import InfectionStructure
from epigen.errors import AnalysisError
from epigen.system import System, symbol
from epigen.system.integrals import outside_integrals
from epigen.transforms.delays import undelayed

Rates = Mapping[sp.Symbol, sp.Expr]


def _no_formula(reason: str) -> AnalysisError:
    return AnalysisError(f"R0 has no formula here: {reason}. Give values, even none ({{}}), to get it as a number.")


class _Solver:
    """Solves linear equations in age, one after another, by the variation of constants."""

    def __init__(self, system: System) -> None:
        self.age = system.age
        self._known: dict[sp.Expr, sp.Expr] = {}
        self._names = (symbol(name) for k in count(1) if (name := f"{self.age.coordinate}_{k}") not in system.symbols)

    def _from_birth(self, integrand: sp.Expr) -> sp.Expr:
        a, earlier = self.age.coordinate, next(self._names)
        constant, varying = sp.powsimp(integrand).as_independent(a, as_Add=False)
        return (
            constant * sp.Integral(varying.xreplace({a: earlier}), (earlier, self.age.low, a)) if integrand != 0 else 0
        )

    def solve(self, rates: Rates, births: Rates) -> dict[sp.Symbol, sp.Expr]:
        try:
            order = list(
                TopologicalSorter(
                    {x: rate.free_symbols & rates.keys() - {x} for x, rate in rates.items()}
                ).static_order()
            )
        except CycleError:
            raise _no_formula("people move in a cycle of states") from None
        found: dict[sp.Symbol, sp.Expr] = {}
        for x in order:
            slope, inflow = derivative(rates[x], x), rates[x].xreplace({x: sp.S.Zero}).xreplace(found)
            if slope.has(*rates):
                raise _no_formula("the equations without infection are not linear")
            # One spelling of each cumulative rate, so that the exponentials of mortality cancel.
            exponent = sp.Add(*map(self._cumulative, sp.Add.make_args(sp.expand_mul(slope))))
            found[x] = sp.exp(exponent) * (births[x] + self._from_birth(self._times_exp(inflow, -exponent)))
        return found

    def _cumulative(self, term: sp.Expr) -> sp.Expr:
        if term not in self._known:
            self._known[term] = (
                self._from_birth(term) if term.has(self.age.coordinate) else term * (self.age.coordinate - self.age.low)
            )
        return self._known[term]

    @staticmethod
    def _times_exp(expr: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        return sp.Add(*(sp.powsimp(term * sp.exp(exponent)) for term in sp.Add.make_args(expr)))

    def total(self, integrand: sp.Expr) -> sp.Expr:
        a = self.age.coordinate
        constant, varying = sp.powsimp(sp.factor_terms(integrand)).as_independent(a, as_Add=False)
        return constant * sp.Integral(varying, (a, self.age.low, self.age.high)) if integrand != 0 else sp.S.Zero


def threshold_formula(system: System, structure: InfectionStructure) -> sp.Expr:
    infected, solver = structure.require_infected(), _Solver(system)
    split = splits(structure, infected).preferred[0]
    if system.forced or any(not outside_integrals(new).isdisjoint(infected) for new in split.new_infections.values()):
        raise _no_formula("the rates depend on time, or infection does not come through integrals over age")
    names = {
        part: symbol(f"integral@{k}") for k, part in enumerate(p for p in system.integrals if not p.has(*system.lags))
    }
    rates, births = (
        {x: undelayed(e).xreplace(names) for x, e in part.items()} for part in (system.rates, system.births)
    )
    integrands = {name: part.args[0].xreplace(names) for part, name in names.items()}
    quiet: dict[sp.Symbol, sp.Expr] = dict.fromkeys(infected, sp.S.Zero)
    for name, integrand in integrands.items():
        if emptied(integrand, quiet) == 0:
            quiet[name] = sp.S.Zero
        elif not integrand.has(*system.states, *names.values()):
            quiet[name] = solver.total(integrand)
    healthy = [{x: e.xreplace(quiet) for x, e in part.items() if x not in infected} for part in (rates, births)]
    if any(e.has(*names.values()) for part in healthy for e in part.values()):
        raise _no_formula("without infection the births or the rates depend on the population")
    rest = quiet | solver.solve(*healthy)
    for name, integrand in integrands.items():
        rest.setdefault(name, solver.total(integrand.xreplace(rest)))
    forces = [name for name in integrands if rest[name] == 0]

    def linear(expr: sp.Expr, force: sp.Symbol | None) -> sp.Expr:
        inflow = derivative(expr, force).xreplace(rest) if force is not None else 0
        return inflow + sp.Add(*(derivative(expr, x).xreplace(rest) * x for x in infected))

    matrix = sp.zeros(len(forces))
    for j, force in enumerate(forces):
        waves = solver.solve(*({x: linear(part[x], force) for x in infected} for part in (rates, births)))
        matrix[:, j] = sp.Matrix([solver.total(linear(integrands[name], None).xreplace(waves)) for name in forces])
    if any(integrands[name].has(*forces) for name in forces):
        raise _no_formula("one force of infection stands inside another")
    formula = sp.Max(*dict.fromkeys(_radii(matrix)), evaluate=False) if forces else sp.S.Zero
    return formula.replace(Lookup, lambda table, x: sp.Function(table.name)(x))


def _radii(matrix: sp.Matrix) -> list[sp.Expr]:
    found = []
    for group in matrix.strongly_connected_components():
        block = matrix.extract(group, group)
        if len(group) > 2:
            raise _no_formula(f"{len(group)} forces of infection feed each other")
        a, b, c, d = block if len(group) == 2 else (block[0], 0, 0, 0)
        found.append(a if len(group) == 1 else (a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2)
    return [radius for radius in found if radius != 0] or [sp.S.Zero]

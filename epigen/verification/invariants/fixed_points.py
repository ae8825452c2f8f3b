"""Whether the equilibria of a model are fixed points of a step."""

from dataclasses import dataclass

import flint

from epigen.algebra.polynomials.rational import Ring, to_fmpq
from epigen.algebra.proofs.positivity import Chart, Prover, values_at
from epigen.algebra.proofs.verdict import Verdict
from epigen.analysis.equilibria.equations import EquilibriumEquations, equilibrium_equations
from epigen.analysis.problem import AnalysisProblem
from epigen.step.evaluation import run
from epigen.step.statements import Step
from epigen.system import DT, T, next_value
from epigen.verification.arithmetics import Point, RationalFunctions, inputs
from epigen.verification.flattening import without_pivoting
from epigen.verification.invariants.witnesses import as_witness, trial_steps


@dataclass(frozen=True)
class FixedPointCertificate:
    step: Step
    balances: tuple[EquilibriumEquations, ...]

    def check(self) -> bool:
        """Take the step symbolically from each equilibrium."""
        return all(_stays(self.step, balance) for balance in self.balances)

    def __repr__(self) -> str:
        return f"<FixedPointCertificate for {len(self.balances)} equilibria>"


def _stays(step: Step, balance: EquilibriumEquations) -> bool:
    """Return whether a step from an equilibrium changes nothing. Its equations are first solved for parameters."""
    names = inputs(step.system)
    field = RationalFunctions([*names, *balance.region.exprs, *balance.values.values()], balance.region.ranges)
    ring = field.ring
    start = Chart.of(ring, balance.region)
    chart = (
        next((c for c in Prover(ring, balance.region).charts() if not c.equations), None) if start.equations else start
    )
    if chart is None:
        return False
    field.ranges = dict(zip(ring.generators, chart.box, strict=False))
    point = {x: chart.pull(ring(balance.values.get(x, x))) for x in names}
    try:
        known = run(without_pivoting(step), field, point)
    except ArithmeticError:
        return False
    return not any(field.keep(known[next_value(x)] - point[x]) for x in balance.values)


def _points(step: Step, balance: EquilibriumEquations) -> list[Point]:
    names = inputs(step.system)
    ring = Ring([*names, *balance.region.exprs, *balance.values.values()])
    prover, points = Prover(ring, balance.region), []
    for point in prover.points(12) if all(x.is_Symbol for x in ring.generators) else ():
        if prover.start.holds(point):
            values = values_at(ring, point)
            exact = {x: to_fmpq(balance.values.get(x, x).xreplace(values)) for x in names}
            points.append({**exact, T: flint.fmpq(0), DT: exact[DT] / 100})
    return points


def keeps_equilibria(step: Step) -> Verdict:
    system = step.system
    if system.past or system.tables:
        return Verdict(None, "This is not derived for a model with delays or tables.")
    balances = equilibrium_equations(AnalysisProblem(system))
    for balance in balances:
        for point, after in trial_steps(step, _points(step, balance)):
            for x, value in zip(system.states, after, strict=True):
                if x in balance.values and abs(value - point[x]) > max(abs(point[y]) for y in system.states) / 10**20:
                    reason = (
                        f"These values are an equilibrium, and one step moves {x} by {float(value - point[x]):.4g}."
                    )
                    return Verdict(False, reason, witness=as_witness(system, point))
    certificate = FixedPointCertificate(step, tuple(balances))
    if not certificate.check():
        return Verdict(None, "No proof was found. Random trials gave no counterexample.")
    return Verdict(True, "A step from any equilibrium returns it identically.", certificate)

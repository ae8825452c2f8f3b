"""Whether a step on a grid, in space or over age, keeps non-negative states so."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import sympy as sp

from epigen.algebra.proofs.verdict import Verdict
from epigen.language.limits import MAX_SHIFT
from epigen.step.statements import Assign, Step
from epigen.transforms.method_of_lines import FAR, SIDES
from epigen.verification.flattening import flattened
from epigen.verification.invariants.positivity import compartments, positive, sign_lemmas
from epigen.verification.order.cohort import along_a_cohort
from epigen.verification.runs import Runs, parameters_by_element, states_by_element

#: The random profiles from which a step is tried, and the share of their nodes that are not 0.
PROFILES, FILLED = 400, 0.4
#: A value counts as negative below this share of the profile's height, which rounding never reaches.
NEGATIVE = -1e-6


@dataclass(frozen=True)
class GridSignCertificate:
    step: Step

    def check(self) -> bool:
        """Read the step for each kind of node: every matrix is an M-matrix, and every right side is not negative."""
        positions = [
            [
                {axis.distance(side): sp.S(d), axis.distance(-side): FAR}
                for side in SIDES
                for d in (*range(MAX_SHIFT), FAR)
            ]
            for axis in self.step.system.axes
        ]
        statements, seen = flattened(self.step), set()
        for kind in product(*positions):
            place = {x: d for part in kind for x, d in part.items()}
            decided = tuple(
                Assign(s.target, s.value.xreplace(place)) if isinstance(s, Assign) else s for s in statements
            )
            if decided not in seen and sign_lemmas(replace(self.step, statements=decided), lambda _: False) is None:
                return False
            seen.add(decided)
        return True

    def __repr__(self) -> str:
        return "<GridSignCertificate>"


def positive_in_space(step: Step) -> Verdict:
    if (certificate := GridSignCertificate(step)).check():
        reason = "At every node the step solves with an M-matrix for a right side that is not negative."
        return Verdict(True, reason, certificate)
    return Verdict(None, "No proof was found.")


def positive_over_age(step: Step) -> Verdict:
    if (certificate := GridSignCertificate(step)).check():
        reason = "At every age each new value is built from non-negative ones without subtraction."
        return Verdict(True, reason, certificate)
    found = positive(along_a_cohort(step, series=False))
    return found if found.holds is False else Verdict(None, "No proof was found for the births.")


def negative_run(runs: Runs, step: Step) -> Verdict | None:
    """Return a witness against positivity in space: spikes on a small grid, and a step that takes a state below 0."""
    system, generator = runs.system, np.random.default_rng(0)
    grid = 2 * runs.solver.signature.stencil_radius + 2
    heights = 10.0 ** generator.integers(-2, 7, PROFILES)
    initial = {}
    for x in system.states:
        filled = generator.random((PROFILES, *system.shape(x), *[grid + 1] * len(system.axes))) < FILLED
        initial[x.name] = (heights * filled.T).T
    for dt in 10.0 ** np.arange(-3, 5):
        result = replace(runs, initial=initial).sweep([0, dt], dt=dt, grid=grid)
        series = states_by_element(system, result)
        for x in compartments(step.system):
            lowest = series[x][:, 1].reshape(PROFILES, -1).min(axis=1)
            for k in np.flatnonzero(lowest < NEGATIVE * heights)[:1]:
                nodes = {f"{y}{list(i)}": v for y in series for i, v in np.ndenumerate(series[y][k, 0]) if v}
                parameters = {p.name: v for p, v in parameters_by_element(system, result).items() if not callable(v)}
                values = {**nodes, **parameters, "dt": dt, "grid": grid}
                reason = f"One step from these nodes, the others 0, gives {x} = {lowest[k]:.4g}."
                return Verdict(False, reason, witness={name: sp.Rational(repr(float(v))) for name, v in values.items()})
    return None

"""Whether an equilibrium attracts every solution: a proof, a witness against, or the reason for neither."""

from collections.abc import Iterator, Sequence

import sympy as sp

from epigen.algebra.proofs.cases import Judge
from epigen.algebra.proofs.verdict import Verdict
from epigen.analysis.region import InvariantRegion, invariant_region
from epigen.analysis.stability.linearisation import Linearisation
from epigen.analysis.stability.lyapunov.argument import argument, centred, enclosure_of, obstacle
from epigen.analysis.stability.lyapunov.centred import CentredSystem
from epigen.analysis.stability.lyapunov.certificate import LyapunovCertificate
from epigen.analysis.stability.lyapunov.dictionaries import dictionaries
from epigen.analysis.stability.lyapunov.functions import Enclosure, LyapunovFunction, centred_gaps
from epigen.analysis.stability.lyapunov.linear import linear_functions
from epigen.analysis.stability.lyapunov.rivals import second_stable_state
from epigen.analysis.stability.lyapunov.weights import weighted_functions

PROVED = "A Lyapunov function falls along solutions, and is constant on no invariant set but the equilibrium."
CONFINED = " Nothing is claimed of solutions that start outside the bounds of the invariant region."


def is_in_a_family(linearisation: Linearisation) -> bool:
    """Return whether the conserved totals leave other equilibria as near to it as one likes."""
    equations = linearisation.equations
    is_free = len(equations.region.zero) < len(equations.unknowns)
    return is_free or bool(equations.face.laws and len(equations.face.laws) > len(centred(linearisation).laws))


def global_stability(linearisation: Linearisation, conditions: Sequence[sp.Basic]) -> Verdict:
    """Return the verdict on an equilibrium that is locally stable under some `conditions`."""
    if sp.false in conditions:
        return Verdict(None, "It is never locally stable.")
    if is_in_a_family(linearisation):
        return Verdict(None, "The question is not posed for one of a family of equilibria, as in an outbreak model.")
    system, region = centred(linearisation), invariant_region(linearisation.problem)
    found = _proof(system, linearisation, region, tuple(conditions))
    if found.holds or linearisation.discrete or linearisation.problem.system.events:
        return found
    if (rival := second_stable_state(linearisation, region.bounds)) is None:
        return Verdict(None, f"{found.reason} No second stable state was found either.")
    where = ", ".join(f"{x} = {float(value):.6g}" for x, value in rival.state.items())
    reason = f"At these values it is stable, and so is the equilibrium with {where}."
    return Verdict(False, reason, witness={x.name: value for x, value in rival.values.items()})


def _proof(
    system: CentredSystem, linearisation: Linearisation, region: InvariantRegion, conditions: tuple[sp.Basic, ...]
) -> Verdict:
    if (reason := obstacle(system)) is not None:
        return Verdict(None, reason)
    if region.certificate is None:
        return Verdict(None, f"No invariant region was found. {region.non_negative.reason}")
    if not system.samples:
        return Verdict(None, "No values were found at which it exists and the absent states cannot invade it.")
    enclosure = enclosure_of(system, linearisation, region.certificate)
    try:
        for function in _candidates(system, enclosure):
            if argument(system, enclosure, function, judge := Judge()) is not None:
                certificate = LyapunovCertificate(
                    linearisation, region.certificate, function, tuple(judge.record), conditions
                )
                return Verdict(True, PROVED + ("" if region.absorbing else CONFINED), certificate)
    except OverflowError:
        return Verdict(None, "The search for a Lyapunov function grew too large.")
    return Verdict(None, "No Lyapunov function of linear, Volterra and quadratic terms was found.")


def _candidates(system: CentredSystem, enclosure: Enclosure) -> Iterator[LyapunovFunction]:
    yield from linear_functions(system)
    for dictionary in dictionaries(system, centred_gaps(system, enclosure)):
        yield from weighted_functions(system, dictionary)

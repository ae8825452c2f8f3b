"""Assertions about a scheme, for a project's own tests."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from epigen.algebra.proofs.verdict import Verdict
from epigen.api.loading import SchemeLike
from epigen.api.model import Model, load
from epigen.api.scheme import Scheme
from epigen.errors import AnalysisError, ArgumentError
from epigen.language.objects import by_name

#: How far the observed order may be from the derived one.
TOLERANCE = 0.1


@dataclass(frozen=True)
class Finding:
    """Whether a claim holds, or None if that is undecided."""

    claim: str
    holds: bool | None
    explanation: str
    details: Mapping[str, Any] = field(default_factory=dict)


def check_order(
    scheme: Scheme,
    claimed: int | Mapping[str, int] | None,
    values: Mapping[Any, Any] | None = None,
    observe: bool = True,
    tolerance: float = TOLERANCE,
) -> Finding:
    """Compare the claimed order with the derived one, and that with the order of the compiled solver."""
    values = by_name(values)
    found = scheme.order({name: value for name, value in values.items() if name in scheme.parameters})
    derived = _by_variable(found)
    claims = {} if claimed is None else _by_variable(claimed)
    if not claims.keys() <= derived.keys() or not all(isinstance(k, int) and k >= 0 for k in claims.values()):
        raise ArgumentError(f"An order claimed must be a whole number, not negative, in {' or '.join(derived)}.")
    details: dict[str, Any] = {"claimed": claimed, "derived": found, "observed": None}
    reasons = " ".join(dict.fromkeys(order.reason for order in derived.values()))
    if any(derived[name] != k for name, k in claims.items()) or (not claims and 0 in derived.values()):
        claim = "" if claimed is None else f"Order {claimed} is claimed. "
        return Finding("order", False, f"{claim}{reasons}{_leading_terms(scheme, min(derived.values()))}", details)
    if not observe or scheme.adaptive or derived["t"].exact:
        return Finding("order", True, reasons, details)
    try:
        studies = _by_variable(scheme.convergence(values))
    except AnalysisError as error:
        return Finding("order", None, f"{reasons} It could not be observed. {error}", details)
    observed = {name: study.order for name, study in studies.items()}
    details["observed"] = observed if isinstance(found, dict) else observed["t"]
    for name, study in studies.items():
        if abs(study.order - derived[name]) > tolerance:
            explanation = f"The derived order is {derived[name]:d}, but the compiled solver does not show it.\n{study}"
            return Finding("order", False, explanation, details)
    return Finding("order", True, f"{reasons} Observed: {', '.join(f'{k:.2f}' for k in observed.values())}.", details)


def _by_variable(orders: Any) -> dict[str, Any]:
    """Return what is given for time alone as it is given on a grid, by the name of each variable."""
    return dict(orders) if isinstance(orders, Mapping) else {"t": orders}


def _leading_terms(scheme: Scheme, order: int) -> str:
    try:
        rows = repr(scheme.truncation_error(derivatives=True, values={})).splitlines() if 0 < order < 4 else []
    except AnalysisError:
        rows = []
    return "".join(f"\n    {row[:400]}" for row in ["Truncation error:", *rows[:20]]) if rows else ""


def check_verdict(claim: str, verdict: Verdict) -> Finding:
    witness = verdict.witness and {name: float(value) for name, value in verdict.witness.items()}
    return Finding(claim, verdict.holds, repr(verdict), {"witness": witness})


def _scheme(model: Model | str, scheme: SchemeLike | Scheme) -> Scheme:
    return scheme if isinstance(scheme, Scheme) else (model if isinstance(model, Model) else load(model)).scheme(scheme)


def _require(finding: Finding) -> None:
    __tracebackhide__ = True
    if not finding.holds:
        raise AssertionError(f"The claim of {finding.claim} fails. {finding.explanation}")


def assert_order(
    model: Model | str,
    scheme: SchemeLike | Scheme,
    order: int | Mapping[str, int],
    values: Mapping[Any, Any] | None = None,
    *,
    observe: bool = True,
    tolerance: float = TOLERANCE,
) -> None:
    """Assert that the derived order is `order` and, for a fixed-step scheme, that the compiled solver shows it.

    `values` are those of the observed runs, and of the scheme's own parameters in the derivation too.
    On a grid `order` is like `{"t": 2, "z": 2}`, or a number for time alone.
    """
    __tracebackhide__ = True
    _require(check_order(_scheme(model, scheme), order, values, observe, tolerance))


def assert_positive(model: Model | str, scheme: SchemeLike | Scheme) -> None:
    """Assert that it is proved that no step, of any size, makes a state negative."""
    __tracebackhide__ = True
    _require(check_verdict("positivity", _scheme(model, scheme).positive()))


def assert_conservative(model: Model | str, scheme: SchemeLike | Scheme) -> None:
    """Assert that it is proved that every step keeps the totals that the model keeps."""
    __tracebackhide__ = True
    _require(check_verdict("conservation", _scheme(model, scheme).conservative()))

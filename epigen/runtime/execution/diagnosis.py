"""A member's report in words."""

import math

from ..abi import MAX_EVENTS, Entry, Status
from ..inputs.values import Array
from ..signature import Signature
from .stochastic_diagnosis import stochastic_cause

MAX_SUGGESTED = 3


def failure(signature: Signature, report: Array, nodes: tuple[int, ...]) -> str:
    """Return why a member failed, and what to do about it."""
    if signature.stochastic and (cause := stochastic_cause(signature, report)):
        return cause
    at_a_root = report[Entry.STATUS] in (Status.UNDEFINED, Status.NOT_FINITE, Status.STEP_COLLAPSED)
    return _cause(signature, report, nodes) + (_advice_on_roots(signature, report) if at_a_root else "")


def _advice_on_roots(signature: Signature, report: Array) -> str:
    """Return the remedy for a state that dies out under a root. If an operation is to blame, it is for that alone."""
    suspects = signature.radicands
    if report[Entry.STATUS] == Status.UNDEFINED:
        suspects = tuple(x for x in suspects if x in signature.domain_checks[int(report[Entry.CULPRIT])])
    if not suspects:
        return ""
    guarded = " or ".join(f"max({x}, 0)" for x in suspects[:MAX_SUGGESTED])
    return f" If what stands under a root or a power has reached 0, as at an extinction, write {guarded} there."


def _cause(signature: Signature, report: Array, nodes: tuple[int, ...]) -> str:
    status, culprit = Status(int(report[Entry.STATUS])), int(report[Entry.CULPRIT])
    at = f"t = {report[Entry.TIME]:.8g}"
    state = signature.name_at(signature.columns, culprit // math.prod(nodes))
    match status:
        case Status.BAD_INPUT:
            first = signature.first_state
            name = signature.name_at(
                signature.inputs, min(culprit, first) + max(culprit - first, 0) // math.prod(nodes)
            )
            return f'The {"initial value" if culprit >= first else "value"} of "{name}" is not a finite number.'
        case Status.BREAKS_BOUND:
            return f"The values break the bound {signature.bounds[culprit]}."
        case Status.UNDEFINED:
            return (
                f"{signature.domain_checks[culprit]} is not a finite number at {at}: it divides by zero, overflows, "
                "or takes a root, a power or a logarithm of a negative number."
            )
        case Status.NOT_FINITE:
            advice = (
                "" if signature.adaptive else " The solution blows up, or the scheme is unstable: try a smaller dt."
            )
            return f'"{state}" is no longer finite after {at}.{advice}'
        case Status.STEP_COLLAPSED if signature.scheme.startswith("taylor") and not signature.hands_over:
            return (
                f"The step shrank to nothing at {at}. Either the solution blows up or ends there, or the rates have no "
                'Taylor series, as at a root of 0 or where exp overflows. The scheme "auto" needs none.'
            )
        case Status.STEP_COLLAPSED:
            return (
                f'The step shrank to nothing at {at}, where "{state}" changes ever faster: the solution blows up or '
                f'ends there. If "{state}" is only passing through 0, give an atol.'
            )
        case Status.TOO_MANY_STEPS:
            suits_stiffness = signature.implicit or signature.hands_over
            advice = "" if suits_stiffness else ' For a stiff model use the scheme "auto" or "rodas".'
            steps = f"{report[Entry.STEPS]:,.0f} steps"
            return f"The run reached only {at} in {steps}. Raise max_steps, or give an atol.{advice}"
        case Status.NEWTON_FAILED:
            return f"Newton's method found no solution of the scheme's equations at {at}. Try a smaller dt."
    if culprit < len(signature.events):
        return (
            f'The event "{signature.events[culprit]}" fires without end at {at} (again and again in no time, or more '
            f"than {MAX_EVENTS:,} times). Leave a gap between the levels at which it is set off and undone."
        )
    switches = [text for text, elements in signature.switches for _ in range(elements)]
    return (
        f'The condition "{switches[culprit - len(signature.events)]}" switches without end at {at}: each '
        "branch drives the state into the other. Smooth it, use two events with different levels, or take fixed steps."
    )


def negative(signature: Signature, report: Array, nodes: tuple[int, ...]) -> str:
    state = signature.name_at(signature.columns, (int(report[Entry.NEGATIVE]) - 1) // math.prod(nodes))
    is_stepped = not (signature.adaptive or signature.stochastic)
    advice = 'Try a smaller dt, or a positive scheme: "nsfd", "mpe" or "mprk22". ' if is_stepped else ""
    family = state.partition("[")[0]
    if nodes:
        advice = 'Try a finer grid, or the scheme "nsfd". '
    return (
        f'"{state}" is negative at t = {report[Entry.NEGATIVE_TIME]:.6g}. '
        f'{advice}If it may be negative, declare "real {family}".'
    )


def undefined_output(signature: Signature, report: Array, _: tuple[int, ...]) -> str:
    name = signature.name_at(signature.columns, int(report[Entry.UNDEFINED_OUTPUT]) - 1)
    return f'The output "{name}" is not a finite number at some of the times.'

"""Transport of one state as an operator that keeps it non-negative: frozen coefficients, and upwind convection."""

import sympy as sp

from epigen.algebra.functions import At, Diff, Larger, Smaller
from epigen.algebra.proofs.intervals import enclose
from epigen.system import Axis, next_value
from epigen.system.derivatives import spread
from epigen.system.terms import per_head, terms, vanishes
from epigen.transforms.method_of_lines import SemiDiscreteSystem


def upwind(system: SemiDiscreteSystem, expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return terms with derivatives as differences that are linear in `next(x)`, wherever they can be.

    What is neither diffusion nor convection of `x` gets central differences of the old values.
    """
    parts = []
    for term in _terms(expr):
        derivatives = [f for f in sp.Mul.make_args(term) if isinstance(f, Diff) and f.has(x)]
        if not derivatives:
            parts.append(system.stencils.central(term))
            continue
        weight = system.stencils.central(term / derivatives[0])
        inner, axis = spread(derivatives[0].args[0], system.states), system.axis(derivatives[0].args[1])
        speed = inner / x
        if not speed.has(axis.coordinate, *system.states):
            parts.append(_convection(system, weight * speed, x, axis))
        else:
            # A minus sign belongs to the flux, since it decides which way is upwind.
            sign = -1 if enclose(weight, system.ranges).sign == -1 or weight.could_extract_minus_sign() else 1
            parts.append(sign * weight * _conservative(system, sign * inner, x, axis))
    return sp.Add(*parts)


def _terms(expr: sp.Expr) -> list[sp.Expr]:
    """Return the terms of `expr`, multiplied out over the sums that hold derivatives."""
    derivatives = {d: sp.Dummy() for d in sorted(expr.atoms(Diff), key=sp.default_sort_key)}
    back = {name: d for d, name in derivatives.items()}
    return sorted(
        (t.xreplace(back) for t in terms(expr.xreplace(derivatives), frozenset(back))), key=sp.default_sort_key
    )


def _parts(system: SemiDiscreteSystem, value: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the positive part of a value, and that of its negative."""
    sign = enclose(value, system.ranges).sign
    return (
        (Larger(value, 0), Larger(-value, 0))
        if sign is None
        else (value, sp.S.Zero)
        if sign > 0
        else (sp.S.Zero, -value)
    )


def _linear(system: SemiDiscreteSystem, value: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return a value at an end with its losses of `x` implicit."""
    parts = []
    for term in terms(value, frozenset(system.states)):
        gain, loss = _parts(system, per_head(term, x)) if vanishes(term, x) else (None, None)
        parts.append(term if gain is None else gain * x - loss * next_value(x))
    return sp.Add(*parts)


def _convection(system: SemiDiscreteSystem, weight: sp.Expr, x: sp.Symbol, axis: Axis) -> sp.Expr:
    """Return `weight*diff(x)`, from the side that the flow comes from."""
    stencils, u = system.stencils, next_value(x)
    shares = dict(zip((1, -1), _parts(system, weight), strict=True))
    inflow = {side: share * (stencils.neighbour(u, axis, side) - u) / axis.spacing for side, share in shares.items()}

    def at_end(side: int) -> sp.Expr:
        return inflow[-side] + _linear(system, side * shares[side] * stencils.boundary(axis, side, x).value, x)

    return stencils.by_position(axis, inflow[1] + inflow[-1], at_end)


def _conservative(system: SemiDiscreteSystem, flux: sp.Expr, x: sp.Symbol, axis: Axis) -> sp.Expr:
    """Return `diff(flux)`, where the flux is `D*diff(x) + w*x` and a rest."""
    stencils, u, slope = system.stencils, next_value(x), Diff(x, axis.coordinate)
    diffusivity = carried = rest = sp.S.Zero
    for term in (t for part in _terms(flux) for t in ([part] if part.has(Diff) else terms(part, frozenset({x})))):
        if slope in sp.Mul.make_args(term):
            diffusivity += term / slope
        elif x in (f.as_base_exp()[0] for f in sp.Mul.make_args(term)):
            carried += per_head(term, x)
        else:
            rest += term

    def face(side: int) -> sp.Expr:
        other = stencils.neighbour(u, axis, side)
        from_above, from_below = _parts(system, stencils.at_face(carried, axis, side))
        upper, lower = (other, u) if side > 0 else (u, other)
        diffusion = stencils.at_face(diffusivity, axis, side) * (upper - lower) / axis.spacing
        return diffusion + from_above * upper - from_below * lower + stencils.at_face(rest, axis, side)

    def end(side: int) -> sp.Expr:
        inward = side * stencils.derivative_at_boundary(flux, axis, side)
        value = _linear(system, sp.expand_mul(inward), x)
        # What flows in at the end and straight on to the next node is implicit on both sides.
        through = _parts(system, side * stencils.at_face(carried, axis, -side))[0]
        gain = value.coeff(x) if value.has(x) and not value.coeff(x).has(x, At) else sp.S.Zero
        return side * (value + Smaller(gain, through) * (u - x) if gain != 0 and through != 0 else value)

    return stencils.divergence(axis, face, end)

"""The functions that expressions may hold."""

import sympy as sp

#: Smooth functions of one argument. Each has the same name in C, mpmath and FLINT.
SMOOTH = (
    sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.sinh, sp.cosh, sp.tanh, sp.asin, sp.acos, sp.atan, sp.erf,
)  # fmt: skip

#: Functions with a kink or a jump.
BROKEN = (sp.Abs, sp.sign, sp.floor, sp.ceiling, sp.Max, sp.Min, sp.Piecewise)


class Ratio(sp.Function):  # type: ignore[misc]
    """`a/b`, or 0 where `b` is 0: a rate per head in a compartment that may be empty."""

    nargs = 2

    @classmethod
    def eval(cls, a: sp.Expr, b: sp.Expr) -> sp.Expr | None:
        if a == 0 or b == 0:
            return sp.S.Zero
        return a / b if b.is_number else None


def choose(condition: sp.Basic, if_true: sp.Expr, if_false: sp.Expr) -> sp.Expr:
    """Return the expression `if_true if condition else if_false`."""
    return sp.Piecewise((if_true, condition), (if_false, True))


def as_branches(expr: sp.Expr) -> sp.Expr:
    """Return the outermost `abs`, `sign`, `max`, `min`, `ceil` or `cot` in more basic terms.

    The result uses conditionals, `floor` and `tan`. Any other expression comes back unchanged.
    """
    if isinstance(expr, sp.Max | sp.Min):
        half = len(expr.args) // 2
        a, b = expr.func(*expr.args[:half]), expr.func(*expr.args[half:])
        return _branches((a, (sp.Gt if isinstance(expr, sp.Max) else sp.Lt)(a, b, evaluate=False)), (b, True))
    if isinstance(expr, sp.Abs):
        (u,) = expr.args
        return _branches((-u, sp.Lt(u, 0, evaluate=False)), (u, True))
    if isinstance(expr, sp.sign):
        (u,) = expr.args
        return _branches((1, sp.Gt(u, 0, evaluate=False)), (-1, sp.Lt(u, 0, evaluate=False)), (0, True))
    if isinstance(expr, sp.ceiling):
        return -sp.floor(-expr.args[0], evaluate=False)
    if isinstance(expr, sp.cot):
        return 1 / sp.tan(expr.args[0], evaluate=False)
    return expr


def _branches(*pairs: tuple[object, object]) -> sp.Expr:
    return sp.Piecewise(*pairs, evaluate=False)


def relation_gap(relation: sp.Rel) -> sp.Expr:
    """Return the expression that is positive where an inequality holds strictly."""
    return relation.gts - relation.lts

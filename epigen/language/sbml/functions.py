"""MathML's functions in those of the model language, by identities that lose no digits and do not overflow early.

An inverse hyperbolic function is a logarithm `y`, whose error near 0 is one unit of rounding of 1 and not of `y`.
Where `tanh(y)` is known to be `u`, the sum `y - tanh(y) + u` is `y` again, and that error cancels in it.
"""

import math

#: The largest whole number whose factorial is a double.
MAX_FACTORIAL = 170
#: How far from a whole number the argument of a factorial may lie, through rounding.
WHOLE_TOLERANCE = 1e-9


def _corrected(y: str, known: str, function: str = "tanh") -> str:
    return f"{y} - {function}({y}) + {known}"


def _arcsinh(x: str) -> str:
    small = _corrected(f"log({x} + sqrt({x}^2 + 1))", x, "sinh")
    large = f"sign({x})*(log(abs({x})) + log(1 + sqrt(1 + 1/{x}^2)))"
    return f"{small} if -1 < {x} < 1 else {large}"


_TANH_OF_ARCCOSH = "sqrt({0} - 1)*sqrt({0} + 1)/{0}"
_TANH_OF_ARCSECH = "sqrt((1 - {0})*(1 + {0}))"
_TAN_OF_ARCSEC = "sqrt(({0} - 1)*({0} + 1))"
_QUOTIENT = "sign({0}/{1})*floor(abs({0}/{1}))"
_NEAREST = "floor({0} + 1/2)"
_UNDEFINED = "sqrt(-1 - abs({0}))"


def _factorial() -> str:
    """Return a table, in two halves since a conditional has at most a hundred branches. Past its end it overflows."""
    rows = [f"{float(math.factorial(k))!r} if {_NEAREST} <= {k} else " for k in range(MAX_FACTORIAL + 1)]
    half = MAX_FACTORIAL // 2
    first = f"({''.join(rows[:half])}{float(math.factorial(half))!r}) if {_NEAREST} <= {half} else "
    outside = f"{_NEAREST} < 0 or abs({{0}} - {_NEAREST}) > {WHOLE_TOLERANCE}"
    return f"{_UNDEFINED} if {outside} else {first}{''.join(rows[half + 1 :])}exp({{0}}^2)"


#: The functions that keep their plain form. Of constants they stay exact.
PLAIN = {
    **{name: f"{name}({{0}})" for name in "abs exp ln floor sin cos tan cot sinh cosh tanh".split()},
    "ceiling": "ceil({0})", "arcsin": "asin({0})", "arccos": "acos({0})", "arctan": "atan({0})",
    "sec": "1/cos({0})", "csc": "1/sin({0})", "sech": "1/cosh({0})", "csch": "1/sinh({0})", "coth": "1/tanh({0})",
    "arccot": "atan(1/{0})", "power": "{0}^{1}", "root": "{1}^(1/{0})", "log": "log({1})/log({0})",
    "quotient": _QUOTIENT, "rem": f"{{0}} - {{1}}*{_QUOTIENT}",
}  # fmt: skip

#: The functions whose form is made for floating point. Of constants they become a number.
ROUNDED = {
    "arcsinh": _arcsinh("{0}"),
    "arccsch": _arcsinh("(1/{0})"),
    "arctanh": _corrected("log((1 + {0})/(1 - {0}))/2", "{0}"),
    "arccoth": _corrected("log(({0} + 1)/({0} - 1))/2", "1/{0}"),
    "arccosh": _corrected(f"(log({{0}}) + log(1 + {_TANH_OF_ARCCOSH}))", _TANH_OF_ARCCOSH),
    "arcsech": _corrected(f"(log(1 + {_TANH_OF_ARCSECH}) - log({{0}}))", _TANH_OF_ARCSECH),
    "arcsec": f"atan({_TAN_OF_ARCSEC}) if {{0}} > 0 else pi - atan({_TAN_OF_ARCSEC})",
    "arccsc": "sign({0})*atan(1/(sqrt(abs({0}) - 1)*sqrt(abs({0}) + 1)))",
    "factorial": _factorial(),
}

#: A root whose degree is odd, which a negative number has too.
ODD_ROOT = "sign({1})*abs({1})^(1/{0})"
#: A remainder in floating point. Past 2^53 a quotient has lost the digits on which it depends.
ROUNDED_REMAINDER = f"{PLAIN['rem']} if abs({{0}}/{{1}}) < 2^53 else {_UNDEFINED}"

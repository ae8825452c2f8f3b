"""The range of an expression holds its values, and narrows to them."""

import mpmath
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from epigen.algebra.arithmetic import Arithmetic
from epigen.algebra.functions import choose
from epigen.algebra.interval_extension import IntervalExtension, Range

X, A, LOW, HIGH = sp.symbols("x a low high", real=True)
UNARY = [sp.sin, sp.cos, sp.tanh, sp.atan, sp.erf, sp.Abs, sp.floor, lambda u: u**2, lambda u: u**3]
UNARY += [
    lambda u: sp.exp(-(u**2)),
    lambda u: 1 / (1 + u**2),
    lambda u: sp.sqrt(1 + sp.sin(u)),
    lambda u: 2 ** sp.cos(u),
]
BINARY = [sp.Add, sp.Mul, sp.Max, sp.Min, lambda u, v: u - v, lambda u, v: choose((u < v) | (X >= A), u + 1, v)]
EXPRESSIONS = st.recursive(
    st.sampled_from([X, A * X, X - A]),
    lambda inner: (
        st.builds(lambda f, u: f(u), st.sampled_from(UNARY), inner)
        | st.builds(lambda f, u, v: f(u, v), st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=4,
)


def extension(expr, a, low, high):
    scope, named = Arithmetic().scope({A: a, LOW: low, HIGH: high, sp.oo: mpmath.inf, -sp.oo: -mpmath.inf}), []

    def let(_, value):
        named.append(name := sp.Dummy(real=True))
        scope.known[name] = scope(sp.S(value))
        return name

    return [scope(end) for end in IntervalExtension(X, Range(LOW, HIGH), let)(expr)]


@settings(max_examples=150)
@given(EXPRESSIONS, st.floats(-3, 3), st.floats(-5, 5), st.floats(0, 8))
def test_a_range_holds_all_values(expr, a, start, length):
    a, start = mpmath.mpf(a), mpmath.mpf(start)
    low, high = extension(expr, a, start, start + length)
    values = [Arithmetic().scope({A: a, X: start + k / 16 * length})(expr) for k in range(17)]
    assert low - 1e-9 <= min(values) and max(values) <= high + 1e-9
    assert all(abs(end - values[0]) < 1e-6 for end in extension(expr, a, start, start))

"""Shorter forms of a rational function, where some polynomials are 0.

A normal form by a Groebner basis is unique, but seldom short. Here a multiple of one relation is subtracted whenever
that cancels more than it adds, until none does. A negative term counts for more, so that signs tend to become plain.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

from epigen.algebra.polynomials.packing import BITS, MAX_PACKED, Packed, packed, unpacked
from epigen.algebra.polynomials.rational import Frac, Poly

#: A polynomial with more terms than this is left as it is: it will not become short enough to read.
MAX_REDUCED = 300
#: What a negative term costs, against a positive one.
NEGATIVE = 3


def reduced(value: Frac, relations: Sequence[Poly]) -> Frac:
    """Return a function that equals `value` wherever it is defined and the relations are 0."""
    context = value.num.context()
    if len(value.num) > MAX_REDUCED or any(p.total_degree() > MAX_PACKED for p in (value.num, *relations)):
        return value
    terms, rules = packed(value.num), list(map(packed, relations))
    borrows = sum(1 << (BITS * k + BITS - 1) for k in range(context.nvars()))
    while True:
        options = [
            (gain, k, shift, ratio)
            for k, rule in enumerate(rules)
            for shift, ratio in _multiples(terms, rule, borrows)
            if (gain := _gain(terms, rule, shift, ratio)) > 0
        ]
        if not options:
            break
        for _, k, shift, ratio in sorted(options, key=lambda option: -option[0]):
            if _gain(terms, rules[k], shift, ratio) > 0:
                for monomial, c in rules[k].items():
                    terms[monomial + shift] = terms.get(monomial + shift, 0) - ratio * c
                    if not terms[monomial + shift]:
                        del terms[monomial + shift]
    return Frac(unpacked(terms, context), value.den)


def cost(value: Frac) -> int:
    """Return the length of a function's terms, each in its lowest terms, with more for those that are negative."""
    (below, *others) = value.den.monoms()
    lengths = (_weight(c) * (2 + sum(abs(n - d) for n, d in zip(m, below, strict=True))) for m, c in value.num.terms())
    return int(sum(lengths)) * (1 + len(others))


def _multiples(terms: Packed, rule: Packed, borrows: int) -> Iterator[tuple[int, Any]]:
    """Yield the monomials and numbers by which a relation can be multiplied to cancel a term, if it meets enough."""
    shifts = Counter(m - own for own in rule for m in terms if ((m | borrows) - own) & borrows == borrows)
    for shift, met in shifts.items():
        if met * (NEGATIVE + 1) >= len(rule):
            ratios = (terms[own + shift] / c for own, c in rule.items() if own + shift in terms)
            yield from ((shift, ratio) for ratio in dict.fromkeys(ratios))


def _gain(terms: Packed, rule: Packed, shift: int, ratio: Any) -> int:
    """Return by how much the cost falls when a multiple of a relation is subtracted."""
    gain = 0
    for own, c in rule.items():
        old = terms.get(own + shift, 0)
        gain += _length(own + shift) * (_weight(old) - _weight(old - ratio * c))
    return gain


def _weight(c: Any) -> int:
    return 0 if not c else 1 if c > 0 else NEGATIVE


@lru_cache(maxsize=2**16)
def _length(monomial: int) -> int:
    """Return the length of a term: its degree, and as much as two factors for being there."""
    return 2 + monomial % ((1 << BITS) - 1)

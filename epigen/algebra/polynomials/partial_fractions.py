"""Short partial fractions in several variables.

These are not unique (Leinartas 1978), so a rule picks one. Terms that could cancel are brought to lowest terms over
one denominator, which forgets how they were written. Multiples of the denominator's factors are then divided out,
one at a time, for as long as that makes the sum simpler. `(S*I - 2*I*N)/N` so becomes `S*I/N - 2*I`, and
`I/(1 + I)` stays as it is. That descent can stall, so it starts from the result of long division if that is shorter.
Last, a share that became one less its complement is put back, as `(I + A)/N` is from `1 - S/N`, since only its own
terms show where it is 0.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from fractions import Fraction
from itertools import product

import sympy as sp

from epigen.algebra.polynomials.monomials import (
    Monomial,
    Terms,
    added,
    common_factor,
    from_flint,
    generators_of,
    multiplied,
    scaled,
    to_flint,
)

#: Terms are not brought over one denominator if that gives more than this many, and several times what was written.
MAX_NUMERATOR = 600
#: Up to this many factors of a denominator, every product of them is tried as a divisor.
MAX_FACTORS = 4
#: Long division is tried by each generator of a denominator that has up to this many terms.
MAX_DIVISOR = 16

#: The irreducible polynomial that each generator of a denominator stands for.
Denominators = Mapping[sp.Expr, Terms]


def partial_fractions(terms: Terms, denominators: Denominators) -> Terms:
    """Return the simplest form of a sum in which some generators, with negative exponents, stand for polynomials."""
    used = {g for monomial in terms for g, _ in monomial if g in denominators}
    if not used or len(terms) == 1:
        return terms
    # Terms can cancel only if they agree in the generators that no denominator holds, and in degree if that counts.
    bound = used.union(*(monomial.generators for g in used for monomial in denominators[g]))
    degrees = {g: {monomial.degree for monomial in denominators[g]} for g in used}
    graded = all(len(own) == 1 for own in degrees.values())

    def kind(monomial: Monomial) -> tuple[Monomial, int]:
        degree = sum(k * min(degrees.get(g, {1})) for g, k in monomial) if graded else 0
        return monomial.where(lambda g: g not in bound), degree

    groups = _grouped(terms, kind)
    if len(groups) > 1:
        return added(*(partial_fractions(group, denominators) for group in groups))
    below = common_factor(terms).where(used.__contains__)
    size = sum(_size(monomial.where(used.__contains__) / below, denominators) for monomial in terms)
    if size > max(MAX_NUMERATOR, 4 * len(terms)):
        return added(*(partial_fractions(group, denominators) for group in _by_denominator(terms, denominators)))
    combined = _lowest_terms(terms, below, denominators)
    if not combined or not used <= next(iter(combined)).generators:
        return partial_fractions(combined, denominators)
    divided = _long_division(combined, {g: denominators[g] for g in used})
    start = min(combined, divided, key=lambda option: _cost(option, denominators))
    return _without_complements(_divided_out(start, denominators), denominators)


def _grouped(terms: Terms, kind: Callable[[Monomial], Hashable]) -> list[Terms]:
    groups: dict[Hashable, Terms] = {}
    for monomial, coefficient in terms.items():
        groups.setdefault(kind(monomial), {})[monomial] = coefficient
    return list(groups.values())


def _by_denominator(terms: Terms, denominators: Denominators) -> list[Terms]:
    return _grouped(terms, lambda monomial: monomial.where(denominators.__contains__))


def _size(factors: Monomial, denominators: Denominators) -> int:
    return math.prod(len(denominators[g]) ** k for g, k in factors)


def _expanded(factors: Monomial, denominators: Denominators) -> Terms:
    return multiplied(*(denominators[g] for g, k in factors for _ in range(k)))


def _lowest_terms(terms: Terms, below: Monomial, denominators: Denominators) -> Terms:
    """Return a sum over one denominator, which is `1/below` less the factors that cancel."""
    parts = []
    for monomial, coefficient in terms.items():
        own = monomial.where(denominators.__contains__)
        parts.append(scaled(_expanded(own / below, denominators), coefficient, monomial / own))
    if not (numerator := added(*parts)):
        return {}
    common = common_factor(numerator)
    numerator = scaled(numerator, 1, common**-1)
    generators = generators_of(numerator, *(denominators[g] for g, _ in below))
    poly = to_flint(numerator, generators)
    for g, k in below:
        for _ in range(-k):
            quotient, remainder = divmod(poly, to_flint(denominators[g], generators))
            if remainder.is_zero():
                poly, common = quotient, common * Monomial.of(g)
    return scaled(from_flint(poly, generators), 1, common * below)


def _long_division(terms: Terms, denominators: Denominators) -> Terms:
    """Return a sum after division by each denominator, in the generator that leaves it simplest."""
    for g in sorted(denominators, key=lambda g: (len(denominators[g]), sp.default_sort_key(g))):
        if len(divisor := denominators[g]) <= MAX_DIVISOR:
            options = [_reduced(terms, g, divisor, lead) for lead in generators_of(divisor)]
            terms = min(options, key=lambda option: _cost(option, denominators))
    return terms


def _reduced(terms: Terms, denominator: sp.Expr, divisor: Terms, lead: sp.Expr) -> Terms:
    """Return a sum in which whatever stands over a denominator is a remainder, as a polynomial in one generator."""
    parts = []
    for group in _grouped(terms, lambda monomial: monomial / monomial.numerator):
        below = (first := next(iter(group))) / first.numerator
        if denominator not in below.generators:
            parts.append(group)
            continue
        numerator = scaled(group, 1, below**-1)
        generators = list(dict.fromkeys([lead, *generators_of(numerator, divisor)]))
        quotient, remainder = divmod(to_flint(numerator, generators), to_flint(divisor, generators))
        rest = scaled(from_flint(quotient, generators), 1, below * Monomial.of(denominator))
        parts += [scaled(from_flint(remainder, generators), 1, below), _reduced(rest, denominator, divisor, lead)]
    return added(*parts)


def _cost(terms: Terms, denominators: Denominators) -> tuple[int | Fraction, ...]:
    """Fewer terms are simpler, then fewer squares, fewer denominators, and less that cancels."""
    present = [monomial for monomial, coefficient in terms.items() if coefficient]
    below = sum(monomial.where(denominators.__contains__).degree for monomial in present)
    return len(present), _squares(present), below, sum(map(abs, terms.values()), Fraction(0))


def _squares(monomials: Iterable[Monomial]) -> int:
    return sum(k - 1 for monomial in monomials for _, k in monomial if k > 1)


def _divided_out(terms: Terms, denominators: Denominators) -> Terms:
    def saving(zero: Terms) -> list[int | Fraction]:
        before = {m: terms.get(m, Fraction(0)) for m in zero}
        after = {m: c + zero[m] for m, c in before.items()}
        return [a - b for a, b in zip(_cost(before, denominators), _cost(after, denominators), strict=True)]

    while True:
        best = max(_identities(terms, denominators), key=saving, default=None)
        if best is None or saving(best) <= saving({}):
            return terms
        terms = added(terms, best)


def _identities(terms: Terms, denominators: Denominators) -> Iterator[Terms]:
    """Yield sums `c*m - c*m*D/D`, with the upper `D` multiplied out, that cancel many of the terms. Each is 0."""
    for group in _by_denominator(dict(sorted(terms.items(), key=lambda term: term[0].sort_key())), denominators):
        for divisor in _divisors(next(iter(group)).where(denominators.__contains__) ** -1):
            polynomial = _expanded(divisor, denominators)
            cancelled = Counter(
                (monomial / part, coefficient / weight)
                for monomial, coefficient in group.items()
                for part, weight in polynomial.items()
                if part.divides(monomial)
            )
            for (multiple, coefficient), count in cancelled.items():
                if 2 * count + 2 >= len(polynomial) or count == max(cancelled.values()) > 1:
                    yield added({multiple * divisor: coefficient}, scaled(polynomial, -coefficient, multiple))


def _divisors(denominator: Monomial) -> list[Monomial]:
    factors = sorted(denominator, key=lambda factor: sp.default_sort_key(factor[0]))
    if denominator.degree > MAX_FACTORS:
        return [denominator, *(Monomial.of(g) for g, _ in factors)]
    choices = product(*([(g, n) for n in range(k, -1, -1)] for g, k in factors))
    return [divisor for choice in choices if (divisor := Monomial(item for item in choice if item[1]))]


def _without_complements(terms: Terms, denominators: Denominators) -> Terms:
    below = [g for g in generators_of(terms) if g in denominators]
    for whole, g in product(sorted(terms, key=Monomial.sort_key), below):
        if whole in terms:
            terms = _as_shares(terms, whole, scaled(denominators[g], 1, whole / Monomial.of(g)))
    return terms


def _as_shares(terms: Terms, whole: Monomial, shares: Terms) -> Terms:
    """Return a sum in which some of a term is traded for the `shares` that add up to it, so that one of them cancels.

    It is best to leave nothing of the term, then few squares, then one sign.
    """
    own = {monomial: terms[monomial] for monomial in (whole, *shares) if monomial in terms}
    amounts = sorted({-own[monomial] / weight for monomial, weight in shares.items() if monomial in own})
    options = [own, *(added(own, {whole: -amount}, scaled(shares, amount)) for amount in amounts)]
    # Without a factor of its own, the term may be a process that only happens to cancel, as in `S*I/N - I`.
    is_bare = bool(whole) and whole.generators <= {g for share in shares for g in (share / whole).generators}

    def cost(option: Terms) -> tuple[int, ...]:
        return whole in option and not is_bare, _squares(option), len({c > 0 for c in option.values()})

    return added(terms, scaled(own, -1), min(options, key=cost)) if amounts else terms

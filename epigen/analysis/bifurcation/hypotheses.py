"""The hypotheses of the theorem for formulas: those that always hold are proved, and the others become conditions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from epigen.algebra.polynomials.hurwitz import characteristic, criteria, hurwitz_determinant, on_half_plane
from epigen.algebra.polynomials.rational import Frac, is_zero
from epigen.algebra.proofs.positivity import Prover, Region
from epigen.analysis.bifurcation import failures
from epigen.analysis.bifurcation.direction import MAX_PROVED, inequality
from epigen.analysis.bifurcation.expansion import Entries
from epigen.analysis.bifurcation.null_vectors import block_of
from epigen.analysis.bifurcation.substitution import NamedFunctions

#: The most states of a block whose Hurwitz conditions are derived. Larger ones are too long to be printed.
MAX_HURWITZ = 4


@dataclass
class Hypotheses:
    """Collects the `conditions` that are not proved on a region. With them, it shrinks to `region`."""

    functions: NamedFunctions
    region: Region
    conditions: list[sp.Basic] = field(default_factory=list)
    assumed: list[Sequence[sp.Symbol]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._prover = Prover(self.functions.ring, self.region)

    def require(self, value: Frac, shown: sp.Basic | None = None) -> bool:
        """Note that a function must be positive, and return whether it can be."""
        functions, ring = self.functions, self.functions.ring
        if (plain := functions.sign(value)) is not None and (plain.strict or plain.value < 0 or not value):
            return plain.value > 0 and bool(value)
        whole = functions.replaced(value)
        if whole is not None and len(whole) <= MAX_PROVED:
            if self._prover.moves_for(whole) is not None:
                return True
            if not whole or self._prover.moves_for(-whole, strict=False) is not None:
                return False
            essence = self._prover.start.essence(whole)
            if (gap := ring.expanded(essence)) in self.region.positive:
                return True
            self.region = replace(self.region, positive=(*self.region.positive, gap))
            shown = inequality(essence, self._prover, {}) if shown is None else shown
        self.conditions.append(sp.Gt(ring.expr(value), 0, evaluate=False) if shown is None else shown)
        return True

    def require_stable(self, jacobian: Entries, group: Sequence[sp.Symbol], discrete: bool) -> None:
        """Note the conditions for a block of uninfected states to be stable. Raise if it never is."""
        ring, size = self.functions.ring, len(group)
        if size > MAX_HURWITZ:
            self.assumed.append(group)
            return
        block = block_of(jacobian, group, ring)
        polynomial = characteristic(block, size, ring(0), ring(1))
        if (determinant := self.functions.replaced(polynomial[-1])) is not None and not determinant:
            raise failures.not_simple(group, infected=False)
        if discrete:
            block |= {(i, i): block.get((i, i), ring(0)) + ring(1) for i in range(size)}
            polynomial = on_half_plane(characteristic(block, size, ring(0), ring(1)), ring(0))
        signs = (self.functions.sign(entry) for (i, j), entry in block.items() if i != j)
        is_metzler = not discrete and all(found and found.value > 0 for found in signs)
        if not all(map(self.require, _hurwitz_conditions(polynomial, ring(0), is_metzler, discrete))):
            raise failures.not_stable(group)


def is_primitive(jacobian: Entries, strain: Sequence[sp.Symbol]) -> bool:
    """Return whether a power of a step's matrix is positive, by Wielandt's bound. Else generations take turns."""
    step = np.array([[not is_zero(jacobian.get((x, y), sp.S.Zero) + int(x == y)) for y in strain] for x in strain])
    return bool(np.linalg.matrix_power(step, (len(strain) - 1) ** 2 + 1).all())


def _hurwitz_conditions(polynomial: Sequence[Frac], zero: Frac, is_metzler: bool, discrete: bool) -> Iterator[Frac]:
    """Yield what is positive just if the roots are stable. A Metzler matrix's rightmost eigenvalue is real."""
    coefficients, determinants = criteria(len(polynomial) - 1)
    if discrete:
        yield polynomial[0]
    if is_metzler:
        yield from polynomial[:0:-1]
    else:
        yield from (polynomial[k] for k in reversed(coefficients))
        yield from (hurwitz_determinant(polynomial, k, zero) for k in determinants)

"""The seed and the number of runs of a stochastic model."""

import secrets
from array import array
from dataclasses import dataclass

from ...errors import ArgumentError
from ..abi import Stream
from ..signature import Signature
from .arguments import as_count, is_whole, wrong
from .values import Shape

MAX_RUNS = 10**12
SEED_BITS = 128
#: A seed that is drawn passes through any reader of JSON unchanged.
DRAWN_SEED_BITS = 53


@dataclass(frozen=True, slots=True)
class Streams:
    """What decides the random numbers of a request: its members start at number `first` of an ensemble of `shape`.

    If there are `runs`, they are its last axis. Scenarios are no axis of it: each has the same random numbers.
    """

    seed: int
    runs: int | None
    shape: Shape
    first: int = 0

    @property
    def words(self) -> "array[int]":
        lengths = (*reversed(self.shape), 1, 1, 1)[: len(Stream) - Stream.LAST_AXIS]
        return array("Q", (*reversed(divmod(self.seed, 2**64)), self.first, *lengths))


def read_streams(signature: Signature, seed: object, runs: object, shape: Shape) -> Streams:
    """Return the streams of a sweep that has some shape before its runs."""
    if not signature.stochastic:
        raise ArgumentError(
            f'{"seed" if runs is None else "runs"} is for the stochastic schemes "gillespie", "binomial" and '
            f'"langevin", and "{signature.scheme}" gives the same run every time.'
        )
    if seed is None:
        seed = secrets.randbits(DRAWN_SEED_BITS)
    if not (is_whole(seed) and 0 <= (number := int(seed)) < 2**SEED_BITS):  # type: ignore[call-overload]
        raise wrong("seed", f"a whole number from 0 to 2^{SEED_BITS} - 1", seed)
    count = None if runs is None else as_count("runs", runs, 0, MAX_RUNS)
    return Streams(number, count, shape if count is None else (*shape, count))

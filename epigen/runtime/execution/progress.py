"""A progress bar for long runs."""

import sys
import time

#: Seconds before the bar appears, and between two drawings of it.
DELAY, PERIOD = 0.5, 0.1
WIDTH = 30


class Progress:
    """Draws on standard error. `shown=None` draws only on a terminal."""

    def __init__(self, label: str, shown: bool | None) -> None:
        self._label = label
        self._shown = shown
        self._start = time.monotonic()
        self._next = self._start + DELAY
        self._drawn = 0

    def update(self, share: float) -> None:
        now = time.monotonic()
        if now < self._next or not (self._shown or (self._shown is None and sys.stderr and sys.stderr.isatty())):
            return
        self._next, share = now + PERIOD, min(max(share, 1e-9), 1)
        left = (now - self._start) * (1 - share) / share
        estimate = f"{left:.0f} s left" if left < 600 else f"{left / 60:.0f} min left" if left < 6e5 else ""
        line = f"{self._label} [{'#' * int(WIDTH * share):.<{WIDTH}}] {share:4.0%} {estimate}"
        sys.stderr.write(f"\r{line:<{self._drawn}}")
        sys.stderr.flush()
        self._drawn = max(self._drawn, len(line))

    def close(self) -> None:
        if self._drawn:
            sys.stderr.write(f"\r{' ' * self._drawn}\r")
            sys.stderr.flush()

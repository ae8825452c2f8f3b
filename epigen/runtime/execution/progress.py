"""A progress bar for long runs, by tqdm. A short run does not import it, and without it there is no bar."""

import sys
import threading
import time
from typing import Any

#: Seconds before the bar appears.
DELAY = 0.5
_FORMAT = "{desc} [{bar:30}] {percentage:3.0f}% {remaining} left"


class Progress:
    """Draws on standard error. `shown=None` draws only on a terminal."""

    __slots__ = ("_bar", "_due", "_label", "_part", "_shown")

    def __init__(self, label: str, shown: bool | None) -> None:
        self._label = label
        self._shown = shown
        self._due = time.monotonic() + DELAY
        self._bar: Any = None
        self._part = 0, 1

    def enter_part(self, number: int, parts: int) -> None:
        """Take further updates as those of one among equal parts, which count from 0."""
        self._part = number, parts

    def update(self, fraction: float) -> None:
        fraction = (self._part[0] + min(max(fraction, 0), 1)) / self._part[1]
        if self._bar is not None:
            self._bar.update(max(fraction - self._bar.n, 0))
        elif time.monotonic() >= self._due:
            if self._shown or (self._shown is None and sys.stderr and sys.stderr.isatty()):
                self._bar = _new_bar(self._label, fraction)
            self._shown = False

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _new_bar(label: str, fraction: float) -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return None
    # tqdm's own class starts a thread and takes a lock between processes, both of which outlive the bar.
    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})
    return bar(desc=label, total=1, initial=fraction, miniters=0, leave=False, bar_format=_FORMAT)

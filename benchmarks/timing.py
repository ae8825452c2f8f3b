"""Timing, and the table that every benchmark prints."""

import math
import os
import subprocess
import sys
import time


def best(*calls, seconds=1.0):
    """Return the shortest time of each call. They take turns, so that a busy spell slows all alike."""
    repeats = []
    for call in calls:
        call()
        start = time.perf_counter()
        call()
        repeats.append(max(1, int(2e-3 / (time.perf_counter() - start))))
    times = [math.inf] * len(calls)
    end, rounds = time.perf_counter() + seconds, 0
    while rounds < 3 or time.perf_counter() < end:
        rounds += 1
        for i, (call, count) in enumerate(zip(calls, repeats, strict=True)):
            start = time.perf_counter()
            for _ in range(count):
                call()
            times[i] = min(times[i], (time.perf_counter() - start) / count)
    return times if len(calls) > 1 else times[0]


def timed(call):
    """Return what one call returns, and its time."""
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def in_new_process(code, **environment):
    """Return the numbers that a script prints."""
    done = subprocess.run(
        [sys.executable, "-c", code], env={**os.environ, **environment}, stdout=subprocess.PIPE, text=True, check=True
    )
    return [float(word) for word in done.stdout.splitlines()[-1].split()]


def duration(seconds):
    scale, unit = next(((s, u) for s, u in ((1, "s"), (1e-3, "ms")) if seconds >= s), (1e-6, "us"))
    return f"{seconds / scale:.3g} {unit}"


def report(what, ratio, detail="", at_least=None, at_most=None):
    target = f">= {at_least:g}" if at_least else f"<= {at_most:g}" if at_most else ""
    met = "" if not target else "met" if (ratio >= at_least if at_least else ratio <= at_most) else "MISSED"
    print(f"{what:<62} {ratio:8.2f} {target:<8} {met:<7} {detail}", flush=True)

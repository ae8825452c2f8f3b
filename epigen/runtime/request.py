"""The arguments of a run, checked and laid out for a kernel."""

import contextlib
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import ArgumentError, UnknownNameError, no_such
from .grids import as_profile, distinct, read_grid
from .groups import as_elements
from .ledger import PARKED_EXTRA, Entry, Summary
from .signature import Signature
from .stepping import Blend, age_steps, on_steps
from .table import Table, as_table

Array = NDArray[np.float64]
Values = Mapping[Any, ArrayLike]

RTOL = 1e-9
#: On a rectangle the error of any grid that fits in memory is larger than this.
RECTANGLE_RTOL = 1e-6
#: So small that error control is relative for any prevalence, and large enough to keep clear of underflow.
ATOL = 1e-250
MAX_STEPS = 100_000_000
#: Unless `dt` says otherwise, an adaptive step on a forced model is at most this share of the run.
FORCED_STEP = 1 / 64
_SUMMARY = re.compile(rf"({'|'.join(kind.name.lower() for kind in Summary)})\((.*)\)")


@dataclass
class Request:
    """`row` holds the inputs that all members share, and `varied` the others, by their place in it.

    On a grid, `profiles` holds the initial values that are arrays, with an axis for the nodes last.
    """

    times: Array
    shape: tuple[int, ...]
    row: list[float]
    varied: dict[int, Array]
    kept: Mapping[str, range]
    summarised: Mapping[str, range]
    tolerances: tuple[float, float, float]
    wide: bool
    states: int = 0
    nodes: tuple[int, ...] = ()
    held: tuple[int, ...] = ()
    profiles: dict[int, Array] = field(default_factory=dict)
    #: The nodes of each output: those held, or none if no output that is kept differs between them.
    span: tuple[int, ...] = ()
    tables: Mapping[str, Table] = field(default_factory=dict)
    #: The tables as the kernel reads them. A table's input is its place in here.
    segments: Array | None = None
    blend: Blend | None = None


@dataclass(frozen=True)
class Options:
    """The arguments that `simulate` and `sweep` share, besides the times."""

    parameters: Values | None
    initial: Values | None
    dt: ArrayLike | None
    rtol: float | None
    atol: float | None
    max_steps: int | None
    keep: Iterable[str] | str | None
    grid: Any


def read_request(signature: Signature, times: ArrayLike, options: Options, wide: bool) -> Request:
    moments = _times(times)
    given, tables = _named(signature, options)
    segments = _laid_out(tables, given) if tables else None
    span, grid, dt, blend = float(moments[-1] - moments[0]), options.grid, options.dt, None
    if signature.whole_steps and signature.axes:
        grid, dt = age_steps(
            signature, grid, dt if dt is None else _step(signature, dt, span), {**signature.values, **given}
        )
    given["dt"] = _step(signature, 1.0 if dt is None and signature.whole_steps else dt, span)
    if signature.whole_steps:
        moments, blend = on_steps(signature, moments, given["dt"])
    row = signature.row.copy()
    varied: dict[int, Array] = {}
    nodes = read_grid(signature, grid)
    profiles = {}
    for name in signature.states if nodes else ():
        if signature.axes[0].high[0] == math.inf and np.ndim(given.get(name, 0.0)) == 0 and given.get(name):
            raise ArgumentError(
                f'"{name}" cannot be the same at every age: its total would be infinite. Give an array.'
            )
        if not isinstance(value := given.get(name, 0.0), float):
            profile = as_profile(signature, name, value, nodes, wide)
            if not wide and (profile.ndim > 1 or not np.isfinite(profile).all()):
                raise ArgumentError(f'"{name}" must be one finite value for each node. For many runs use sweep.')
            profiles[signature.inputs[name]] = np.where(np.isnan(profile), np.inf, profile)
            given[name] = profile[..., 0] if profile.ndim > 1 else 0.0
    for name, value in given.items():
        place = signature.inputs[name]
        if name in signature.groups:
            elements = as_elements(signature, name, value, wide)
            given[name] = elements[..., 0] if elements.ndim > 1 else 0.0
            if elements.ndim > 1:
                varied.update(enumerate(np.moveaxis(np.where(np.isnan(elements), np.inf, elements), -1, 0), place))
            else:
                row[place : place + len(elements)] = elements.tolist()
        elif isinstance(value, float):
            if not math.isfinite(value) and place:
                raise ArgumentError(f'"{name}" must be a finite number, not {value}.')
            row[place] = value
        elif wide:
            # In the kernel NaN means "not given", so a member with a NaN is marked by infinity.
            varied[place] = np.where(np.isnan(value), np.inf, value) if name in signature.formulas else value
        else:
            raise ArgumentError(
                f'"{name}" has shape {value.shape}, and simulate takes numbers. For many runs use sweep.'
            )
    shape = _broadcast(given) if varied else ()
    kept, summarised = (
        {name: range(start, start + math.prod(signature.shape(name))) for name, start in names.items()}
        for names in _columns(signature, options.keep)
    )
    held = nodes and distinct(signature, nodes)
    outputs = held if kept.keys() - set(signature.scalars) else ()
    if nodes and summarised.keys() - set(signature.scalars):
        raise ArgumentError(
            "Peaks and final values are not kept on a grid. Keep the state, at the times that you need."
        )
    each = (
        rows(kept) * len(moments) * math.prod(outputs)
        + (len(profiles) + len(row) * bool(nodes)) * math.prod(nodes)
        + len(Summary) * rows(summarised)
        + len(Entry)
        + len(varied)
    )
    _check_memory(
        8 * math.prod(shape) * (each + (len(row) + PARKED_EXTRA) * (signature.scheme == "auto")), shape, len(moments)
    )
    return Request(
        moments,
        shape,
        row,
        varied,
        kept,
        summarised,
        _tolerances(signature, options),
        wide,
        len(signature.states),
        nodes,
        held,
        profiles,
        outputs,
        tables,
        segments,
        blend,
    )


def _laid_out(tables: Mapping[str, Table], given: dict[str, float | Array]) -> Array:
    """Return the tables one after another, each led by its number of segments, and put their places in `given`."""
    parts = [np.append(len(table.x) + 1, table.segments()) for table in tables.values()]
    given.update(zip(tables, accumulate(map(len, parts), initial=0.0), strict=False))
    return np.concatenate(parts)


def rows(columns: Mapping[str, range]) -> int:
    return sum(map(len, columns.values()))


def as_numbers(name: str, value: object) -> float | Array:
    if isinstance(value, float):
        return value
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ArgumentError(f'"{name}" must be a real number or an array of them, not {repr(value)[:60]}.') from None
    return array if array.ndim else float(array)


def _times(times: ArrayLike) -> Array:
    if isinstance(times, range | np.ndarray):
        count = len(times) if isinstance(times, range) else times.size
        _check_memory(16 * count, (), count)
    moments = as_numbers("times", times)
    if isinstance(moments, float) or moments.ndim != 1 or not len(moments):
        raise ArgumentError("times must list the output times, from the start on, such as numpy.linspace(0, 100, 101).")
    if not (math.isfinite(moments[-1] - moments[0]) and (moments[1:] >= moments[:-1]).all()):
        raise ArgumentError("times must be finite and in increasing order.")
    return moments.copy()


def _named(signature: Signature, options: Options) -> tuple[dict[str, float | Array], dict[str, Table]]:
    given, tables = {}, {}
    groups = (("parameter", options.parameters, signature.parameters), ("state", options.initial, signature.states))
    for kind, values, names in groups:
        if values is not None and not hasattr(values, "items"):
            raise ArgumentError(f'Give values by name, as in {{"{names[0] if names else "x"}": 1.0}}.')
        for key, value in values.items() if values is not None else ():
            if (name := str(key)) not in names:
                raise UnknownNameError(_misplaced(signature, name) or no_such(kind, name, names))
            if name in signature.tables:
                tables[name], value = as_table(name, value), 0.0
            elif isinstance(value, Table):
                raise ArgumentError(f'"{name}" takes numbers. For a Table, declare "table {name}(t)" in the model.')
            given[name] = as_numbers(name, value)
    missing = [name for name in signature.required if name not in given]
    for name in missing[:]:
        users = [state for state, names in signature.formulas.items() if name in names]
        if users and all(state in given for state in users):
            given[name] = 0.0
            tables.update({name: as_table(name, 0.0)} if name in signature.tables else {})
            missing.remove(name)
    if missing:
        argument = "initial" if missing[0] in signature.states else "parameters"
        raise ArgumentError(
            f'No value for {", ".join(missing[:20])}. Pass {argument}={{"{missing[0]}": ...}}, or set it in the model.'
        )
    return given, tables


def _misplaced(signature: Signature, name: str) -> str:
    if name in signature.definitions:
        return f'"{name}" is a definition, computed from other names. Set those, or replace it with Model.subs.'
    if name in signature.states:
        return f'"{name}" is a state. Give its starting value in "initial".'
    return f'"{name}" is a parameter. Give it in "parameters".' if name in signature.parameters else ""


def _step(signature: Signature, dt: ArrayLike | None, span: float) -> float | Array:
    if dt is None:
        if not signature.adaptive:
            raise ArgumentError(f'The scheme "{signature.scheme}" takes fixed steps: give dt.')
        return span * FORCED_STEP if signature.forced else math.inf
    step = as_numbers("dt", dt)
    least, most = (step, step) if isinstance(step, float) else (step.min(initial=math.inf), step.max(initial=0))
    if not (least > 0 and (signature.adaptive or most < math.inf)):
        raise ArgumentError("dt must be positive and finite.")
    if span > 1e15 * least:
        raise ArgumentError(f"dt = {least:g} would take {span / least:.1e} steps, and the limit is 1e15.")
    return step


def _broadcast(given: Mapping[str, float | Array]) -> tuple[int, ...]:
    shapes = {name: value.shape for name, value in given.items() if not isinstance(value, float)}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ArgumentError(
            f"These shapes do not broadcast: {listed}. For a grid of values use a[:, None] and b."
        ) from None


def _columns(signature: Signature, keep: Iterable[str] | str | None) -> tuple[Mapping[str, int], Mapping[str, int]]:
    if keep is None:
        return signature.columns, {}
    kept: dict[str, int] = {}
    summarised: dict[str, int] = {}
    for entry in map(str, keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [str(keep)]:
        name = match[2].strip() if (match := _SUMMARY.fullmatch(entry)) else entry
        if name not in signature.columns:
            advice = 'Each entry of keep is like "I", "peak(I)", "peak_time(I)" or "final(I)".'
            raise UnknownNameError(f"{no_such('state or definition', name, signature.columns)} {advice}")
        (summarised if match else kept)[name] = signature.columns[name]
    return kept, summarised


def _tolerances(signature: Signature, options: Options) -> tuple[float, float, float]:
    given = {"rtol": options.rtol, "atol": options.atol, "max_steps": options.max_steps}
    values: list[float] = [RTOL if len(signature.axes) < 2 else RECTANGLE_RTOL, ATOL, MAX_STEPS]
    for i, (name, value) in enumerate(given.items()):
        if value is not None:
            if not signature.adaptive:
                raise ArgumentError(f'{name} is for adaptive schemes, and "{signature.scheme}" takes fixed steps.')
            number = as_numbers(name, value)
            if not (isinstance(number, float) and 0 <= number < (1 if name == "rtol" else math.inf)):
                raise ArgumentError(f"{name} must be one finite number, not negative{', below 1' * (name == 'rtol')}.")
            values[i] = number
    return max(values[0], 1e-16), max(values[1], 1e-290), values[2]


def _check_memory(size: int, shape: tuple[int, ...], times: int) -> None:
    if size > 1 << 26 and size > (free := _free_memory()):
        raise ArgumentError(
            f"The output of {math.prod(shape):,} run(s) at {times:,} times needs {size / 1e9:,.1f} GB, and "
            f'{free / 1e9:,.1f} GB are free. Ask for fewer times, or for less, as with keep=["I"] or keep=["peak(I)"].'
        )


def check_working_memory(size: int) -> None:
    if size > 1 << 26 and size > (free := _free_memory()):
        raise ArgumentError(f"This run needs {size / 1e9:,.1f} GB to work in, and {free / 1e9:,.1f} GB are free.")


def _free_memory() -> float:
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file, pattern, unit in (
        ("/proc/meminfo", r"MemAvailable: *(\d+)", 1024),
        ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),
        ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
    ):
        with contextlib.suppress(OSError):
            limits += [unit * int(number) for number in re.findall(pattern, Path(file).read_text())]
    return min(limits)

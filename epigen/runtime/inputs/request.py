"""The arguments of a run, checked and laid out for a kernel."""

import math
from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import ArgumentError, UnknownNameError, no_such, no_value
from ..abi import PARKED_EXTRA, Entry, Summary
from ..memory import SMALL, check_output
from ..signature import Columns, Signature
from .grids import as_profile, distinct, read_grid
from .groups import as_elements
from .selection import select
from .stepping import Blend, age_steps, on_steps
from .table import Table, as_table
from .values import as_numbers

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
#: Up to this many times, Python checks their order sooner than numpy does.
FEW_TIMES = 64


@dataclass(slots=True)
class Request:
    """`row` holds the inputs that all members share, and `varied` the others, by their place in it.

    On a grid, `profiles` holds the initial values that are arrays, with an axis for the nodes last.
    """

    times: Array
    shape: tuple[int, ...]
    row: "array[float]"
    varied: dict[int, Array]
    kept: Columns
    summarised: Columns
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


@dataclass(slots=True)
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
    kept, summarised = select(signature, options.keep)
    tolerances = _tolerances(signature, options)
    request = Request(moments, (), signature.row[:], {}, kept, summarised, tolerances, wide, len(signature.states))
    if tables:
        request.tables, request.segments = tables, _laid_out(tables, given)
    span, grid, dt = moments.item(-1) - moments.item(0), options.grid, options.dt
    if signature.whole_steps:
        if signature.axes:
            asked = dt if dt is None else _step(signature, dt, span)
            grid, dt = age_steps(signature, grid, asked, {**signature.values, **given})
        given["dt"] = _step(signature, 1.0 if dt is None else dt, span)
        request.times, request.blend = on_steps(signature, moments, given["dt"])
    else:
        given["dt"] = _step(signature, dt, span)
    if signature.axes or grid is not None:
        _place_on_grid(signature, request, grid, given)
    _place_inputs(signature, request, given)
    if wide or request.nodes or len(moments) * len(kept.places) > SMALL // 8:
        _check_size(signature, request)
    return request


def _place_on_grid(signature: Signature, request: Request, grid: Any, given: dict[str, float | Array]) -> None:
    """Give the request its nodes, and move the initial values that are arrays from `given` into it."""
    request.nodes = read_grid(signature, grid)
    request.held = distinct(signature, request.nodes)
    request.span = request.held if request.kept.keys() - set(signature.scalars) else ()
    if request.summarised.keys() - set(signature.scalars):
        raise ArgumentError(
            "Peaks and final values are not kept on a grid. Keep the state, at the times that you need."
        )
    for name in signature.states:
        value = given.get(name, 0.0)
        if not isinstance(value, float):
            profile = as_profile(signature, name, value, request.nodes, request.wide)
            if not request.wide and (profile.ndim > 1 or not np.isfinite(profile).all()):
                raise ArgumentError(f'"{name}" must be one finite value for each node. For many runs use sweep.')
            request.profiles[signature.inputs[name]] = np.where(np.isnan(profile), np.inf, profile)
            given[name] = profile[..., 0] if profile.ndim > 1 else 0.0
        elif value and signature.axes[0].high[0] == math.inf:
            raise ArgumentError(
                f'"{name}" cannot be the same at every age: its total would be infinite. Give an array.'
            )


def _place_inputs(signature: Signature, request: Request, given: dict[str, float | Array]) -> None:
    """Put each value into the row that members share, or among those that vary."""
    row, varied = request.row, request.varied
    for name, value in given.items():
        place = signature.inputs[name]
        if name in signature.groups:
            elements = as_elements(signature, name, value, request.wide)
            given[name] = elements[..., 0] if elements.ndim > 1 else 0.0
            if elements.ndim > 1:
                varied.update(enumerate(np.moveaxis(np.where(np.isnan(elements), np.inf, elements), -1, 0), place))
            else:
                row[place : place + len(elements)] = array("d", elements.tobytes())
        elif isinstance(value, float):
            if place and not math.isfinite(value):
                raise ArgumentError(f'"{name}" must be a finite number, not {value}.')
            row[place] = value
        elif request.wide:
            # In the kernel NaN means "not given", so a member with a NaN is marked by infinity.
            varied[place] = np.where(np.isnan(value), np.inf, value) if name in signature.formulas else value
        else:
            raise ArgumentError(
                f'"{name}" has shape {value.shape}, and simulate takes numbers. For many runs use sweep.'
            )
    if varied:
        request.shape = _broadcast(given)


def _check_size(signature: Signature, request: Request) -> None:
    outputs = len(request.kept.places) * len(request.times) * math.prod(request.span)
    outputs += len(Summary) * len(request.summarised.places) + len(Entry)
    inputs = (len(request.profiles) + len(request.row) * bool(request.nodes)) * math.prod(request.nodes)
    parked = (len(request.row) + PARKED_EXTRA) * (signature.scheme == "auto")
    each = outputs + inputs + len(request.varied) + parked
    check_output(8 * math.prod(request.shape) * each, request.shape, len(request.times))


def _laid_out(tables: Mapping[str, Table], given: dict[str, float | Array]) -> Array:
    """Return the tables one after another, each led by its number of segments, and put their places in `given`."""
    parts = [np.append(len(table.x) + 1, table.segments()) for table in tables.values()]
    given.update(zip(tables, accumulate(map(len, parts), initial=0.0), strict=False))
    return np.concatenate(parts)


def _times(times: ArrayLike) -> Array:
    count = times.size if isinstance(times, np.ndarray) else len(times) if isinstance(times, range) else 0
    if count > SMALL // 16:
        check_output(16 * count, (), count)
    moments = as_numbers("times", times)
    if isinstance(moments, float) or moments.ndim != 1 or not len(moments):
        raise ArgumentError("times must list the output times, from the start on, such as numpy.linspace(0, 100, 101).")
    if len(moments) <= FEW_TIMES:
        few = moments.tolist()
        ordered = few == sorted(few) and not math.isnan(sum(few))
    else:
        ordered = (moments[1:] >= moments[:-1]).all()
    if not (ordered and math.isfinite(moments.item(-1) - moments.item(0))):
        raise ArgumentError("times must be finite and in increasing order.")
    return moments.copy()


def _named(signature: Signature, options: Options) -> tuple[dict[str, float | Array], dict[str, Table]]:
    if options.parameters is None and options.initial is None and not signature.required:
        return {}, {}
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
        raise ArgumentError(f'{no_value(missing)} Pass {argument}={{"{missing[0]}": ...}}, or set it in the model.')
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


def _tolerances(signature: Signature, options: Options) -> tuple[float, float, float]:
    rtol, atol, steps = options.rtol, options.atol, options.max_steps
    usual = RTOL if len(signature.axes) < 2 else RECTANGLE_RTOL
    return (
        usual if rtol is None else max(_control(signature, "rtol", rtol, 1), 1e-16),
        ATOL if atol is None else max(_control(signature, "atol", atol, math.inf), 1e-290),
        MAX_STEPS if steps is None else _control(signature, "max_steps", steps, math.inf),
    )


def _control(signature: Signature, name: str, value: object, limit: float) -> float:
    if not signature.adaptive:
        raise ArgumentError(f'{name} is for adaptive schemes, and "{signature.scheme}" takes fixed steps.')
    number = as_numbers(name, value)
    if not (isinstance(number, float) and 0 <= number < limit):
        raise ArgumentError(f"{name} must be one finite number, not negative{', below 1' * (limit == 1)}.")
    return number

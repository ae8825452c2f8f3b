"""A sweep over named sets of values. Each is read as a sweep of its own would be, and then they are stacked.

So a scenario keeps the points of its own tables, at which steps are cut, and the random numbers of a plain sweep.
"""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import ArgumentError, UnknownNameError, no_such
from ..signature import Signature
from .arguments import wrong
from .request import (
    Options,
    Request,
    Times,
    Values,
    blank_request,
    broadcast,
    check_size,
    in_first_stages,
    place_streams,
    place_values,
    sorted_values,
)
from .table import Table, pack_tables
from .values import Array, Shape


def read_scenarios(signature: Signature, times: Times, options: Options, scenarios: object) -> Request:
    """Return the request of a sweep whose first axis holds the scenarios."""
    sets = _named_sets(scenarios)
    blank = blank_request(signature, times, options, wide=True)
    parameters, initial = sorted_values(signature, options.parameters, options.initial)
    parts = {}
    for name, values in sets.items():
        parts[name] = part = replace(blank, row=blank.row[:], varied={}, profiles={}, tables={})
        try:
            own_parameters, own_initial = _split(signature, values)
            own = replace(options, parameters=parameters | own_parameters, initial=initial | own_initial)
            place_values(signature, part, own)
        except ArgumentError as error:
            raise type(error)(f'In the scenario "{name[:100]}": {error}') from None
    _check_same_grid(parts)
    shape = broadcast({f'"{name[:100]}"': part.shape for name, part in parts.items() if part.shape})
    check_size(signature, replace(parts[next(iter(parts))], shape=(len(parts), *shape)))
    request = _stacked(signature, list(parts.values()), shape)
    place_streams(signature, request, options)
    request.scenarios, request.shape = tuple(parts), (len(parts), *request.shape)
    check_size(signature, request)
    return request


def _named_sets(scenarios: object) -> dict[str, Values]:
    if not (isinstance(scenarios, Mapping) and scenarios):
        raise wrong("scenarios", 'sets of values by name, as in {"baseline": {}, "lockdown": {"beta": 0.2}}', scenarios)
    sets: dict[str, Values] = {}
    for key, values in scenarios.items():
        if (name := str(key)) in sets:
            raise ArgumentError(f'Two scenarios are named "{name[:100]}".')
        if not hasattr(values, "items"):
            raise wrong(f'The scenario "{name[:100]}"', 'values by name, as in {"beta": 0.2}, or {} for none', values)
        sets[name] = values
    return sets


def _split(signature: Signature, values: Values) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the parameters and the initial values of a scenario, in which a state is named I or I(0)."""
    parameters: dict[str, Any] = {}
    initial: dict[str, Any] = {}
    states = (*signature.states, *signature.stages)
    for key, value in values.items():
        name = str(key)
        if (state := name.removesuffix("(0)")) in states:
            if state in initial:
                raise ArgumentError(f'"{state}" and "{state}(0)" are the same initial value. Give one of them.')
            initial[state] = value
        elif name in (*signature.parameters, *signature.definitions, *signature.ignored):
            parameters[name] = value
        else:
            known = (*signature.parameters, *(f"{x}(0)" if state != name else x for x in states))
            raise UnknownNameError(no_such("parameter or state", name, known))
    return parameters, in_first_stages(signature, initial)


def _check_same_grid(parts: Mapping[str, Request]) -> None:
    """With age, the parameters at its ends decide the nodes, or else the steps at which a kernel reports."""
    (first_name, first), *others = parts.items()
    for name, part in others:
        is_between_steps = first.interpolation or part.interpolation
        if part.nodes != first.nodes or (is_between_steps and part.row[0] != first.row[0]):
            raise ArgumentError(
                f'The scenarios "{first_name[:100]}" and "{name[:100]}" have different grids of age. '
                "Give grid without dt, and times that are whole steps of both, or run them apart."
            )


def _stacked(signature: Signature, parts: Sequence[Request], shape: Shape) -> Request:
    """Return a request of the shape of one scenario, in which the inputs that differ have a further, first axis."""
    request = replace(parts[0], shape=shape, varied={}, profiles={}, tables={})
    if signature.tables:
        _join_tables(signature, request, parts)
    for name, start in signature.inputs.items():
        places = range(start, start + signature.size(name))
        inputs = [np.array([part.varied.get(place, part.row[place]) for place in places]) for part in parts]
        if any(start in part.profiles for part in parts):
            # A field without a profile is uniform, or NaN where it comes from its formula.
            profiles = [
                np.array([part.profiles[place] for place in places]) if start in part.profiles else uniform[..., None]
                for part, uniform in zip(parts, inputs, strict=True)
            ]
            joined = _joined(profiles, len(shape) + 1)
            request.profiles.update(zip(places, joined, strict=True))
            joined = joined[..., 0]
        else:
            joined = _joined(inputs, len(shape))
        if joined.ndim > 1:
            request.varied.update(zip(places, joined, strict=True))
    return request


def _joined(arrays: Sequence[Array], rank: int) -> Array:
    """Return the arrays of each scenario as one. Each has an axis of elements, and then at most `rank` axes.

    If they differ, the scenarios follow the elements, and then all those axes.
    """
    if _are_equal(arrays):
        return arrays[0]
    padded = [each.reshape(len(each), *[1] * (rank + 1 - each.ndim), *each.shape[1:]) for each in arrays]
    return np.stack(np.broadcast_arrays(*padded), axis=1)


def _join_tables(signature: Signature, request: Request, parts: Sequence[Request]) -> None:
    """Give a request the tables of all scenarios, each name's once if they share them, and point their inputs there."""
    packs = []
    for name in signature.tables:
        each = [part.tables[name] for part in parts]
        distinct = each[:1] if all(all(map(_is_same_table, own, each[0])) for own in each) else each
        request.tables[name] = [table for own in distinct for table in own]
        packs += [(name, own, [parts[k]] if len(distinct) > 1 else parts) for k, own in enumerate(distinct)]
    request.segments, offsets = pack_tables([tables for _, tables, _ in packs])
    for (name, _, users), starts in zip(packs, offsets, strict=True):
        for part in users:
            part.row[signature.inputs[name] : signature.inputs[name] + len(starts)] = array("d", starts)


def _is_same_table(a: Table, b: Table) -> bool:
    return a is b or (a.kind == b.kind and a.origin == b.origin and _are_equal([a.x, b.x]) and _are_equal([a.y, b.y]))


def _are_equal(arrays: Sequence[Array]) -> bool:
    """Bytes tell -0 from 0, and take NaN for NaN."""
    return all(each.shape == arrays[0].shape and each.tobytes() == arrays[0].tobytes() for each in arrays[1:])

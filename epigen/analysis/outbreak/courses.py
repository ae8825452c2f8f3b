"""The course of each state and parameter of a model in a result, with the axes members, times and groups."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from epigen.analysis.groups.arrays import Array, ArrayModel, GroupScope
from epigen.errors import AnalysisError, ArgumentError
from epigen.runtime.inputs.arguments import wrong
from epigen.system import System, T

#: An event this close to an output, against the time, is at that output, which shows the state after it.
SAME_MOMENT = 4 * np.finfo(float).eps


def bare_model(system: System, tables: Mapping[str, Any]) -> ArrayModel:
    """Return what evaluates a system's expressions with some tables. The other values are the caller's to put in."""
    bare = System(
        system.name, system.states, system.parameters, {},
        dimensions=system.dimensions, domains=system.domains, tables=system.tables,
    )  # fmt: skip
    return ArrayModel(bare, {**{x.name: 0.0 for x in (*system.states, *system.parameters)}, **tables})


class Courses:
    """An axis along which nothing changes may have length 1. A table is an array of tables."""

    def __init__(self, system: System, result: Any) -> None:
        if not all(hasattr(result, name) for name in ("t", "shape", "states", "parameters")):
            raise wrong("result", "what simulate or sweep returned", result)
        self.system, self.result = system, result
        self.times, self.count = np.asarray(result.t, float), math.prod(result.shape)
        missing = [x.name for x in system.states if x.name not in result.states]
        missing += [x.name for x in system.parameters if x.name not in result.parameters]
        if missing:
            raise self._foreign(f'it has no "{missing[0]}"')
        # The states that epigen adds to a run have names that no model could have.
        for name in (name for name in result.states if name.isidentifier() and name not in system.symbols):
            raise self._foreign(f'it has the state "{name}"')

    def _foreign(self, sign: str) -> ArgumentError:
        return ArgumentError(f"The result is of another model than {self.system.name}: {sign}.")

    def _by_member(self, x: sp.Symbol, values: Array, steps: tuple[int, ...] = ()) -> Array:
        """Return the values of an output, or of an input if there are no `steps`, with one axis of members."""
        own = (*steps, *self.system.shape(x))
        ensemble = values.shape[: values.ndim - len(own)]
        if values.shape[len(ensemble) :] != own or len(ensemble) > len(self.result.shape):
            raise self._foreign(f'its "{x}" has other groups')
        whole = np.broadcast_to(values, (*self.result.shape, *own)) if ensemble else values
        return whole.reshape(self.count if ensemble else 1, *steps or (1,), *self.system.shape(x))

    def initial(self, x: sp.Symbol) -> Array:
        """Return the value of a parameter at the start."""
        return self._by_member(
            x, np.asarray(self.result.parameters[x.name], object if x in self.system.tables else float)
        )

    def output(self, x: sp.Symbol) -> Array | None:
        """Return a state, or a parameter that an output follows, if that was kept."""
        copies = [name.name for name, value in self.system.expansions.items() if value == x]
        copies = [name for name in copies if self.system.shape(self.system.symbols[name]) == self.system.shape(x)]
        for name in (x.name if x in self.system.states else f"{x}(t)", *copies):
            if name in self.result:
                return self._by_member(x, np.asarray(self.result[name]), self.times.shape)
        return None

    @cached_property
    def changed(self) -> list[sp.Symbol]:
        """The parameters that events change."""
        return [x for x in self.system.parameters if x in self.system.changed_by_events]

    @property
    def constants(self) -> dict[sp.Symbol, sp.Expr]:
        """The parameters that are one number in all groups and members, and at all times."""
        values = {x: self.initial(x) for x in self.system.parameters if x not in (*self.changed, *self.system.tables)}
        same = {x: float(v.flat[0]) for x, v in values.items() if v.size and (v == v.flat[0]).all()}
        return {x: sp.Rational(repr(value)) for x, value in same.items() if math.isfinite(value)}

    def of(self, names: Iterable[sp.Symbol]) -> dict[sp.Symbol, Array]:
        found = {x: self.output(x) if x in (*self.system.states, *self.changed) else self.initial(x) for x in names}
        if lost := [x.name for x in self.system.states if x in found and found[x] is None]:
            needed = ", ".join(f'"{x}"' for x in self.system.states if x in found)
            raise ArgumentError(f'Rt needs "{lost[0]}", which the result did not keep. Run with keep=[{needed}, ...].')
        return {x: self._replayed(x) if course is None else course for x, course in found.items()}

    # ---- Parameters that events change, and that no output follows

    def _replayed(self, x: sp.Symbol) -> Array:
        """Return the course of a parameter, from the log of the events."""
        values, courses = self._history[0][x], self._history[1]
        if np.isnan(values[courses[~np.ravel(self.result.failed)]]).any():
            own = f"[{', '.join(map(str, self.system.indices[x]))}]" if x in self.system.indices else ""
            way = f'Define "{x}_now{own} = {x}{own}" in the model, and keep it' if own else f'Keep "{x}(t)"'
            raise AnalysisError(f'An event sets "{x}" from the states, and the result lacks its course. {way}.')
        return np.asarray(values[courses])

    @cached_property
    def _history(self) -> tuple[dict[sp.Symbol, Array], Array]:
        """The values that the changed parameters took, and which of them hold for each member and time.

        A value that came from the states, which are not known just before an event, is NaN.
        """
        system, shape = self.system, self.result.shape
        versions = {
            x: list(np.broadcast_to(self.initial(x)[:, 0], (self.count, *system.shape(x)))) for x in self.changed
        }
        courses = np.repeat(np.arange(self.count)[:, None], len(self.times), axis=1)
        latest, firings = np.arange(self.count), dict[tuple[int, int], list[tuple[int, float]]]()
        counts = np.zeros(self.count, int)
        numbers = {k for k, event in enumerate(system.events) if not event.changes.keys().isdisjoint(self.changed)}
        for firing in self.result.events:
            if firing.number in numbers:
                member = int(np.ravel_multi_index(firing.member, shape)) if shape else 0
                firings.setdefault((counts[member], firing.number), []).append((member, firing.t))
                counts[member] += 1
        # The members for which the same event is the first to fire, the second and so on, are taken together.
        for (_, number), fired in sorted(firings.items()):
            members, moments = (np.array(column) for column in zip(*fired, strict=True))
            before = {x: np.array([versions[x][k] for k in latest[members]]) for x in self.changed}
            latest[members] = len(versions[self.changed[0]]) + np.arange(len(members))
            for x, values in (before | self._assigned(number, members, moments, before)).items():
                versions[x] += list(values)
            later = self.times >= (moments - SAME_MOMENT * np.abs(moments))[:, None]
            courses[members] = np.where(later, latest[members, None], courses[members])
        return {x: np.array(values) for x, values in versions.items()}, courses

    def _assigned(
        self, number: int, members: Array, moments: Array, before: Mapping[sp.Symbol, Array]
    ) -> dict[sp.Symbol, Array]:
        """Return what an event gives to parameters, in some members."""
        system, model = self.system, bare_model(self.system, {})
        inputs = {x: self.initial(x)[:, 0] for x in system.parameters if x not in system.tables}
        known = {x: values[members % len(values)] for x, values in inputs.items()} | dict(before) | {T: moments}
        scope = GroupScope(model, model.fixed | {x: model.all_axes(x, values) for x, values in known.items()})
        formulas = {x: system.expand(v) for x, v in system.events[number].changes.items() if x in before}
        return {
            x: np.broadcast_to(
                model.own_axes(x, np.nan if value.has(*system.states, *system.tables) else scope(value)),
                before[x].shape,
            )
            for x, value in formulas.items()
        }

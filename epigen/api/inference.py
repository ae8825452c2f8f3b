"""The part of `Model` that meets data."""

from dataclasses import fields
from typing import Any

from epigen.api.loading import SchemeLike, find_method
from epigen.errors import ArgumentError, no_such
from epigen.inference.likelihood.likelihood import Likelihood
from epigen.inference.likelihood.problem import read_problem
from epigen.runtime.inputs.spreadsheets import Options
from epigen.system import Named, System

_OF_RUNS = ("dt", "rtol", "atol", "max_steps", "grid")
_OF_FILES = tuple(field.name for field in fields(Options) if field.name not in ("start", "total", "labels"))


class Inference:
    system: System

    def likelihood(self, data: Any, estimate: Any, values: Named | None = None, time: str | None = None, start: Any = None, *, scheme: SchemeLike = "auto", **options: Any) -> Likelihood:
        for name in options.keys() - {*_OF_RUNS, *_OF_FILES}:
            raise ArgumentError(no_such("option", name, (*_OF_RUNS, *_OF_FILES)))
        reading = Options(**{name: options.pop(name) for name in _OF_FILES if name in options})
        return Likelihood(read_problem(self.system, data, estimate, values, time, start, reading, find_method(scheme), options))

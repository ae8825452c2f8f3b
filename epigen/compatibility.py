"""The import paths of earlier releases, and the migration of the models that they pickled."""

import importlib
import importlib.util
import sys
from collections.abc import Mapping
from functools import partial
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

from epigen.system import Age, Boundary, Flow, Index, Space, System, Time

#: Where each module is now.
MOVED = {
    "epigen.algebra.intervals": "epigen.algebra.proofs.intervals",
    "epigen.algebra.verdict": "epigen.algebra.proofs.verdict",
    "epigen.analysis.spectrum": "epigen.analysis.stability.spectrum",
    "epigen.loading": "epigen.api.loading",
    "epigen.model": "epigen.api.model",
    "epigen.pipeline": __name__,
    "epigen.runtime.result": "epigen.runtime.output.result",
    "epigen.runtime.spreadsheets": "epigen.runtime.inputs.spreadsheets",
    "epigen.runtime.table": "epigen.runtime.inputs.table",
    "epigen.scheme": "epigen.api.scheme",
    "epigen.schemes.draft": "epigen.step.builder",
    "epigen.schemes.tableau": "epigen.schemes.explicit.tableau",
    "epigen.showcase": "epigen.cli.showcase",
    "epigen.system.age": __name__,
    "epigen.system.space": __name__,
    "epigen.system.strata": __name__,
}
#: For each module, what its names are called now.
RENAMED = {
    "epigen.algebra.functions": {
        "OverAge": "DomainIntegral",
        "Ratio": "SafeDivide",
        "Size": "Abs",
        "Total": "IndexSum",
    },
    "epigen.schemes.draft": {"Draft": "StepBuilder"},
    "epigen.system.age": {"AgedSystem": "PickledAgeSystem"},
    "epigen.system.space": {"Axis": "PickledRecord", "End": "PickledRecord", "SpatialSystem": "PickledSystem"},
    "epigen.system.strata": {"StratifiedSystem": "PickledSystem"},
}


def install() -> None:
    """Make the old paths importable. None of them is imported until it is asked for."""
    sys.meta_path.append(_MovedModules())
    for package in {name.rpartition(".")[0] for name in MOVED}:
        vars(importlib.import_module(package)).setdefault("__getattr__", partial(_submodule, package))
    for name in RENAMED.keys() - MOVED.keys():
        _add_old_names(importlib.import_module(name))
    vars(importlib.import_module("epigen.system.records"))["System"] = PickledSystem


def _submodule(package: str, name: str) -> ModuleType:
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")


def _add_old_names(module: ModuleType) -> None:
    vars(module).update({old: getattr(module, new) for old, new in RENAMED.get(module.__name__, {}).items()})


class _MovedModules:
    """Finds and loads a module under its old name, as a namespace that holds the objects of the new one."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        present = vars(importlib.import_module(MOVED[module.__name__]))
        vars(module).update({name: value for name, value in present.items() if not name.startswith("__")})
        _add_old_names(module)

    def get_code(self, name: str) -> CodeType:
        """Return what `python -m` runs."""
        spec: Any = importlib.util.find_spec(MOVED[name])
        return spec.loader.get_code(spec.name)  # type: ignore[no-any-return]


def emit(model: System, method: Any) -> Any:
    """`toolchain.pipeline.emit`, with the names that its parameters had."""
    from epigen.toolchain import pipeline

    return pipeline.emit(model, method)


# ---- A model was pickled as its system, which had a class for each kind of model


class PickledRecord:
    """The attributes of a record whose class is gone."""


class PickledSystem:
    """Becomes a `System` as it is unpickled."""

    axis: type[Space | Age] = Space

    def __setstate__(self, old: Mapping[str, Any]) -> None:
        vars(self).update(vars(_migrated(old, self.axis)))
        self.__class__ = System  # type: ignore[assignment]


class PickledAgeSystem(PickledSystem):
    axis = Age


def _migrated(old: Mapping[str, Any], axis: type[Space | Age]) -> System:
    kept = "name states parameters equations definitions defaults initial bounds signed events description tables"
    axes = tuple(axis(**vars(record)) for record in old.get("axes", ()))
    coordinates = tuple(axis.coordinate for axis in axes)
    return System(
        **{name: old[name] for name in (*kept.split(), "histories")},
        flows=tuple(Flow.between(**vars(flow)) for flow in old["flows"]),
        time=Time.DISCRETE if old["discrete"] else Time.CONTINUOUS,
        dimensions=(*(Index(*pair) for pair in old.get("extents", {}).items()), *axes),
        domains=dict.fromkeys(old["states"], coordinates) if axes else old.get("indices", {}),
        boundaries=tuple(Boundary(e.coordinate, e.side, e.state, e.held, e.value) for e in old.get("ends", ())),
    )

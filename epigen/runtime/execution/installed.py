"""The kernels and the signature of an exported package."""

import importlib
import importlib.resources
import json
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

from ..signature import Extent, IndexRange, Signature


@dataclass(frozen=True)
class InstalledKernel:
    package: str
    name: str
    max_wide_nodes: int

    @property
    def scheme(self) -> str:
        return self.name.removeprefix("kernel_")

    @property
    def source(self) -> str:
        return _read(self.package, f"{self.name}.pyx")

    @cached_property
    def module(self) -> ModuleType:
        return importlib.import_module(f"{self.package}.{self.name}")

    @cached_property
    def wide_module(self) -> ModuleType:
        return importlib.import_module(f"{self.package}.{self.name}_wide")

    @cached_property
    def driver(self) -> ModuleType:
        return importlib.import_module(f"{self.package}.driver")

    def __reduce__(self) -> tuple[object, ...]:
        return InstalledKernel, (self.package, self.name, self.max_wide_nodes)


def _read(package: str, name: str) -> str:
    return importlib.resources.files(package).joinpath(name).read_text(encoding="utf-8")


def read_signature(package: str) -> Signature:
    fields = json.loads(_read(package, "signature.json"))
    fields["axes"] = [Extent(*axis) for axis in fields["axes"]]
    fields["indices"] = [IndexRange(*index) for index in fields["indices"]]
    return Signature(**{name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()})  # type: ignore[arg-type]

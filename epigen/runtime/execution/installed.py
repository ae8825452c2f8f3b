"""The kernels and the signature of an exported package."""

import importlib
import importlib.resources
import json
from dataclasses import dataclass
from types import ModuleType

from ..signature import Extent, IndexRange, Signature


@dataclass(frozen=True)
class InstalledKernel:
    package: str
    name: str

    @property
    def scheme(self) -> str:
        return self.name.removeprefix("kernel_")

    @property
    def source(self) -> str:
        return _read(self.package, f"{self.name}.pyx")

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(f"{self.package}.{self.name}")


def _read(package: str, name: str) -> str:
    return importlib.resources.files(package).joinpath(name).read_text(encoding="utf-8")


def read_signature(package: str) -> Signature:
    fields = json.loads(_read(package, "signature.json"))
    fields["axes"] = [Extent(*axis) for axis in fields["axes"]]
    fields["indices"] = [IndexRange(*index) for index in fields["indices"]]
    return Signature(**{name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()})  # type: ignore[arg-type]

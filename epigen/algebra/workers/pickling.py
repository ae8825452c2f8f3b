"""Work as bytes for a worker, and its outcome as bytes for the caller.

cloudpickle sends closures. Three things are added, so that the worker sees what the caller sees:

- The user's own functions, classes and modules go by value. Importing them would run them again, and would miss
  whatever has changed since the caller did so.
- Expressions are rebuilt as they stand. sympy would evaluate them anew, which is slow and can change them.
- The user's functions and classes come back as themselves, and not as copies.
"""

import copyreg
import io
import pickle
import sys
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NoReturn

import cloudpickle
import sympy as sp
from sympy.core.function import Application
from sympy.functions.elementary.piecewise import ExprCondPair

from epigen.algebra.workers.messages import NotSentError

#: Packages that are never the user's own, even if they are run from a checkout.
_LIBRARIES = {*sys.stdlib_module_names, "epigen", "flint", "mpmath", "numpy", "scipy", "sympy"}
#: The expressions whose constructors evaluate.
_EVALUATED = (sp.Add, sp.Mul, sp.Pow, sp.Rel, Application, ExprCondPair)

#: For classes whose own pickles are made for storage, a quicker reduction that keeps what work on them needs.
REDUCERS: dict[type, Callable[[Any], tuple[Any, ...]]] = {}


def dump_work(work: Callable[[], object], lean: bool) -> tuple[bytes, list[object]]:
    """Return the pickled work, and the user's functions and classes in it.

    `lean` leaves out what may not pickle and is seldom needed: cached properties, and the user's functions.
    """
    pickler = _WorkPickler(file := io.BytesIO(), lean)
    try:
        # The list is full by the time that it is reached.
        pickler.dump((work, pickler.users_own))
    except Exception as error:  # noqa: BLE001  # Any object's `__reduce__` may raise anything.
        raise NotSentError(f"{error}.") from None
    return file.getvalue(), pickler.users_own


def load_work(data: bytes) -> tuple[Callable[[], object], list[object]]:
    """Return the work, and the copies of the user's functions and classes."""
    try:
        return pickle.loads(data)  # type: ignore[no-any-return]
    except Exception as error:  # noqa: BLE001
        raise NotSentError(f"{error}.") from None


def dump_outcome(outcome: object, users_own: Sequence[object]) -> bytes:
    places = {id(copy): place for place, copy in enumerate(users_own)}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> int | None:
            return places.get(id(value))

    Pickler(file := io.BytesIO()).dump(outcome)
    return file.getvalue()


def load_outcome(data: bytes, users_own: Sequence[object]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return users_own[place]

    return Unpickler(io.BytesIO(data)).load()


def is_users_module(name: str | None) -> bool:
    """Return whether a module is a script or a file of the user's, as opposed to part of an installed library."""
    if name is None or name == "__main__":
        return True
    package = name.partition(".")[0]
    if package in _LIBRARIES:
        return False
    file = getattr(sys.modules.get(name), "__file__", None)
    return isinstance(file, str) and file.endswith(".py") and not _is_installed(file, name.count("."))


@cache
def _is_installed(file: str, depth: int) -> bool:
    path = Path(file)
    folders = path.parents[: depth + 1 + (path.stem == "__init__")]
    if folders[-1] == Path(pickle.__file__).parent or {"site-packages", "dist-packages"} & set(path.parts):
        return True
    # `pip install --target` leaves its records in a folder of any name.
    return any(folders[-1].glob("*.dist-info"))


class _WorkPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, lean: bool) -> None:
        super().__init__(file)
        self.lean = lean
        self.users_own: list[object] = []

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _EVALUATED):
            return sp.Basic.__new__, (type(value), *value._args), _attributes(value)
        if type(value) in copyreg.dispatch_table:
            # Among these are sympy's undefined functions, which are classes that no module holds.
            return NotImplemented
        if isinstance(value, FunctionType | type):
            return self._by_value(value) if is_users_module(value.__module__) else super().reducer_override(value)
        if isinstance(value, ModuleType) and is_users_module(value.__name__):
            contents = {name: member for name, member in vars(value).items() if not name.startswith("__")}
            return ModuleType, (value.__name__,), contents
        for kind, reduce in REDUCERS.items():
            if isinstance(value, kind):
                return reduce(value)
        return _without_caches(value) if self.lean else NotImplemented

    def _by_value(self, value: FunctionType | type) -> Any:
        """cloudpickle's public switch for this holds for the whole process, and would change what Dask sends."""
        self.users_own.append(value)
        if isinstance(value, type):
            return cloudpickle.cloudpickle._dynamic_class_reduce(value)
        return (_left_out, (value.__qualname__,)) if self.lean else self._dynamic_function_reduce(value)


def _attributes(expr: sp.Basic) -> dict[str, object]:
    """Return what a constructor added to the arguments. The hash and the assumptions are derived again."""
    kind: type = type(expr)
    slots = {name: getattr(expr, name) for name in _slots(kind) if hasattr(expr, name)}
    return slots | getattr(expr, "__dict__", {})


@cache
def _slots(kind: type) -> set[str]:
    return {name for base in kind.__mro__ for name in vars(base).get("__slots__", ())} - set(sp.Basic.__slots__)


def _without_caches(value: object) -> Any:
    kind, state = type(value), getattr(value, "__dict__", {})
    cached = {name for name in state if isinstance(getattr(kind, name, None), cached_property)}
    if not cached:
        return NotImplemented
    parts: list[Any] = list(value.__reduce_ex__(pickle.HIGHEST_PROTOCOL))
    if len(parts) > 2 and isinstance(parts[2], dict):
        parts[2] = {name: member for name, member in parts[2].items() if name not in cached}
    return tuple(parts)


def _left_out(name: str) -> Callable[..., NoReturn]:
    def stand_in(*_: object, **__: object) -> NoReturn:
        raise NotSentError(f"{name} is needed.")

    return stand_in

"""The cache of compiled kernels.

A library is named after everything that went into it and after its own bytes. It is built aside and
renamed into place, so there are no locks, a killed build leaves nothing that counts, and a damaged
file is noticed before it is loaded.
"""

import contextlib
import hashlib
import importlib
import importlib.metadata
import importlib.util
import os
import pkgutil
import platform
import shutil
import sysconfig
import tempfile
import threading
import time
from functools import cache
from pathlib import Path
from types import ModuleType

import platformdirs

import epigen.prebuilt
from epigen.errors import BuildError
from epigen.kernel.sources import digest_of
from epigen.toolchain import building

#: A build folder of this age, in seconds, belongs to a build that was killed.
ABANDONED_AFTER = 24 * 3600

_loaded: dict[tuple[Path, str], ModuleType] = {}
_lock = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("EPIGEN_CACHE") or platformdirs.user_cache_dir("epigen")).expanduser().absolute()


@cache
def _versions() -> tuple[str, ...]:
    """Return the versions of Cython, of Python's binary interface and of the C library."""
    abi = sysconfig.get_config_var("EXT_SUFFIX") or ""
    return (importlib.metadata.version("cython"), abi, *platform.libc_ver())


def key_of(source: str) -> str:
    """Return a digest of a self-contained source and of all else that shapes its library."""
    settings = [os.environ.get(name, "") for name in ("CFLAGS", "CPPFLAGS", "LDFLAGS")]
    parts = [source, *building.flags(), building.processor(), *_versions(), *settings]
    return _digest("\0".join(parts).encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def load_or_build(source: str) -> ModuleType:
    """Return the extension module of a source: one installed with epigen, a cached one, or a new one."""
    folder, key = cache_folder(), key_of(source)
    if (folder, key) not in _loaded:
        with _lock:
            if (folder, key) not in _loaded:
                _loaded[folder, key] = _prebuilt(source) or _cached(folder, key) or _built(source, folder, key)
    return _loaded[folder, key]


@cache
def _prebuilt_modules() -> dict[str, ModuleType]:
    """Return the kernels that were built on installation, by the digests of their sources."""
    modules = {}
    for found in pkgutil.iter_modules(epigen.prebuilt.__path__, "epigen.prebuilt."):
        with contextlib.suppress(ImportError):
            module = importlib.import_module(found.name)
            modules[module.DIGEST] = module
    return modules


def _prebuilt(source: str) -> ModuleType | None:
    return _prebuilt_modules().get(digest_of(source))


def _cached(folder: Path, key: str) -> ModuleType | None:
    """Return a sound library from the cache, if there is one, and delete those that are damaged."""
    with contextlib.suppress(OSError):
        for path in sorted((folder / key).glob("*.so")):
            with contextlib.suppress(OSError, ImportError):
                if _digest(path.read_bytes()) == path.stem:
                    return _import(path, key)
                path.unlink()
    return None


def _built(source: str, folder: Path, key: str) -> ModuleType:
    try:
        work = _build_folder(folder)
        try:
            library = building.build(source, f"epigen_{key}", work)
            with contextlib.suppress(OSError):
                target = folder / key / f"{_digest(library.read_bytes())}.so"
                target.parent.mkdir(exist_ok=True)
                library = library.replace(target)
            return _import(library, key)
        finally:
            shutil.rmtree(work, ignore_errors=True)
    except (OSError, ImportError) as error:
        raise BuildError(f"Cannot build or load a solver: {error}. Set EPIGEN_CACHE to another folder.") from error


def _build_folder(folder: Path) -> Path:
    """Return an empty folder in the cache or, if that cannot be written, among the temporary files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for old in folder.glob("epigen-build-*"):
            with contextlib.suppress(OSError):
                if time.time() - old.stat().st_mtime > ABANDONED_AFTER:
                    shutil.rmtree(old)
        return Path(tempfile.mkdtemp(prefix="epigen-build-", dir=folder))
    except OSError:
        return Path(tempfile.mkdtemp(prefix="epigen-build-"))


def _import(path: Path, key: str) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"epigen_{key}", path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not an extension module")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module

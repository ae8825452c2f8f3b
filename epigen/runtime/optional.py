"""Packages that only some calls need."""

import importlib
from typing import Any

from ..errors import MissingPackageError


def require(module: str, package: str | None = None) -> Any:
    """Import a module, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise MissingPackageError(f'This needs {package}. Install it with "pip install {package}".') from error

"""The option `--plot`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from epigen.errors import ArgumentError
from epigen.runtime.optional import require
from epigen.runtime.output.files import check_free, write_whole


def check_figure(path: Path | None, force: bool, other: Path | None = None) -> None:
    """Raise, before any work is done, if a figure could not be written. The command writes an `other` file too."""
    if path is not None:
        check_free(path, force)
        require("matplotlib").use("Agg")
        if path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps") or path == other:
            raise ArgumentError("--plot takes a file of its own, whose name ends in .png, .pdf or .svg.")


def write_figure(path: Path | None, plot: Callable[[], Any]) -> None:
    if path is not None:
        write_whole(path, lambda draft: plot().figure.savefig(draft, dpi=150))

"""The kernels in `generated/`, which are built on installation. `python -m epigen.cli.showcase FOLDER` writes them."""

import sys
from pathlib import Path

from epigen.api.loading import find_method, load_system
from epigen.toolchain.pipeline import emit

SHOWCASE = (
    ("sir", "auto"),
    ("seir", "auto"),
    ("sirc", "auto"),
    ("sirc", "rk4"),
    ("sirc", "nsfd"),
    ("whooping_cough", "auto"),
)


def showcase_sources() -> dict[str, str]:
    """Return the text of each file, by its name."""
    kernels = [(model, emit(load_system(model), find_method(scheme))[1][0]) for model, scheme in SHOWCASE]
    return {f"{model}_{kernel.scheme}.pyx": kernel.source for model, kernel in kernels}


if __name__ == "__main__":
    for name, source in showcase_sources().items():
        Path(sys.argv[1], name).write_text(source, encoding="utf-8")

"""The kernels in `generated/`, which are built on installation. `python -m epigen.cli.showcase FOLDER` writes them."""

import sys
from pathlib import Path

from epigen.api.loading import find_method, load_system
from epigen.codegen.program import lower
from epigen.codegen.rendering import render
from epigen.schemes import discretise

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
    steps = [(model, discretise(load_system(model), find_method(scheme))) for model, scheme in SHOWCASE]
    return {f"{model}_{step.scheme}.pyx": render(lower(step)) for model, step in steps}


if __name__ == "__main__":
    for name, source in showcase_sources().items():
        Path(sys.argv[1], name).write_text(source, encoding="utf-8")

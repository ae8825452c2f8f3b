"""The modules in `generated/`, which are built on installation. `python -m epigen.cli.showcase FOLDER` writes them."""

import sys
from pathlib import Path

from epigen.api.loading import find_method, load_system
from epigen.codegen.program import lanes_of_a_sweep, lower
from epigen.codegen.rendering import render, render_driver
from epigen.kernel.interface import Stepping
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
    sources = {f"{stepping.value}_driver.pyx": render_driver(stepping) for stepping in Stepping}
    for model, scheme in SHOWCASE:
        step = discretise(load_system(model), find_method(scheme))
        sources[f"{model}_{step.scheme}.pyx"] = render(program := lower(step))
        sources[f"{model}_{step.scheme}_wide.pyx"] = render(lower(step, lanes_of_a_sweep(program).width))
    return sources


if __name__ == "__main__":
    for name, source in showcase_sources().items():
        Path(sys.argv[1], name).write_text(source, encoding="utf-8")

"""A flat program through the Jinja templates."""

import hashlib
from functools import cache
from itertools import accumulate
from pathlib import Path

import jinja2

from epigen.codegen.printer import comment, plain
from epigen.codegen.program import Program
from epigen.runtime import abi
from epigen.system.printing import system_lines, text

_PACKAGE = Path(__file__).parents[1]
#: The wheel has the templates inside the package, and a checkout has them beside it.
TEMPLATES = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent / "templates"


@cache
def environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["comment"] = comment
    return environment


def render(program: Program) -> str:
    """Return the Cython source of a program. It ends with a digest of itself."""
    step, switches = program.step, program.step.system.switches
    model = step.model
    ends = zip(model.states, accumulate(map(model.size, model.states)), strict=True)
    template = environment().get_template("adaptive.pyx.j2" if step.control else "fixed.pyx.j2")
    source = template.render(
        program=program,
        memory=program.memory,
        axes=step.system.axes,
        # Sizes are constants, but on a grid, where they grow with the nodes.
        **{
            size: f"block.{size.lower()}" if model.coordinates else size
            for size in ("NODES", "STATES", "VISIBLE", "INPUTS")
        },
        name=model.name,
        scheme=step.scheme,
        declaration=system_lines(model, values=False),
        equations=[text(residual, model.states) for residual in step.equations[: 0 if step.system.past else 40]],
        states=sum(map(model.size, step.system.states)),
        visible=sum(map(model.size, model.states)),
        parameters=sum(map(model.size, step.system.parameters)),
        outputs=sum(map(model.size, model.definitions)),
        bounds=len(step.system.bounds),
        events=len(model.events),
        eager=[k for k, event in enumerate(model.events) if getattr(event.trigger, "at_start", False)],
        switches=len(switches),
        watched=[i for i, switch in enumerate(switches) if switch.slope is None],
        signed=[(end - model.size(x), end) for x, end in ends if step.system.ranges[x].low < 0],
        counters=[f"_{plain(i.name)}_{k}" for k, i in enumerate(model.extents)],
        past=program.past,
        tables=bool(model.tables),
        whole_steps=model.whole_steps,
        abi=abi,
    )
    return f'{source}\n\nDIGEST = "{hashlib.sha256(source.encode()).hexdigest()}"\n'

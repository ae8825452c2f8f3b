"""A program as a Cython module: the slots of the Jinja templates, filled in."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import accumulate
from pathlib import Path

import jinja2

from epigen.codegen.health import Screening
from epigen.codegen.printer import comment, print_functions
from epigen.codegen.program import Program
from epigen.codegen.stochastic.constants import chain_constants
from epigen.codegen.stochastic.updates import dispatched
from epigen.kernel.interface import BLOCK_ARRAYS, FIELDS, Constants, Stepping, shared_arrays
from epigen.kernel.sources import driver_files, inlined_files, with_digest
from epigen.runtime import abi
from epigen.step.monitors import Monitor
from epigen.system.printing import system_lines, text
from epigen.transforms.flattening import element_count

_PACKAGE = Path(__file__).parents[1]
#: The wheel has the templates inside the package, and a checkout has them beside it.
TEMPLATES = _PACKAGE / "templates" if (_PACKAGE / "templates").is_dir() else _PACKAGE.parent / "templates"
#: A scheme's equations are shown in a comment, up to this many.
MAX_EQUATIONS = 40
#: A count of operations must fit a C enumeration. Any step of this size is a slice by itself.
MAX_OPERATIONS = 10**9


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
    """Return the Cython module of a program, which includes the kernel's files.

    It ends with a digest of itself and of those files, by which a library built on installation is recognised.
    """
    step, constants = program.step, _constants(program)
    model, memory = step.model, program.memory
    arrays, fields = _arrays(program, constants)
    # Equations with delays hold lookups in the history, which have no spelling in the language.
    equations = () if constants.delays else step.equations[:MAX_EQUATIONS]
    source = (
        environment()
        .get_template("module.pyx.j2")
        .render(
            name=model.name,
            scheme=step.scheme,
            declaration=system_lines(model, values=False),
            equations=[text(residual, model.states) for residual in equations],
            program=program,
            memory=memory,
            routines=print_functions(program.functions, environment()),
            dispatched=dispatched(step.race) if step.race and program.updates_rates else {},
            constants=constants,
            integers=[f"{name}={value}" for name, value in constants.integers.items()],
            tables=constants.integer_tables | _patterns(program),
            arrays=arrays,
            fields=fields,
            files=inlined_files(constants),
        )
    )
    return with_digest(source)


def render_driver(stepping: Stepping) -> str:
    """Return the Cython module of a driver, which also ends with its digest."""
    layouts = {layout: f"{layout.__name__.upper()}_SIZE" for layout in abi.LAYOUTS}
    slots = {"stepping": stepping, "layouts": layouts, "max_events": abi.MAX_EVENTS, "files": driver_files(stepping)}
    return with_digest(environment().get_template("driver.pyx.j2").render(slots))


def _constants(program: Program) -> Constants:
    step, memory, past = program.step, program.memory, program.past
    model, system, axes = step.model, step.system, step.system.axes
    ends = zip(model.states, accumulate(map(model.size, model.states)), strict=True)
    stability = step.control.stability if step.control else 0.0

    def elements(monitors: Iterable[Monitor]) -> int:
        return sum(element_count(monitor.indices(system), system.extents) for monitor in monitors)

    return Constants(
        lanes=program.lanes,
        parameters=sum(map(system.size, system.parameters)),
        states=sum(map(system.size, system.states)),
        signed=tuple(edge for x, end in ends if system.ranges[x].low < 0 for edge in (end - model.size(x), end)),
        outputs=sum(map(model.size, model.definitions)),
        bounds=len(system.bounds),
        domain_checks=program.domain_checks,
        stepping=program.stepping,
        whole_steps=model.whole_steps,
        fsal=program.fsal_stages is not None,
        stiff=stability == math.inf,
        stability_limit=float(stability) if stability < math.inf else 0.0,
        operations=min(program.operations, MAX_OPERATIONS),
        step_evaluations=program.evaluations[0],
        dense_evaluations=program.evaluations[1],
        implicit=memory.iterates,
        dense_matrices=len(memory.factors),
        banded_matrices=len(memory.bands),
        envelopes=len(memory.envelopes),
        monitors=elements(program.monitors),
        rate_monitors=elements(program.monitors.of_rates),
        monitors_read_states=program.monitors.read_states(system),
        monitors_on_grid=program.monitors.vary_on_grid(system),
        switches=sum(system.size(switch.symbol) for switch in system.switches),
        watched=sum(system.size(switch.symbol) for switch in system.switches if switch.slope is None),
        events=len(model.events),
        initial_events=tuple(k for k, event in enumerate(model.events) if getattr(event.trigger, "at_start", False)),
        tables=bool(model.tables),
        stops_at_outputs=bool(model.after_output or model.data),
        restarts_at_outputs=not model.after_output.keys() <= {*model.accumulators},
        data=sum(map(model.size, model.data)),
        delays=past.delays if past else 0,
        lagged=past.quantities if past else 0,
        history_terms=past.degree + 1 if past else 0,
        history_formulas=past.formulas if past else (),
        axes=len(axes),
        periodic_rows=len(axes) == 2 and axes[0].periodic,
        periodic_columns=bool(axes) and axes[-1].periodic,
        slides=memory.slides,
        screened=program.screening is not Screening.NONE,
        trusts_signs=program.screening is Screening.FLAGS_ONLY,
        chain=chain_constants(step, program.updates_rates) if step.stochastic else None,
    )


def _arrays(program: Program, constants: Constants) -> tuple[dict[str, list[str]], dict[str, int]]:
    """Return the arrays inside a workspace, grouped by their size, and the rows of each of its own fields."""
    shared, own = shared_arrays(constants), program.memory.arrays
    in_block = {*BLOCK_ARRAYS, *(FIELDS if constants.axes else ())}
    arrays: dict[str, list[str]] = {}
    fields = {}
    for name in (name for name in {**shared, **own} if name not in in_block):
        # C has no empty arrays.
        rows = max(shared.get(name, 0), own.get(name, 0), 1)
        if name in program.memory.fields:
            fields[name] = rows
        else:
            arrays.setdefault(f"{rows}*LANES" if constants.lanes > 1 else str(rows), []).append(name)
    return arrays, fields


def _patterns(program: Program) -> dict[str, Sequence[int]]:
    """Return the tables that say where the entries of each matrix lie."""
    memory = program.memory
    tables: dict[str, Sequence[int]] = {f"offsets_{name}": matrix.offsets for name, matrix in memory.factors.items()}
    for name, band in memory.bands.items():
        tables[f"pattern_{name}"] = [number for entry in band.entries for number in entry]
    for name, envelope in memory.envelopes.items():
        origins = envelope.widths.cumsum() - envelope.widths - envelope.first
        parts = {"place": envelope.place, "first": envelope.first, "origin": origins}
        tables |= {f"{part}_{name}": numbers.tolist() for part, numbers in parts.items()}
    return tables

"""All that the kernel's files know of a model and its scheme: constants, arrays and routines.

A kernel is two modules. The *driver* is the same for every model, and is compiled once from `driver/`. It takes members
from the queue, finds jumps and peaks and writes the outputs. A *model's module* has its routines and the inner loop of
`inlined/`, and is compiled for one number of lanes. `block.pxi` declares what the two share.

A *member* is one run of a sweep. A *workspace* is the memory of one thread, and holds `LANES` members side by side,
each in a *lane*; the driver calls that number `width`. It starts with the *block*, which is all that the driver sees of
it. Row `i` of an array is at `[i*LANES + lane]`. On a grid, a *field* is an array with a row for each element at each
node. All counts are in elements, so a state with an index counts once for each group. The *sample* is the time and
state at which outputs, switches and rates are evaluated.

Routines for all lanes, `(Workspace* work)`:

    take_step              y_next and health from t, dt and y. If adaptive, also error, dt_next and step_fraction;
                           a scheme that chooses its own step, up to `limit`, sets t_next too.
    measure_health         (fixed) health from y_next, if `SCREENED`.
    prepare_sample         (adaptive) What the dense output of the last step needs.
    interpolate            (adaptive) sample from the dense output at theta.
    compute_outputs        output at the sample.
    watch                  watched at the sample.
    monitor                (adaptive) monitored at the sample.
    fit_step_polynomial    (delays) step_polynomial for the last step.

Routines for one lane, `(Workspace* work, int lane)`:

    fill_initial_values    The initial values that were given as NaN, from their formulas.
    check_bounds           bound_holds.
    apply_dirichlet        Puts the states that a boundary holds at their values.
    compute_constants      All that depends only on the parameters and the switches.
    compute_rates          slope at the sample.
    compute_domain_checks  domain_check at the sample.
    read_timed_switches    The switches that depend on time alone, at t_ahead, and next_jump.
    read_triggers          trigger.
    apply_event            Takes the number of an event as well, and changes y and parameter as it says.
    pass_output            Changes y as the model says after each output, if `STOPS_AT_OUTPUTS`.
    read_delays            (delays) delay.
    read_lagged_now        (delays) lagged_now.

Routines of a stochastic model. The first is for all lanes, and the others for one:

    watch_window           (Gillespie) may_jump: whether a watched switch may jump within the window.
    enclose_rates          (Gillespie) total_rate: its range within the window.
    compute_flow_rates     flow_rate at the sample.
    read_volumes           volume.

With a sum tree the kernel has `take_step`, and the model has `update_rates`, for all leaves, and two routines that take
the number of a flow and of its element: `fire`, and `compute_rate`, which gives its flow_rate at t_next.

Routines that name the scheme's own arrays, `(Workspace* work)`:

    first_slope            (adaptive) The first stage of the scheme, if `FSAL`.
    last_slope             (adaptive) Its last stage.
    swap_slopes            (adaptive, grid) Exchanges those two.
    allot_arrays           (grid) Gives each of its own fields, and each banded matrix, its memory.

The routines in turn may call what `declarations.pxi` declares, `line_of`, `history_value`, `history_slope`,
`table_entry`, `table_segment`, `sum_leaves`, the solvers in `inlined/equations/` and the draws in
`inlined/stochastic/`. The layout of the reports is in `runtime/abi.py`.
"""

from dataclasses import dataclass
from enum import Enum

#: The children of a node in a sum tree: a cache line of them. `sum_tree.pxi` writes their sum out.
TREE_ARITY = 8


class Stepping(Enum):
    """How a kernel goes through time. Each way has a driver, and a folder of this name in `driver/` and `inlined/`."""

    FIXED = "fixed"
    ADAPTIVE = "adaptive"
    GILLESPIE = "gillespie"


@dataclass(frozen=True, kw_only=True)
class ChainConstants:
    """The further `Constants` of a stochastic model."""

    flows: int
    #: Whether the states stay whole numbers, and which distributions are drawn from besides the uniform.
    whole_counts: bool
    draws_counts: bool
    draws_normals: bool
    #: Whether the rates, some watched switches and the outputs depend on time between two firings.
    thinned: bool
    drifting: bool
    timed_outputs: bool
    #: With a sum tree, the first element of each flow, and the first node of each level from the leaves up.
    flow_starts: tuple[int, ...]
    tree_levels: tuple[int, ...]
    tree_arity: int = TREE_ARITY
    #: The steps for which a single lane of Gillespie's algorithm draws at once.
    steps_ahead: int = 32


@dataclass(frozen=True, kw_only=True)
class Constants:
    """Each is a compile-time constant, under its name in capitals.

    A tuple `name` gives two: its length `NAME`, and its numbers `NAME_TABLE`.
    """

    lanes: int
    parameters: int
    states: int
    #: The start and the end, in turn, of each range of states that may be negative.
    signed: tuple[int, ...]
    outputs: int
    bounds: int
    domain_checks: int

    stepping: Stepping
    #: Whether a step cannot be shortened, as in discrete time or along age.
    whole_steps: bool
    #: Whether the last stage of a step is the first of the next ("first same as last").
    fsal: bool
    #: Whether an adaptive scheme is stable at any step. If not, `dt` times the fastest decay rate has this limit.
    stiff: bool
    stability_limit: float
    #: Roughly the arithmetic of a step (on a grid, at one node).
    operations: int
    #: Evaluations of the rates in a step, and in `prepare_sample`.
    step_evaluations: int
    dense_evaluations: int
    #: Whether the step uses Newton's method, and how many matrices it factorises.
    implicit: bool
    dense_matrices: int
    banded_matrices: int
    envelopes: int
    #: The monitors of `step/monitors.py`. Those of the rates come first, and the others serve the peaks of outputs.
    monitors: int
    rate_monitors: int
    monitors_read_states: bool
    monitors_on_grid: bool

    #: A switch is a condition, a floor or a table's segment, which is held constant between its jumps.
    switches: int
    #: The switches that depend on the state, so that their jumps must be located. They come first.
    watched: int
    events: int
    #: The events that fire at the start if their trigger holds there.
    initial_events: tuple[int, ...]
    tables: bool
    #: Whether states change after each output, and whether the rates then do. `data` have a value for each output.
    stops_at_outputs: bool
    restarts_at_outputs: bool
    data: int

    delays: int
    #: The quantities that are read with a delay, and the terms of the polynomial that records each over a step.
    lagged: int
    history_terms: int
    #: The quantities whose values before the start come from a formula.
    history_formulas: tuple[int, ...]

    #: A grid has rows and columns. With one axis, it is a single row.
    axes: int
    periodic_rows: bool
    periodic_columns: bool
    #: Whether y_next starts one number before y, so that a step along age overwrites each cohort where it lies.
    slides: bool
    #: Whether the health that a step gives is no more than a suspicion, and whether it takes for granted that no field
    #: turns negative unless a parameter is.
    screened: bool
    trusts_signs: bool

    chain: ChainConstants | None

    @property
    def _all(self) -> dict[str, object]:
        return {**vars(self), **(vars(self.chain) if self.chain else {})}

    @property
    def integers(self) -> dict[str, int]:
        """The counts and the flags, and the length of each table."""
        numbers = {name: len(value) if isinstance(value, tuple) else value for name, value in self._all.items()}
        return {name.upper(): int(value) for name, value in numbers.items() if isinstance(value, int)}

    @property
    def integer_tables(self) -> dict[str, tuple[int, ...]]:
        return {f"{name.upper()}_TABLE": value for name, value in self._all.items() if isinstance(value, tuple)}


#: The arrays that are part of the block. Each has one row, except `health`: a total that is finite only if all of
#: y_next is, and its lowest compartment. `dt_given` is the argument `dt` of the run: the step, or if adaptive the
#: longest step. A step is accepted if its `error` is at most 1, and ends at the share `step_fraction` of `dt`.
BLOCK_ARRAYS = (
    "t", "dt", "t_next", "t_sample", "t_ahead", "theta", "next_jump", "dt_given",
    "rtol", "atol", "limit", "error", "dt_next", "step_fraction", "health",
)  # fmt: skip
#: Those of `shared_arrays` that are fields on a grid. Only the block then points to them.
FIELDS = ("y", "y_next", "sample", "slope", "output")


def shared_arrays(constants: Constants) -> dict[str, int]:
    """Return the rows of each array of a workspace that the kernel's files use. The routines may have more arrays."""
    c = constants
    arrays = {
        "parameter": c.parameters,
        **dict.fromkeys(("y", "y_next", "sample", "slope"), c.states),
        "output": c.outputs,
        # 0 for a bound that is broken.
        "bound_holds": c.bounds,
        # The value of each operation that can be undefined, such as a division or a root.
        "domain_check": c.domain_checks,
        "switch": c.switches,
        # The value that each watched switch would take. If adaptive, the functions whose roots are their jumps follow,
        # and then the rounding errors of those.
        "watched": (3 if c.stepping is Stepping.ADAPTIVE else 1) * c.watched,
        "trigger": c.events,
        # The data of the next output.
        "datum": c.data,
        "delay": c.delays,
        "lagged_now": c.lagged,
    }
    if c.monitors:
        # The value of each monitor and then its scale, and the same for the sample before. It may be a field.
        arrays["monitored"] = 4 * c.monitors
    if c.delays:
        arrays["step_polynomial"] = c.lagged * c.history_terms
    if c.chain:
        # A state times its volume is a count. The volume is 0 for a state that no flow changes.
        arrays |= {"flow_rate": c.chain.flows, "volume": c.states, "window": 2, "total_rate": 2, "may_jump": 1}
    if c.chain and c.stepping is Stepping.GILLESPIE:
        arrays |= {"fired": 1, "drawn": 2, "drawn_ahead": 2 * c.chain.steps_ahead // c.lanes}
    if c.chain and c.chain.tree_levels:
        arrays["rate_tree"] = c.chain.tree_levels[-1] + 1
    if c.axes:
        arrays["intervals"] = c.axes
    return arrays

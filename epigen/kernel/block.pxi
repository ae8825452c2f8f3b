# What the driver and a model's module share. `interface.py` says what the arrays and the routines mean.
#
# Flags and counts that vectorised loops use are doubles, like the numbers beside them.

cdef enum:
    MAX_LANES = 32
    # Doubles in a cache line.
    CACHE_LINE = 8
    # An adaptive step is searched for jumps, peaks and sharp features in this many equal parts.
    SAMPLE_INTERVALS = 4

cdef struct Block

ctypedef void (*ForAllLanes)(Block*) noexcept nogil
ctypedef void (*ForOneLane)(Block*, int) noexcept nogil
ctypedef void (*ForOneEvent)(Block*, int, int) noexcept nogil

# The further constants and routines of a stochastic model, which is a Markov chain.
cdef struct Chain:
    int flows
    bint whole_counts, windows, timed_outputs
    ForAllLanes bind, watch_window
    ForOneLane compute_flow_rates, read_volumes, enclose_rates, update_rates

# A model's constants and routines, as the driver sees them.
cdef struct Model:
    size_t workspace_bytes
    int lanes, parameters, states, signed_edges, outputs, bounds, domain_checks
    int operations, step_evaluations, dense_evaluations
    int switches, watched, events, initial_events, delays, lagged, history_terms, history_formulas, data
    bint whole_steps, fsal, stiff, stops_at_outputs, restarts_at_outputs
    double stability_limit
    const int* signed_table
    const int* initial_events_table
    const int* history_formulas_table
    ForAllLanes bind, take_steps, commit, prepare_sample, interpolate, compute_outputs, watch
    ForOneLane fill_initial_values, check_bounds, apply_dirichlet, compute_constants, compute_rates
    ForOneLane compute_domain_checks, read_timed_switches, read_triggers, read_delays, read_lagged_now, open_record
    ForOneLane pass_output
    ForOneEvent apply_event
    const Chain* chain

# What Python asks for. All threads share its arrays.
cdef struct Job:
    # The number of the next task, and the member of each. Without `tasks`, those are the same.
    long long* queue
    const long long* tasks
    # The inputs that vary, the columns that are kept at each time, and those whose peaks are wanted.
    const long long* varying
    const long long* kept
    const long long* summarised
    long long members, task_count, time_count, varied_count, kept_count, summarised_count
    # The first summarised columns have values between the outputs too. The others hold an incidence.
    long long tracked_count
    # The shape of a grid, in two dimensions however many it has. An output keeps all its nodes, or one.
    long long rows, columns, kept_nodes
    const double* times
    const double* inputs
    const double* varied
    const double* tables
    # A row of times for each datum and member, or for each datum if `data_members` is 1.
    const double* data
    long long data_members
    # The seed and the shape of a stochastic ensemble, as `Stream` in `runtime/abi.py` lays them out.
    const unsigned long long* streams
    double* results
    double* summaries
    double* report
    double* parked
    double duration, rtol, atol, max_steps
    bint hands_over, resume, has_peaks_of_outputs

cdef struct Members:
    Aligned[MAX_LANES] active
    double[MAX_LANES] attempts, rejections, evaluations
    # The time from which the next output is due, and the value below which a compartment is reported as negative.
    double[MAX_LANES] output_due, negative_below
    # Whether Newton's method is still iterating.
    double[MAX_LANES] iterating
    long long[MAX_LANES] number, output_index
    # Whether the last step ended at the jump of a watched switch.
    bint[MAX_LANES] crossed, newton_failed
    # A row for each summarised column.
    double* peak
    double* peak_time
    double* extinction_time
    # Members that have finished, steps left in the slice, and events logged in it.
    long long finished, steps_left, logged
    bint queue_empty

cdef struct Stepper:
    # No step passes `stop`.
    Aligned[MAX_LANES] stop
    # Fixed steps: `planned` lead from `origin` to `stop`. Time is counted from `origin`, so rounding does not add up.
    double[MAX_LANES] origin, planned, taken
    # Adaptive steps. After a rejection, `dt_cap` keeps the step that follows the repeated one from growing.
    double[MAX_LANES] dt_proposed, dt_cap, accepted, initial_atol, atol_held_until
    # The longest step that the monitors allow, and the attempt at which `check_progress` is next called.
    double[MAX_LANES] dt_paced, next_check
    # How many fixed steps to take at most, and whether a lane needed attention after the last.
    long long count, interrupted
    # Whether `compute_constants` has stored anything that is not finite, which a step could copy without a trace.
    bint has_bad_constants
    # Whether each adaptive attempt calls `prepare_sample`.
    bint prepares_sample
    ForAllLanes write_dense_outputs, track_summaries

cdef struct History:
    double* records
    # The number of the record that is open, and of the one that each delay last read.
    long long last
    long long* cursor
    # Whether a delay has reached into the step that is being taken.
    bint overlaps

# What only the driver knows.
cdef struct Bookkeeping

cdef struct Block:
    double[MAX_LANES] t, dt, t_next, t_sample, t_ahead, theta, next_jump, dt_given
    double[MAX_LANES] rtol, atol, limit, error, dt_next, step_fraction
    double[2*MAX_LANES] health
    Members members
    Stepper stepper
    History[MAX_LANES] history
    Job job
    const Model* model
    Bookkeeping* books
    double* parameter
    double* y
    double* y_next
    double* sample
    double* slope
    double* first_slope
    double* output
    double* bound_holds
    double* domain_check
    double* switch
    double* watched
    double* trigger
    double* datum
    double* delay
    double* lagged_now
    unsigned long long* generator
    double* flow_rate
    double* volume
    double* window
    double* total_rate
    double* may_jump
    int rows, columns, nodes
    # The memory behind the workspace, and how many numbers of it have been given out.
    double* heap
    long long allotted

cdef inline double* allot(Block* block, long long count) noexcept nogil:
    """Return room for `count` numbers, from the start of a cache line."""
    cdef double* start = block.heap + block.allotted
    block.allotted += (count + CACHE_LINE - 1)//CACHE_LINE*CACHE_LINE
    return start

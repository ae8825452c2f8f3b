# The C functions that a module calls, and the parts of a block that only the kernel's files touch.
#
# Flags and counts that vectorised loops use are doubles, like the numbers beside them.

cdef extern from "epigen/kernel/support.h" nogil:
    # The return types of functions that are tuned for speed, and an array that overlaps no other.
    ctypedef void Hot "HOT void"
    ctypedef void Serial "SERIAL void"
    ctypedef double* Rows "double *__restrict__"

    const double INFINITY, NAN, DBL_EPSILON, DBL_MAX
    void* memcpy(void*, const void*, size_t)
    void* memmove(void*, const void*, size_t)
    void* memset(void*, int, size_t)
    bint isfinite(double)
    double fabs(double)
    double floor(double)
    double sqrt(double)
    double pow "SINCE_2_22(pow)"(double, double)
    double exp "SINCE_2_22(exp)"(double)
    double log "SINCE_2_22(log)"(double)
    double sin "SINCE_2_22(sin)"(double)
    double cos "SINCE_2_22(cos)"(double)
    double expm1 "SINCE_2_35(expm1)"(double)
    double log1p "SINCE_2_35(log1p)"(double)
    double tan "SINCE_2_35(tan)"(double)
    double sinh "SINCE_2_35(sinh)"(double)
    double cosh "SINCE_2_35(cosh)"(double)
    double tanh "SINCE_2_35(tanh)"(double)
    double asin "SINCE_2_35(asin)"(double)
    double acos "SINCE_2_35(acos)"(double)
    double atan "SINCE_2_35(atan)"(double)
    double erf "SINCE_2_35(erf)"(double)

    double larger(double, double)
    double smaller(double, double)
    double maximum(double, double)
    double minimum(double, double)
    double otherwise(double, double)
    double pick(bint, double, double)
    double blend(bint, double, double)
    double rough_power(double, double)
    double from_bits(long long)
    long long higher(long long, double)
    long long next_in_queue(long long*)
    void copy_rows(double*, const double*, int, int, const double*)

cdef enum:
    # Rounds of events at one moment, after which they count as endless.
    MAX_CASCADE = 20
    # Events in the log at which Python gets to empty it.
    LOG_ROWS = 1024
    # Breakpoints that can be waiting. Those of 16 jumps fit, however many delays there are.
    MAX_BREAKPOINTS = 2048 + 16*DELAYS

# The arrays that Python passes. All threads share them.
cdef struct Job:
    long long* plan
    const long long* varying
    const long long* kept
    const long long* summarised
    const long long* tasks
    const double* settings
    const double* times
    const double* varied
    const double* tables
    double* results
    double* summaries
    double* report
    double* parked

cdef struct Members:
    double[LANES] active, attempts, rejections, evaluations
    # The time from which the next output is due, and the value below which a compartment is reported as negative.
    double[LANES] output_due, negative_below
    double[(STATES + OUTPUTS)*LANES] peak, peak_time
    # Whether Newton's method is still iterating.
    double[LANES] iterating
    long long[LANES] number, output_index
    # Whether the last step ended at the jump of a watched switch.
    bint[LANES] crossed, newton_failed
    # Members that have finished, steps left in the slice, and events logged in it.
    long long finished, steps_left, logged
    # Whether a lane needed attention after the last fixed step.
    long long interrupted
    bint queue_empty

cdef struct FixedStepper:
    # `planned` equal steps lead from `origin` to `stop`. Time is counted from `origin`, so rounding does not add up.
    double[LANES] origin, stop, planned, taken

cdef struct AdaptiveStepper:
    # No step passes `stop`. After a rejection, `dt_cap` keeps the step that follows the repeated one from growing.
    double[LANES] stop, dt_proposed, dt_cap, accepted, initial_atol, atol_held_until
    # The longest step that the monitors allow.
    double[LANES] dt_paced
    # The attempt at which `check_progress` is next called, and the time at which it last was.
    double[LANES] next_check, t_checked
    # Checks in a row at which the other kernel seemed better, and Euler steps forced since the last check.
    double[LANES] unsuited_checks, forced_steps
    # Each summarised column at the samples of a stretch.
    double[(STATES + OUTPUTS)*(SAMPLE_INTERVALS + 1)*LANES] peak_samples

cdef struct Jumps:
    double[LANES] t_last
    double[(EVENTS + 1)*LANES] previous_trigger
    # Jumps in a row with next to no time between them, events so far, and the event or switch to blame for too many.
    int[LANES] rapid, fired, culprit
    # Rows of member, event and time.
    double[3*EVENTS*MAX_CASCADE*LANES + 3*LOG_ROWS] log

cdef struct History:
    double* records
    # The number of the record that is open, and of the one that each delay last read.
    long long last
    long long[DELAYS + 1] cursor
    # Whether a delay has reached into the step that is being taken.
    bint overlaps

cdef struct Breakpoint:
    double time
    # How many delays lie between it and the jump that caused it.
    int level

cdef struct Breakpoints:
    # The latest comes first.
    Breakpoint[MAX_BREAKPOINTS] waiting
    int count, max_level
    # The next jump of the model's own timed switches.
    double next_switch

# The matrix of a line of the grid: `size` unknowns at each node, and `half` diagonals on each side of the main one.
# `batch` lines are solved side by side. `pattern` has the row, the column and the offset in nodes of `count` entries.
cdef struct Band:
    int size, half, batch
    bint periodic, along_row
    int count
    const int* pattern

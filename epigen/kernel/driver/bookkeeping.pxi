# The part of a block that only the driver knows.

cdef struct Jumps:
    double[MAX_LANES] t_last
    # Jumps in a row with next to no time between them, events so far, and the event or switch to blame for too many.
    int[MAX_LANES] rapid, fired, culprit
    double* previous_trigger
    # Rows of member, event and time.
    double* log

cdef struct Breakpoint:
    double time
    # How many delays lie between it and the jump that caused it.
    int level

cdef struct Breakpoints:
    # The latest comes first.
    Breakpoint* waiting
    int count, room, max_level
    # The next jump of the model's own timed switches.
    double next_switch

cdef struct Bookkeeping:
    # The time of the last check of progress, the checks in a row at which the other kernel seemed better, and the
    # Euler steps forced since the last.
    double[MAX_LANES] t_checked, unsuited_checks, forced_steps
    Jumps jumps
    Breakpoints[MAX_LANES] breakpoints
    # Where each column that is kept lies in a sample.
    double** kept_rows
    # Room for the power iteration that detects stiffness.
    double* base_slope
    double* eigenvector
    # The switching functions and the summarised columns, at the samples of a stretch.
    double* watched_samples
    double* peak_samples

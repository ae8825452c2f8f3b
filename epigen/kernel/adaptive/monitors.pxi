# A limit on the step from the model's monitors, which `step/monitors.py` explains.
#
# They are sampled at even intervals of a step. The step's *pace* is the largest move of a monitor within an interval,
# over the smaller of its scales at the two ends. A step with a pace above 1 is rejected.

cdef extern from *:
    # The pace that the next step aims at, and the most by which that may shorten it.
    const double TARGET_PACE "0.7"
    const double SHORTEST_PACED "0.1"
    # No monitor asks for a step below this share of the time, or of the run. One may be singular where all is well,
    # as that of sin(x)/x is.
    const double FINEST_OF_TIME "1e-13"
    const double FINEST_OF_RUN "1e-16"

cdef inline int monitors_in_use(Block* block) noexcept nogil:
    cdef long long j
    for j in range(block.job.plan[SUMMARISED]):
        if block.job.summarised[j] >= STATES:
            return MONITORS
    return RATE_MONITORS

cdef inline void raise_pace(Block* block, int width, int count, double* pace) noexcept nogil:
    """Compare the monitors with the sample before, and keep them for the next. What is not finite sets no limit."""
    cdef long long nodes = node_count(block) if MONITORS_ON_GRID else 1, half = MONITORS*nodes*width, row, i
    cdef double* now = block.monitored
    cdef double* before = now + 2*half
    cdef double move
    cdef int lane
    for row in range(count*nodes):
        for lane in range(width):
            i = row*width + lane
            move = fabs(now[i] - before[i])
            pace[lane] = larger(pace[lane], pick(move < INFINITY, move, 0)/smaller(now[half + i], before[half + i]))
            before[i], before[half + i] = now[i], now[half + i]

cdef inline void limit_pace(Block* block, int width) noexcept nogil:
    """Reject the step just taken where it outran a monitor, and limit the next."""
    cdef double[LANES] pace
    cdef double taken, finest, span = end_time(block) - block.job.times[0]
    cdef int lane, k, count = monitors_in_use(block)
    if count == 0:
        return
    if MONITORS_READ_STATES:
        prepare_sample(block, width)
    for k in range(SAMPLE_INTERVALS + 1):
        for lane in range(width):
            block.theta[lane] = <double>k/SAMPLE_INTERVALS*block.step_fraction[lane]
            block.t_sample[lane] = block.t[lane] + block.theta[lane]*block.dt[lane]
            pace[lane] = pace[lane] if k > 1 else 0
        if MONITORS_READ_STATES:
            interpolate(block, width)
        monitor(block, width)
        raise_pace(block, width, count, pace)
    for lane in range(width):
        taken = block.t_next[lane] - block.t[lane]
        finest = FINEST_OF_TIME*fabs(block.t[lane]) + FINEST_OF_RUN*span
        # The dense output of a step that has failed already means nothing.
        if block.error[lane] <= 1:
            block.stepper.dt_paced[lane] = larger(finest, taken*larger(SHORTEST_PACED, TARGET_PACE/pace[lane]))
            if pace[lane] > 1 and taken > 2*finest:
                block.error[lane] = INFINITY
        block.members.evaluations[lane] += MONITORS_READ_STATES*DENSE_EVALUATIONS

cdef inline bint is_sample_prepared(Block* block) noexcept nogil:
    return MONITORS_READ_STATES and monitors_in_use(block) > 0

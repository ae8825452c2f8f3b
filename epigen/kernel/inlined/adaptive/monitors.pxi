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

cdef inline int monitors_in_use(Workspace* work) noexcept nogil:
    return <int>MONITORS if work.block.job.has_peaks_of_outputs else <int>RATE_MONITORS

cdef inline void raise_pace(Workspace* work, int count, double* pace) noexcept nogil:
    """Compare the monitors with the sample before, and keep them for the next. What is not finite sets no limit."""
    cdef long long nodes = work.block.nodes if MONITORS_ON_GRID else 1, half = MONITORS*nodes*LANES, row, i
    cdef double* now = work.monitored
    cdef double* before = now + 2*half
    cdef double move
    cdef int lane
    for row in range(count*nodes):
        for lane in range(<int>LANES):
            i = row*LANES + lane
            move = fabs(now[i] - before[i])
            pace[lane] = larger(pace[lane], pick(move < INFINITY, move, 0)/smaller(now[half + i], before[half + i]))
            before[i], before[half + i] = now[i], now[half + i]

cdef inline void limit_pace(Workspace* work) noexcept nogil:
    """Reject the step just taken where it outran a monitor, and limit the next."""
    cdef Block* block = &work.block
    cdef double[LANES] pace
    cdef double taken, finest
    cdef int lane, k, count = monitors_in_use(work)
    if count == 0:
        return
    if MONITORS_READ_STATES and not DELAYS:
        prepare_sample(work)
    for k in range(SAMPLE_INTERVALS + 1):
        for lane in range(<int>LANES):
            block.theta[lane] = <double>k/SAMPLE_INTERVALS*block.step_fraction[lane]
            block.t_sample[lane] = block.t[lane] + block.theta[lane]*block.dt[lane]
            pace[lane] = pace[lane] if k > 1 else 0
        if MONITORS_READ_STATES:
            interpolate(work)
        monitor(work)
        raise_pace(work, count, pace)
    for lane in range(<int>LANES):
        taken = block.t_next[lane] - block.t[lane]
        finest = FINEST_OF_TIME*fabs(block.t[lane]) + FINEST_OF_RUN*block.job.duration
        # The dense output of a step that has failed already means nothing.
        if block.error[lane] <= 1:
            block.stepper.dt_paced[lane] = larger(finest, taken*larger(SHORTEST_PACED, TARGET_PACE/pace[lane]))
            if pace[lane] > 1 and taken > 2*finest:
                block.error[lane] = INFINITY

cdef inline bint monitors_prepare_sample(Workspace* work) noexcept nogil:
    return MONITORS_READ_STATES and monitors_in_use(work) > 0

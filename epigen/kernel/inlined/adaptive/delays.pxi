# An adaptive step with delays.

cdef extern from *:
    # The share of `rtol` that the iteration may leave, so that the error of the step itself dominates.
    const double OVERLAP_TOLERANCE "0.05"

cdef enum:
    # If the iteration converges more slowly than this, a shorter step is cheaper.
    MAX_OVERLAP_ROUNDS = 30
    # A step reads at most this many earlier ones through each delay. A pulse takes more steps than that, so its echo
    # is met. Short steps still die out, since their echo has fewer.
    RECORDS_READ = 4

cdef inline double limited_by_history(Workspace* work, int lane, double limit) noexcept nogil:
    """The time that a step may reach, so that it does not pass over the echo of what took short steps."""
    cdef History* history = &work.block.history[lane]
    cdef double echo, t = work.block.t[lane]
    cdef long long beyond
    cdef int j
    for j in range(<int>DELAYS):
        beyond = find_record(history, j, t - work.delay[j*LANES + lane]) + RECORDS_READ + 1
        if beyond <= history.last:
            echo = record_at(history, beyond)[0] + work.delay[j*LANES + lane]
            limit = smaller(limit, larger(echo, t + RESTART_STEPS*shortest_step(t)))
    return limit

cdef inline void attempt_step(Workspace* work) noexcept nogil:
    cdef bint[LANES] settled
    cdef int lane
    iterate_step(work, MAX_OVERLAP_ROUNDS, OVERLAP_TOLERANCE, settled)
    for lane in range(<int>LANES):
        if not settled[lane]:
            work.block.error[lane] = INFINITY

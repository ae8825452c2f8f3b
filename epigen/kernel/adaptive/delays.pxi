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

cdef inline double limited_by_history(Block* block, double limit) noexcept nogil:
    """The time that a step may reach, so that it does not pass over the echo of what took short steps."""
    cdef long long beyond
    cdef double echo
    cdef int j
    for j in range(<int>DELAYS):
        beyond = find_record(block, j, block.t[0] - block.delay[j]) + RECORDS_READ + 1
        if beyond <= block.history.last:
            echo = record_at(block, beyond)[0] + block.delay[j]
            limit = smaller(limit, larger(echo, block.t[0] + RESTART_STEPS*shortest_step(block.t[0])))
    return limit

cdef inline void attempt_step(Block* block, int width) noexcept nogil:
    """Take a step and record it. If a delay is shorter than the step, iterate to a fixed point."""
    cdef bint converged = True
    for _ in range(<int>MAX_OVERLAP_ROUNDS):
        block.history.overlaps = False
        take_step(block, width)
        prepare_sample(block, width)
        converged = record_step(block, width, OVERLAP_TOLERANCE*block.rtol[0], block.atol[0])
        if converged or not isfinite(block.health[0]):
            break
    if not converged:
        block.error[0] = INFINITY

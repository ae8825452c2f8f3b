# An adaptive step with delays.

cdef extern from *:
    # The share of `rtol` that the iteration may leave, so that the error of the step itself dominates.
    const double OVERLAP_TOLERANCE "0.05"

cdef enum:
    # If the iteration converges more slowly than this, a shorter step is cheaper.
    MAX_OVERLAP_ROUNDS = 30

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
    if not (block.error[0] <= 1 and isfinite(block.health[0])):
        open_record(block)

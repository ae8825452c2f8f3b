# A fixed step with delays.

cdef inline void attempt_step(Block* block, int width) noexcept nogil:
    """Take a step and record it. If a delay is shorter than the step, iterate to a fixed point.

    Each round gains an order in `dt`, so twice the terms of a record are enough for any scheme that it suits.
    """
    for _ in range(2*TERMS):
        block.history.overlaps = False
        take_step(block, width)
        if record_step(block, width, 0, 0) or not isfinite(block.health[0]):
            break

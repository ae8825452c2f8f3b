# A fixed step with delays.

cdef inline void attempt_step(Workspace* work) noexcept nogil:
    """Each round gains an order in `dt`, so twice the terms of a record are enough for any scheme that it suits."""
    cdef bint[LANES] settled
    iterate_step(work, 2*HISTORY_TERMS, 0, settled)

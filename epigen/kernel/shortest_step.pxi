# The shortest adaptive steps, which both the driver and a model's module observe.

cdef enum:
    # After a start or a jump, a step is at least this many times the shortest, so that it has room to shrink.
    RESTART_STEPS = 100

cdef inline double shortest_step(double t) noexcept nogil:
    """A few units of rounding in `t`, and at t = 0 a number that can still be divided by."""
    return 4*DBL_EPSILON*fabs(t) + 1e-280

# Bisection for the moment at which a watched switch jumps, to the precision of the time itself.

cdef void bisect(Block* block, int width, double* low, double* high, const double* dt) noexcept nogil:
    """Narrow the bracket, in shares of `dt`, of each lane that has crossed, and leave the sample at its upper end."""
    cdef bint[MAX_LANES] wide
    cdef bint any_wide = True
    cdef double resolution
    cdef int lane
    while any_wide:
        any_wide = False
        for lane in range(width):
            # The 1e-3 ends the search for a root at t = 0, where the numbers get ever finer.
            resolution = DBL_EPSILON*larger(high[lane] + 1e-3, fabs(block.t[lane])/dt[lane])
            wide[lane] = block.members.crossed[lane] and high[lane] - low[lane] > resolution
            block.theta[lane] = (low[lane] + high[lane])/2 if wide[lane] else high[lane]
            any_wide |= wide[lane]
        sample_switches(block, width, dt)
        for lane in range(width):
            if wide[lane]:
                (high if has_crossed(block, width, lane) else low)[lane] = block.theta[lane]

# Newton's method for the equations of an implicit scheme. The step computes each correction; here they are applied,
# and each lane stops on its own.

cdef extern from *:
    # Convergence is quadratic, so a relative correction of this size leaves nothing.
    const double NEWTON_TOLERANCE "1e-9"
    # An element that is all rounding error never gets there. After `NEWTON_PATIENCE` iterations it is enough that
    # the largest correction is this share of the largest element.
    const double NEWTON_NORM_TOLERANCE "1e-12"

cdef enum:
    NEWTON_PATIENCE = 8
    NEWTON_LIMIT = 50

cdef inline void start_newton(Workspace* work, int size, double* x, const double* guess) noexcept nogil:
    cdef int i
    for i in range(size*LANES):
        x[i] = guess[i]
    for i in range(<int>LANES):
        work.block.members.iterating[i] = work.block.members.active[i]

cdef inline bint correct(Workspace* work, int size, double* x, const double* change, int iteration) noexcept nogil:
    """Apply the corrections in the lanes that have not converged, and return whether all now have."""
    cdef Members* members = &work.block.members
    cdef double[LANES] excess, largest_change, largest
    cdef double waiting = 0
    cdef int row, lane, i
    for lane in range(<int>LANES):
        excess[lane] = largest_change[lane] = largest[lane] = 0
    for row in range(size):
        for lane in range(<int>LANES):
            i = row*LANES + lane
            x[i] = pick(members.iterating[lane] != 0, x[i] + change[i], x[i])
            excess[lane] = larger(excess[lane], fabs(change[i]) - NEWTON_TOLERANCE*fabs(x[i]))
            largest_change[lane] = larger(largest_change[lane], fabs(change[i]))
            largest[lane] = larger(largest[lane], fabs(x[i]))
    for lane in range(<int>LANES):
        if excess[lane] <= 0 or (
            iteration > NEWTON_PATIENCE and largest_change[lane] <= NEWTON_NORM_TOLERANCE*largest[lane]
        ):
            members.iterating[lane] = 0
        waiting += members.iterating[lane]
    if iteration == NEWTON_LIMIT - 1:
        for lane in range(<int>LANES):
            if members.iterating[lane] != 0:
                x[lane] = NAN
                members.newton_failed[lane] = True
    return waiting == 0

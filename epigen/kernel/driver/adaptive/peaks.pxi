# The maxima of the summarised columns within a step, by the search of `stretches.pxi`.
#
# Every sample raises the peaks. A stretch is subdivided until each column either has nothing higher between its
# samples, or is a single hump, whose top Newton's method finds.

cdef extern from *:
    # The spacing of the second differences in Newton's method, as a share of a stretch: the fourth root of epsilon.
    const double PEAK_SPACING "1e-4"
    # A curvature below this share of the tolerance is not worth subdividing for, nor is one that rounding could cause.
    const double FLAT_SHARE "0.1"
    const double FINEST_RTOL "1e-13"

cdef enum:
    # Enough for a few bisections and then quadratic convergence.
    PEAK_ITERATIONS = 7
    # The second differences of a single hump lie within this factor of each other.
    HUMP_RATIO = 4

cdef enum Contour:
    NOTHING_HIGHER, HUMP, UNRESOLVED

cdef void sample_columns(Block* block, int width, const double* wanted) noexcept nogil:
    """Sample at `theta`, and raise the peaks of the wanted lanes if there are any."""
    sample_at_theta(block, width)
    block.model.compute_outputs(block)
    if wanted != NULL:
        track_peaks(block, width, wanted)

cdef inline double* samples_of(Block* block, int width, long long j) noexcept nogil:
    return block.books.peak_samples + j*(SAMPLE_INTERVALS + 1)*width

cdef Contour contour_of(Block* block, int width, int lane, long long j) noexcept nogil:
    cdef const double* samples = samples_of(block, width, j) + lane
    cdef double curvature = curvature_of(samples, width), peak = block.members.peak[j*width + lane]
    cdef double least_bend = INFINITY, left, right
    cdef bint may_hide = False
    cdef int k
    for k in range(<int>SAMPLE_INTERVALS):
        left, right = samples[k*width], samples[(k + 1)*width]
        may_hide |= larger(left, right) + curvature > peak and fabs(right - left) < 2*curvature
        if k:
            least_bend = smaller(least_bend, -second_difference(samples, width, k))
    if may_hide and HUMP_RATIO*least_bend >= curvature:
        return HUMP
    if may_hide and curvature > FLAT_SHARE*(block.atol[lane] + larger(block.rtol[lane], FINEST_RTOL)*fabs(peak)):
        return UNRESOLVED
    return NOTHING_HIGHER

cdef void climb_humps(Block* block, int width, long long j, Stretches* stretches, const double* humped) noexcept nogil:
    """Raise the peaks of a column to its top within the stretch, by Newton's method safeguarded by bisection."""
    cdef double[MAX_LANES] low, high, middle, before, at
    cdef double slope, curvature, guess
    cdef double* column = sampled(block, width, block.job.summarised[j])
    cdef int lane
    for lane in range(width):
        low[lane], high[lane] = share_at(stretches, lane, 0), share_at(stretches, lane, SAMPLE_INTERVALS)
        middle[lane] = (low[lane] + high[lane])/2
    for _ in range(<int>PEAK_ITERATIONS):
        for lane in range(width):
            block.theta[lane] = middle[lane] - PEAK_SPACING*stretches.length[lane]
        sample_columns(block, width, NULL)
        memcpy(before, column, width*sizeof(double))
        memcpy(block.theta, middle, width*sizeof(double))
        sample_columns(block, width, humped)
        memcpy(at, column, width*sizeof(double))
        for lane in range(width):
            block.theta[lane] = middle[lane] + PEAK_SPACING*stretches.length[lane]
        sample_columns(block, width, NULL)
        for lane in range(width):
            slope, curvature = (column[lane] - before[lane])/2, column[lane] - 2*at[lane] + before[lane]
            if slope > 0:
                low[lane] = middle[lane]
            else:
                high[lane] = middle[lane]
            guess = middle[lane] - PEAK_SPACING*stretches.length[lane]*slope/curvature
            # A top that is near an end is overshot, and the next step from that end then falls short of it.
            guess = smaller(larger(guess, low[lane]), high[lane])
            middle[lane] = guess if curvature < 0 else (low[lane] + high[lane])/2

cdef void find_peaks(Block* block, int width) noexcept nogil:
    """Raise the peaks to the highest values within the accepted step."""
    cdef Stretches stretches
    cdef double[MAX_LANES] resolved, humped
    cdef double* column
    cdef long long j, columns = block.job.tracked_count
    cdef int lane, k
    start_search(block, width, &stretches)
    while columns and in_any_lane(stretches.searching, width):
        for k in range(SAMPLE_INTERVALS + 1):
            aim_at(block, width, &stretches, k)
            sample_columns(block, width, stretches.searching)
            for j in range(columns):
                column = sampled(block, width, block.job.summarised[j])
                memcpy(samples_of(block, width, j) + k*width, column, width*sizeof(double))
        for lane in range(width):
            resolved[lane] = stretches.searching[lane]
            for j in range(columns):
                if resolved[lane] != 0 and contour_of(block, width, lane, j) == UNRESOLVED:
                    resolved[lane] = not shorten(&stretches, lane)
        for j in range(columns):
            for lane in range(width):
                humped[lane] = resolved[lane] != 0 and contour_of(block, width, lane, j) == HUMP
            if in_any_lane(humped, width):
                climb_humps(block, width, j, &stretches, humped)
        for lane in range(width):
            if resolved[lane] != 0:
                move_on(block, &stretches, lane)

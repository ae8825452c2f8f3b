# The maxima of the summarised columns within a step, by a safeguarded Newton's method on the dense output.

cdef extern from *:
    # Whether a column rises at the end of a step is judged from this share of the step on.
    const double NEAR_END "0.999999"
    # The spacing of the second differences, as a share of the step: the fourth root of the machine epsilon.
    const double PEAK_SPACING "1e-4"

cdef enum:
    # Enough for a few bisections and then quadratic convergence.
    PEAK_ITERATIONS = 7

cdef double* sample_column(Block* block, int width, long long j, const double* wanted) noexcept nogil:
    """Sample at `theta`, raise the peaks of the wanted lanes if there are any, and return a summarised column."""
    sample_at_theta(block, width)
    compute_outputs(block, width)
    if wanted != NULL:
        track_peaks(block, width, wanted)
    return sampled(block, width, block.job.summarised[j])

cdef void refine_peaks(Block* block, int width, long long j, const double* turned) noexcept nogil:
    cdef double[LANES] low, high, middle, before, at
    cdef double slope, curvature, guess
    cdef double* after
    cdef int lane
    for lane in range(width):
        low[lane], high[lane], middle[lane] = 0, block.step_fraction[lane], block.step_fraction[lane]/2
        block.theta[lane] = 0
    sample_column(block, width, j, turned)
    for _ in range(<int>PEAK_ITERATIONS):
        for lane in range(width):
            block.theta[lane] = middle[lane] - PEAK_SPACING*block.step_fraction[lane]
        memcpy(before, sample_column(block, width, j, NULL), width*sizeof(double))
        memcpy(block.theta, middle, width*sizeof(double))
        memcpy(at, sample_column(block, width, j, turned), width*sizeof(double))
        for lane in range(width):
            block.theta[lane] = middle[lane] + PEAK_SPACING*block.step_fraction[lane]
        after = sample_column(block, width, j, NULL)
        for lane in range(width):
            slope, curvature = (after[lane] - before[lane])/2, after[lane] - 2*at[lane] + before[lane]
            if slope > 0:
                low[lane] = middle[lane]
            else:
                high[lane] = middle[lane]
            guess = middle[lane] - PEAK_SPACING*block.step_fraction[lane]*slope/curvature
            middle[lane] = guess if curvature < 0 and low[lane] <= guess <= high[lane] else (low[lane] + high[lane])/2

cdef void find_peaks(Block* block, int width) noexcept nogil:
    """Raise the peaks to the end of the accepted step, and to the top of each column that turns down within it."""
    cdef AdaptiveStepper* stepper = &block.stepper
    cdef double[LANES] turned, before
    cdef double* values
    cdef bint any_turned
    cdef long long j
    cdef int lane
    for j in range(block.job.plan[SUMMARISED]):
        for lane in range(width):
            block.theta[lane] = NEAR_END*block.step_fraction[lane]
        memcpy(before, sample_column(block, width, j, NULL), width*sizeof(double))
        memcpy(block.theta, block.step_fraction, width*sizeof(double))
        values = sample_column(block, width, j, stepper.accepted)
        any_turned = False
        for lane in range(width):
            turned[lane] = 0
            if stepper.accepted[lane] != 0:
                turned[lane] = stepper.rising[j*width + lane] != 0 and values[lane] <= before[lane]
                stepper.rising[j*width + lane] = values[lane] > before[lane]
                any_turned |= turned[lane] != 0
        if any_turned:
            refine_peaks(block, width, j, turned)

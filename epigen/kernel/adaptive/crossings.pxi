# Event location on the dense output.
#
# A watched switch jumps at a root of its switching function. The step is sampled at even intervals, and the first
# in which a switch changes is bisected. A function can also touch 0 and turn back between two samples; where a
# parabola through three of them says that it may, its extremum is followed by successive parabolic interpolation.

cdef extern from *:
    # The spacing of the first parabola about an extremum, as a share of the step. Each next one is a tenth of it.
    const double FIRST_SPACING "0.05"
    # An extremum is looked for no nearer to the start than this, since the last step ended there, maybe on a root.
    const double EARLIEST_EXTREMUM "1e-3"

cdef enum:
    EXTREMUM_ITERATIONS = 3
    # A function that is further from 0 than this many second differences cannot reach it between two samples.
    GRAZING_DISTANCE = 4

cdef inline void sample_switches(Block* block, int width, const double* full_dt) noexcept nogil:
    sample_at_theta(block, width)
    watch(block, width)

cdef double first_extremum(const double* samples, int stride) noexcept nogil:
    """The first point, as a share of the step, at which a switching function turns back close to 0, or -1."""
    cdef double before, at, after, curvature, vertex
    cdef int k
    for k in range(1, <int>SAMPLE_INTERVALS):
        before, at, after = samples[(k - 1)*stride], samples[k*stride], samples[(k + 1)*stride]
        curvature = before - 2*at + after
        vertex = (before - after)/(2*curvature)
        if (
            curvature*at > 0 and fabs(at) < GRAZING_DISTANCE*fabs(curvature)
            and -(1.5 if k == 1 else 0.5) < vertex < (1.5 if k == SAMPLE_INTERVALS - 1 else 0.5)
        ):
            return smaller(larger(k + vertex, EARLIEST_EXTREMUM), SAMPLE_INTERVALS)/SAMPLE_INTERVALS
    return -1

cdef void bracket_grazing(
    Block* block, int width, int j, const double* samples, double* low, double* high
) noexcept nogil:
    """Follow a switching function to where it comes nearest to 0, and bracket the crossing if there is one."""
    cdef double[LANES] extremum
    cdef double[3*LANES] near
    cdef double spacing = FIRST_SPACING, curvature, shift, sample_before
    cdef bint any_found = False
    cdef int lane, k
    for lane in range(width):
        extremum[lane] = -1
        if block.stepper.accepted[lane] != 0:
            extremum[lane] = first_extremum(samples + j*width + lane, WATCHED*width)
        any_found |= extremum[lane] > 0
    if not any_found:
        return
    for _ in range(<int>EXTREMUM_ITERATIONS):
        for k in range(3):
            for lane in range(width):
                block.theta[lane] = (extremum[lane] + (k - 1)*spacing)*block.step_fraction[lane]
            sample_switches(block, width, block.dt)
            for lane in range(width):
                near[k*width + lane] = block.watched[(WATCHED + j)*width + lane]
                if k == 1 and extremum[lane] > 0 and block.theta[lane] < high[lane] and has_crossed(block, width, lane):
                    block.members.crossed[lane], high[lane] = True, block.theta[lane]
                    sample_before = floor(SAMPLE_INTERVALS*extremum[lane] - 1e-9)/SAMPLE_INTERVALS
                    low[lane] = smaller(low[lane], sample_before*block.step_fraction[lane])
        for lane in range(width):
            curvature = near[lane] - 2*near[width + lane] + near[2*width + lane]
            if extremum[lane] > 0 and curvature != 0:
                shift = spacing*(near[lane] - near[2*width + lane])/(2*curvature)
                extremum[lane] = smaller(larger(extremum[lane] + shift, EARLIEST_EXTREMUM), 1)
        spacing /= 10

cdef void locate_crossings(Block* block, int width) noexcept nogil:
    """Cut the accepted step short in each lane in which a switch changes, even if it changes back."""
    cdef bint* crossed = block.members.crossed
    cdef double[LANES] low, high
    cdef double* samples = block.watched_samples
    cdef bint any_crossed = False
    cdef int lane, row, k, count = WATCHED*width
    for lane in range(width):
        crossed[lane], low[lane], high[lane] = False, 0, block.step_fraction[lane]
    for k in range(SAMPLE_INTERVALS + 1):
        for lane in range(width):
            block.theta[lane] = <double>k/SAMPLE_INTERVALS*block.step_fraction[lane]
        sample_switches(block, width, block.dt)
        memcpy(samples + k*count, block.watched + count, count*sizeof(double))
        for lane in range(width):
            if k > 0 and block.stepper.accepted[lane] != 0 and not crossed[lane]:
                crossed[lane] = has_crossed(block, width, lane)
                (&high[lane] if crossed[lane] else &low[lane])[0] = block.theta[lane]
    for k in range(<int>WATCHED):
        bracket_grazing(block, width, k, samples, low, high)
    for lane in range(width):
        any_crossed |= crossed[lane]
    if any_crossed:
        bisect(block, width, low, high, block.dt)
    for lane in range(width):
        if crossed[lane]:
            block.step_fraction[lane] = high[lane]
            block.t_next[lane] = smaller(block.t_sample[lane], block.t_next[lane])
            for row in range(state_size(block)):
                block.y_next[row*width + lane] = block.sample[row*width + lane]

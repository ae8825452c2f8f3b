# Event location on the dense output, by the search of `stretches.pxi`.
#
# A watched switch jumps at a root of its switching function. An interval is *clear* if the function is too far from 0,
# or too steep, for its curvature to hide a pair of roots. If all are clear up to the first in which a switch changes,
# that one is bisected. So the first root is found, even where the function only grazes 0 or has several close together.

cdef extern from *:
    # A step that is cut to less than this share is taken again if its error was judged too leniently. It is then
    # longer than the part before the jump by the second factor.
    const double RETAKEN_BELOW "0.8"
    const double RETAKEN_LENGTH "1.1"

cdef inline void sample_switches(Block* block, int width, const double* full_dt) noexcept nogil:
    sample_at_theta(block, width)
    block.model.watch(block)

cdef inline bint is_clear(Block* block, int width, int lane, int intervals) noexcept nogil:
    """Whether the first intervals of a stretch hide no roots.

    A parabola leaves its chord by an eighth of its second difference, and turns only where its first difference is
    below half of that. So the two tests have margins of 8 and 4. An undefined function hides none.
    """
    cdef const double* samples
    cdef double curvature, left, right
    cdef int j, k, stride = block.model.watched*width
    for j in range(block.model.watched):
        samples = block.books.watched_samples + j*width + lane
        curvature = curvature_of(samples, stride) - block.watched[2*stride + j*width + lane]
        for k in range(intervals):
            left, right = samples[k*stride], samples[(k + 1)*stride]
            if smaller(fabs(left), fabs(right)) < curvature and fabs(right - left) < 2*curvature:
                return False
    return True

cdef void sample_switching_functions(Block* block, int width, Stretches* stretches, int* changed) noexcept nogil:
    """Store them along each lane's stretch. `changed` gets the number of the first sample past a jump, or 0."""
    cdef int lane, k, count = block.model.watched*width
    for k in range(SAMPLE_INTERVALS + 1):
        aim_at(block, width, stretches, k)
        sample_switches(block, width, block.dt)
        memcpy(block.books.watched_samples + k*count, block.watched + count, count*sizeof(double))
        for lane in range(width):
            if k == 0 or (changed[lane] == 0 and has_crossed(block, width, lane)):
                changed[lane] = k

cdef bint was_judged_leniently(Block* block, int width, int lane) noexcept nogil:
    """Whether a step, with the sample as its end, might not have been accepted.

    Its tolerance was relative to the states at its full end, and past a jump the frozen rates can take those anywhere.
    """
    cdef double inflation = 1, size
    cdef int row, i
    for row in range(state_size(block)):
        i = row*width + lane
        size = larger(fabs(block.y[i]), fabs(block.sample[i])) + block.atol[lane]/block.rtol[lane]
        inflation = larger(inflation, fabs(block.y_next[i])/size)
    # The error is a square.
    return block.error[lane]*inflation*inflation > 1

cdef void locate_crossings(Block* block, int width) noexcept nogil:
    """End the accepted step early in each lane in which a switch changes, even if it changes back."""
    cdef bint* crossed = block.members.crossed
    cdef Stretches stretches
    cdef double[MAX_LANES] low, high
    cdef int[MAX_LANES] changed
    cdef bint any_crossed = False
    cdef int lane, k
    start_search(block, width, &stretches)
    for lane in range(width):
        crossed[lane], low[lane], high[lane] = False, 0, 0
    while in_any_lane(stretches.searching, width):
        sample_switching_functions(block, width, &stretches, changed)
        for lane in range(width):
            k = changed[lane]
            if stretches.searching[lane] == 0:
                continue
            if not is_clear(block, width, lane, k or <int>SAMPLE_INTERVALS) and shorten(&stretches, lane):
                continue
            if k:
                low[lane], high[lane] = share_at(&stretches, lane, k - 1), share_at(&stretches, lane, k)
                crossed[lane], any_crossed, stretches.searching[lane] = True, True, 0
            else:
                move_on(block, &stretches, lane)
    if any_crossed:
        bisect(block, width, low, high, block.dt)
    for lane in range(width):
        if not crossed[lane]:
            continue
        if (
            high[lane] < RETAKEN_BELOW*block.step_fraction[lane]
            and high[lane]*block.dt[lane] > RESTART_STEPS*shortest_step(block.t[lane])
            and was_judged_leniently(block, width, lane)
        ):
            crossed[lane], block.stepper.accepted[lane], block.error[lane] = False, 0, INFINITY
            block.dt_next[lane] = RETAKEN_LENGTH*high[lane]*block.dt[lane]
        else:
            block.step_fraction[lane] = high[lane]
            block.t_next[lane] = smaller(block.t_sample[lane], block.t_next[lane])

cdef inline void land_on_crossings(Block* block, int width) noexcept nogil:
    """Give the steps that end early their new states. That spoils the dense output, so it comes last."""
    cdef bint sampled = False
    cdef int lane, row
    for lane in range(width):
        if block.members.crossed[lane]:
            if not sampled:
                memcpy(block.theta, block.step_fraction, width*sizeof(double))
                sample_at_theta(block, width)
                sampled = True
            for row in range(state_size(block)):
                block.y_next[row*width + lane] = block.sample[row*width + lane]

# Event location with a fixed step. There is no dense output, so a part of a step is sampled by taking a shorter one.
# A step that cannot be shortened, or that would draw other numbers the next time, takes a jump at its end.

cdef void sample_switches(Block* block, int width, const double* full_dt) noexcept nogil:
    cdef int lane
    for lane in range(width):
        block.dt[lane] = block.theta[lane]*full_dt[lane]
        if block.model.delays:
            block.model.open_record(block, lane)
    take_steps(block, 1)

cdef void locate_crossings(Block* block, int width) noexcept nogil:
    """Cut the uncommitted step short in each lane in which a switch changes."""
    cdef Stepper* stepper = &block.stepper
    cdef bint* crossed = block.members.crossed
    cdef double[MAX_LANES] low, high, full_dt
    cdef bint any_crossed = False, at_end = block.model.whole_steps or block.model.chain != NULL
    cdef int lane
    for lane in range(width):
        crossed[lane] = (
            block.members.active[lane] != 0 and isfinite(block.health[lane]) and has_crossed(block, width, lane)
        )
        low[lane], high[lane], full_dt[lane] = 0, 1, block.dt[lane]
        any_crossed |= crossed[lane]
    if any_crossed and not at_end:
        bisect(block, width, low, high, full_dt)
    for lane in range(width):
        if crossed[lane] and not (at_end and stepper.taken[lane] + 1 == stepper.planned[lane]):
            stepper.stop[lane] = block.t_sample[lane]
            shorten_plan(block, lane, stepper.taken[lane] + 1)

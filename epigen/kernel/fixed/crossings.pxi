# Event location with a fixed step. There is no dense output, so a part of a step is sampled by taking a shorter one.

cdef inline long long crosses_in_step(Block* block, int width) noexcept nogil:
    """Sample the end of the uncommitted step, and return whether a switch would change there in any lane."""
    cdef long long crosses = 0
    cdef int lane, j
    copy_state(block, width, block.sample, block.y_next)
    for lane in range(width):
        block.t_sample[lane] = block.t[lane] + block.dt[lane]
    watch(block, width)
    for j in range(<int>WATCHED):
        for lane in range(width):
            crosses |= (block.members.active[lane] != 0) & would_change(block, width, lane, j)
    return crosses

cdef void sample_switches(Block* block, int width, const double* full_dt) noexcept nogil:
    cdef int lane
    for lane in range(width):
        block.dt[lane] = block.theta[lane]*full_dt[lane]
    take_steps(block, width, 1)

cdef void locate_crossings(Block* block, int width) noexcept nogil:
    """Cut the uncommitted step short in each lane in which a switch changes."""
    cdef FixedStepper* stepper = &block.stepper
    cdef bint* crossed = block.members.crossed
    cdef double[LANES] low, high, full_dt
    cdef bint any_crossed = False
    cdef int lane
    for lane in range(width):
        crossed[lane] = (
            block.members.active[lane] != 0 and isfinite(block.health[lane]) and has_crossed(block, width, lane)
        )
        low[lane], high[lane], full_dt[lane] = 0, 1, block.dt[lane]
        any_crossed |= crossed[lane]
    if any_crossed and not WHOLE_STEPS:
        bisect(block, width, low, high, full_dt)
    for lane in range(width):
        if crossed[lane] and not (WHOLE_STEPS and stepper.taken[lane] + 1 == stepper.planned[lane]):
            stepper.stop[lane] = block.t_sample[lane]
            shorten_plan(block, lane, stepper.taken[lane] + 1)

# The inner loop of a scheme with a fixed step. `driver/fixed/time_loop.pxi` plans the steps.
#
# A step is first taken into `y_next`, and committed only once it has been looked at.

cdef Hot commit(Workspace* work) noexcept nogil:
    commit_lanes(work)

cdef inline void commit_lanes(Workspace* work) noexcept nogil:
    cdef Block* block = &work.block
    cdef int lane
    keep_next_state(work)
    for lane in range(<int>LANES):
        block.stepper.taken[lane] += 1
        block.t[lane] = block.stepper.origin[lane] + block.stepper.taken[lane]*block.dt[lane]
    close_records(work, block.members.active)

cdef inline long long crosses_in_step(Workspace* work) noexcept nogil:
    """Sample the end of the uncommitted step, and return whether a switch would change there in any lane."""
    cdef Block* block = &work.block
    cdef long long crosses = 0
    cdef int lane, j
    sample_next_state(work)
    for lane in range(<int>LANES):
        block.t_sample[lane] = block.t[lane] + block.dt[lane]
    watch(work)
    for j in range(<int>WATCHED):
        for lane in range(<int>LANES):
            crosses |= (block.members.active[lane] != 0) & (work.switch[j*LANES + lane] != work.watched[j*LANES + lane])
    return crosses

cdef inline bint escapes_screening(Workspace* work) noexcept nogil:
    """Whether the present values could make a step go bad without a trace."""
    cdef bint escapes = work.block.stepper.has_bad_constants
    cdef int k
    for k in range(PARAMETERS if TRUSTS_SIGNS else 0):
        escapes |= work.parameter[k] < 0
    return escapes

cdef inline bint is_suspect(Workspace* work, long long left) noexcept nogil:
    """Whether a screened step needs its health measured. The first may meet what an event has set."""
    cdef Block* block = &work.block
    return made_non_finite() or block.health[1] < block.members.negative_below[0] or left in (1, block.stepper.count)

cdef Serial take_steps(Workspace* work) noexcept nogil:
    """Take `count` steps, or fewer if a lane needs attention. The last one is left uncommitted."""
    cdef Block* block = &work.block
    cdef long long interrupted, left = block.stepper.count
    cdef int lane
    cdef bint sound, unscreened = SCREENED and escapes_screening(work)
    while True:
        attempt_step(work)
        if SCREENED and (unscreened or is_suspect(work, left)):
            measure_health(work)
        interrupted = crosses_in_step(work) if WATCHED else 0
        for lane in range(<int>LANES):
            sound = (
                (fabs(block.health[lane]) <= DBL_MAX)
                & (block.health[LANES + lane] >= block.members.negative_below[lane])
            )
            interrupted |= (block.members.active[lane] != 0) & (not sound)
        left -= 1
        if interrupted or left == 0:
            break
        commit_lanes(work)
    block.members.steps_left -= block.stepper.count - left
    block.stepper.interrupted = interrupted

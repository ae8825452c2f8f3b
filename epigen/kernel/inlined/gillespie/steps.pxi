# The inner loop of Gillespie's algorithm. `driver/gillespie/time_loop.pxi` has all that happens less often.
#
# Each lane has its own time. A step goes to the lane's next candidate for a firing, or else to its `limit`. The state
# stands still until then, so the outputs on the way are written before the step is committed.

cdef void commit(Workspace* work) noexcept nogil:
    cdef Block* block = &work.block
    cdef int lane
    apply_firing(work)
    for lane in range(<int>LANES):
        block.t[lane] = larger(block.t[lane], block.t_next[lane])
        block.members.attempts[lane] += 1
        block.members.rejections[lane] += 1 - work.fired[lane]

cdef inline long long may_switch(Workspace* work) noexcept nogil:
    """Return whether a watched switch is out of date in any lane, or may be before its window ends."""
    cdef Block* block = &work.block
    cdef long long changes = 0
    cdef int lane, j
    copy_rows(work.sample, work.y, STATES, LANES, NULL)
    copy_rows(block.t_sample, block.t, 1, LANES, NULL)
    watch(work)
    for j in range(<int>WATCHED):
        for lane in range(<int>LANES):
            changes |= (block.members.active[lane] != 0) & (work.switch[j*LANES + lane] != work.watched[j*LANES + lane])
    if DRIFTING:
        watch_window(work)
        for lane in range(<int>LANES):
            changes |= (block.members.active[lane] != 0) & (work.may_jump[lane] != 0)
    return changes

cdef inline bint needs_driver(Workspace* work, int lane) noexcept nogil:
    """Whether the step that is not yet committed ends at the limit, has gone wrong, or is the last one allowed.

    The driver looks at all lanes when one needs it. It must ask exactly this, or a path would depend on its neighbours.
    """
    cdef Block* block = &work.block
    return (
        (block.t_next[lane] >= block.limit[lane])
        | (not block.health[lane] <= DBL_MAX)
        | (block.health[LANES + lane] < 0)
        | (block.members.attempts[lane] + 1 >= block.job.max_steps)
        | (THINNED & (block.members.rejections[lane] + 1 - work.fired[lane] >= block.stepper.next_check[lane]))
    )

cdef inline long long take_plain_steps(Workspace* work, long long most) noexcept nogil:
    """Step until there is more to do than to commit, and leave that step uncommitted. Return how many were taken.

    This loop calls nothing, so a single lane keeps its state in registers.
    """
    cdef Block* block = &work.block
    cdef long long taken = 0, stops, ahead = draw_ahead(work)
    cdef int lane
    most = min(most, STEPS_AHEAD - ahead) if LANES == 1 else most
    while True:
        draw_for_step(work, ahead + taken)
        take_step(work)
        taken, stops = taken + 1, 0
        for lane in range(<int>LANES):
            stops |= (block.members.active[lane] != 0) & (
                (block.t_next[lane] > block.members.output_due[lane]) | needs_driver(work, lane)
            )
        if stops or taken == most:
            return taken
        commit(work)

cdef Serial take_steps(Workspace* work) noexcept nogil:
    """Step until a lane needs attention."""
    cdef Block* block = &work.block
    cdef Members* members = &block.members
    cdef long long interrupted = 0, has_output
    cdef bint summarised = block.job.summarised_count != 0
    cdef int lane
    while members.steps_left > 0 and not interrupted:
        members.steps_left -= take_plain_steps(work, 1 if summarised or WATCHED else members.steps_left)
        has_output = 0
        for lane in range(<int>LANES):
            has_output |= (members.active[lane] != 0) & (block.t_next[lane] > members.output_due[lane])
            interrupted |= (members.active[lane] != 0) & needs_driver(work, lane)
        if has_output:
            block.stepper.write_dense_outputs(block)
        commit(work)
        if summarised:
            block.stepper.track_summaries(block)
        if WATCHED:
            interrupted |= may_switch(work)

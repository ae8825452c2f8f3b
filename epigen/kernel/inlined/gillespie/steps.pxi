# The inner loop of Gillespie's algorithm. `driver/gillespie/time_loop.pxi` has all that happens less often.
#
# Each lane has its own time. A step goes to the lane's next candidate for a firing, or else to its `limit`. The state
# stands still until then, so the outputs on the way are written before the step is committed.

cdef void commit(Workspace* work) noexcept nogil:
    cdef Block* block = &work.block
    cdef int lane
    apply_firing(work)
    for lane in range(<int>LANES):
        block.t[lane] = block.t_next[lane]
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

cdef Serial take_steps(Workspace* work) noexcept nogil:
    """Step until a lane needs attention."""
    cdef Block* block = &work.block
    cdef Members* members = &block.members
    cdef long long interrupted = 0, has_output, left = members.steps_left
    cdef bint summarised = block.job.summarised_count != 0
    cdef double max_steps = block.job.max_steps
    cdef int lane
    while left > 0 and not interrupted:
        take_step(work)
        has_output = 0
        for lane in range(<int>LANES):
            has_output |= (members.active[lane] != 0) & (block.t_next[lane] > members.output_due[lane])
        if has_output:
            block.stepper.write_dense_outputs(block)
        commit(work)
        if summarised:
            block.stepper.track_summaries(block)
        interrupted = may_switch(work) if WATCHED else 0
        for lane in range(<int>LANES):
            interrupted |= (members.active[lane] != 0) & (
                (block.t[lane] >= block.limit[lane])
                | (not block.health[lane] <= DBL_MAX)
                | (block.health[LANES + lane] < 0)
                | (members.attempts[lane] >= max_steps)
                | (THINNED & (members.rejections[lane] >= block.stepper.next_check[lane]))
            )
        left -= 1
    members.steps_left = left

# The time loop of Gillespie's algorithm, around the steps of `inlined/gillespie/steps.pxi`.
#
# A step ends early at a timed jump, at the end of its window or at the end of the run. An exponential wait has no
# memory, so the next is simply drawn afresh. Outputs do not end a step, and so they do not affect the path.

cdef void lay_out_stepper(Block* block, int width) noexcept nogil:
    block.stepper.write_dense_outputs, block.stepper.track_summaries = write_outputs_passed, track_summaries

cdef Hot write_outputs_passed(Block* block) noexcept nogil:
    """Write the outputs that lie before the end of each lane's uncommitted step."""
    cdef Members* members = &block.members
    cdef int lane, width = block.model.lanes
    cdef bint timed = block.model.chain.timed_outputs, again = True
    memcpy(block.sample, block.y, state_size(block)*width*sizeof(double))
    while again:
        for lane in range(width if timed else 0):
            block.t_sample[lane] = block.job.times[min(members.output_index[lane], block.job.time_count - 1)]
        block.model.compute_outputs(block)
        again = False
        for lane in range(width):
            while block.t_next[lane] > members.output_due[lane] and passes_output(block, lane):
                write_output(block, width, lane)
                if block.model.stops_at_outputs:
                    empty_accumulators(block, width, lane)
                if timed or block.model.stops_at_outputs:
                    again = True
                    break

cdef void empty_accumulators(Block* block, int width, int lane) noexcept nogil:
    """The step that is under way starts from them too."""
    cdef int row, i
    block.model.pass_output(block, lane)
    for row in range(state_size(block)):
        i = row*width + lane
        block.y_next[i] -= block.sample[i] - block.y[i]
        block.sample[i] = block.y[i]

cdef inline void resume_stepping(Block* block, int width, int lane) noexcept nogil:
    """No step is under way, and no rate depends on an accumulator."""

cdef inline bint passes_output(Block* block, int lane) noexcept nogil:
    """An output at the very end of a step waits for the event that may come there."""
    cdef double time = block.job.times[block.members.output_index[lane]]
    return block.members.active[lane] != 0 and block.t_next[lane] > just_after(time)

cdef Hot track_summaries(Block* block) noexcept nogil:
    cdef int width = block.model.lanes
    memcpy(block.t_sample, block.t, width*sizeof(double))
    memcpy(block.sample, block.y, state_size(block)*width*sizeof(double))
    if block.job.has_peaks_of_outputs:
        block.model.compute_outputs(block)
    track_peaks(block, width, block.members.active)

cdef void restart(Block* block, int width, int lane) noexcept nogil:
    """Prepare a lane whose state, parameters or switches have just been set, or whose window must move on."""
    block.limit[lane] = smaller(block.next_jump[lane], end_time(block))
    if block.model.chain.windows:
        open_window(block, width, lane)
    block.model.chain.update_rates(block, lane)

cdef inline void start_stepping(Block* block, int width, int lane) noexcept nogil:
    block.stepper.dt_proposed[lane], block.health[width + lane] = FIRST_WINDOW, 0
    block.members.negative_below[lane] = 0
    note_negative(block, width, lane)
    restart(block, width, lane)

cdef void pass_switch(Block* block, int width, int lane) noexcept nogil:
    pass_jump(block, width, lane)
    if block.model.events and block.job.summarised_count != 0:
        track_summaries(block)

cdef inline int first_overdrawn(Block* block, int width, int lane) noexcept nogil:
    cdef int row = 0
    while not (block.y[row*width + lane] < 0 and block.volume[row*width + lane] != 0 and is_compartment(block, row)):
        row += 1
    return row

cdef void advance(Block* block, int width) noexcept nogil:
    """Step until a lane needs attention, and give it that."""
    cdef bint windows = block.model.chain.windows
    cdef int lane
    block.model.take_steps(block)
    for lane in range(width):
        if block.members.active[lane] == 0:
            continue
        if block.health[width + lane] < 0:
            finish_member(block, width, lane, OVERDRAWN, first_overdrawn(block, width, lane))
        elif not (isfinite(block.health[lane]) or windows):
            fail_member(block, width, lane, NOT_FINITE, 0, 0)
        elif block.members.attempts[lane] >= block.job.max_steps and block.t[lane] < end_time(block):
            finish_member(block, width, lane, TOO_MANY_STEPS, 0)
        elif just_after(block.t[lane]) >= block.next_jump[lane] or has_crossed(block, width, lane):
            pass_switch(block, width, lane)
            restart(block, width, lane)
        elif windows and is_window_spent(block, width, lane):
            restart(block, width, lane)

# The inner loop of a scheme with error control. `driver/adaptive/time_loop.pxi` has all that happens less often.
#
# Each lane has its own time and step. All lanes attempt a step together, and those whose error is small enough
# move on. A step is first taken into `y_next`, and committed only once it has been looked at.

cdef extern from *:
    # A rejected step shrinks as the scheme proposes, down to the first factor. Without a usable estimate, as after
    # an overflow, it shrinks by the second.
    const double SMALLEST_SHRINK "0.01"
    const double BLIND_SHRINK "0.2"
    # The tolerance of a state that starts from 0 fades by this factor in each step, faster than any state can, and is
    # dropped before it underflows.
    const double INITIAL_ATOL_DECAY "0.0625"
    const double NEAR_UNDERFLOW "1e-290"

cdef Hot commit(Workspace* work) noexcept nogil:
    """Move the lanes whose step was accepted, and set every lane's next step."""
    commit_lanes(work)

cdef inline void commit_lanes(Workspace* work) noexcept nogil:
    cdef Block* block = &work.block
    cdef Stepper* stepper = &block.stepper
    cdef double dt, grown, shrink, atol
    cdef bint accepted, fades
    cdef int lane
    keep_accepted_state(work, stepper.accepted)
    for lane in range(<int>LANES):
        accepted, dt, atol = stepper.accepted[lane] != 0, block.dt[lane], stepper.initial_atol[lane]
        grown = smaller(block.dt_next[lane], stepper.dt_cap[lane])
        # A step that was cut short to land on the stop says little about the next.
        grown = pick(block.t_next[lane] >= stepper.stop[lane], larger(grown, stepper.dt_proposed[lane]), grown)
        shrink = larger(block.dt_next[lane]/dt, SMALLEST_SHRINK)
        shrink = pick((block.error[lane] > 1) & (block.dt_next[lane] < dt), shrink, BLIND_SHRINK)
        stepper.dt_proposed[lane] = pick(accepted, grown, dt*shrink)
        stepper.dt_cap[lane] = pick(accepted, INFINITY, stepper.dt_proposed[lane])
        fades = accepted & (block.t[lane] >= stepper.atol_held_until[lane])
        stepper.initial_atol[lane] = pick(atol > NEAR_UNDERFLOW, pick(fades, INITIAL_ATOL_DECAY, 1)*atol, 0)
        block.t[lane] = pick(accepted, block.t_next[lane], block.t[lane])
        block.members.attempts[lane] += 1
        block.members.rejections[lane] += 1 - stepper.accepted[lane]
    close_records(work, stepper.accepted)

cdef Hot take_steps(Workspace* work) noexcept nogil:
    """Step until a lane needs attention. The last step is left uncommitted."""
    cdef Block* block = &work.block
    cdef Stepper* stepper = &block.stepper
    cdef Members* members = &block.members
    cdef long long interrupted, has_output, left = members.steps_left
    cdef bint searched = WATCHED or block.job.summarised_count != 0
    cdef double longest
    cdef bint accepted
    cdef int lane
    stepper.prepares_sample = DELAYS or monitors_prepare_sample(work)
    while True:
        for lane in range(<int>LANES):
            block.atol[lane] = block.job.atol + stepper.initial_atol[lane]
            longest = smaller(block.dt_given[lane], stepper.dt_paced[lane]) if MONITORS else block.dt_given[lane]
            block.limit[lane] = limited_by_history(work, lane, smaller(stepper.stop[lane], block.t[lane] + longest))
            block.t_next[lane] = smaller(block.t[lane] + stepper.dt_proposed[lane], block.limit[lane])
            block.dt[lane] = block.t_next[lane] - block.t[lane]
        attempt_step(work)
        limit_pace(work)
        interrupted, has_output = searched, 0
        for lane in range(<int>LANES):
            accepted = (block.error[lane] <= 1) & (fabs(block.health[lane]) <= DBL_MAX)
            stepper.accepted[lane] = pick(accepted, members.active[lane], 0)
            has_output |= (stepper.accepted[lane] != 0) & (block.t_next[lane] >= members.output_due[lane])
        if has_output and not searched:
            stepper.write_dense_outputs(block)
        for lane in range(<int>LANES):
            interrupted |= (members.active[lane] != 0) & (
                ((stepper.accepted[lane] != 0) & (block.t_next[lane] >= members.output_due[lane]))
                | (block.t_next[lane] >= stepper.stop[lane])
                | (block.health[LANES + lane] < members.negative_below[lane])
                | (stepper.dt_proposed[lane] < shortest_step(block.t[lane]))
                | (members.attempts[lane] >= stepper.next_check[lane])
            )
        left -= 1
        if interrupted or left <= 0:
            break
        commit_lanes(work)
    members.steps_left = left

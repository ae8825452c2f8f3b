# The time loop of a scheme with error control and dense output.
#
# Each lane has its own time and step. All lanes attempt a step together, and those whose error is small enough
# move on. Outputs, peaks and the jumps of watched switches are found on the dense output; timed jumps are stepped to.
# A step is first taken into `y_next`, and committed only once it has been looked at.

cdef extern from *:
    # A rejected step shrinks as the scheme proposes, down to the first factor. Without a usable estimate, as after
    # an overflow, it shrinks by the second.
    const double SMALLEST_SHRINK "0.01"
    const double BLIND_SHRINK "0.2"
    # A state that starts from 0 has no size to be relative to. An absolute tolerance serves it at first: this share
    # of `rtol` times the smallest other state, or times the second number if all are 0.
    const double INITIAL_ATOL_SHARE "1e-6"
    const double SIZE_OF_NOTHING "1e-9"
    # That tolerance fades by this factor in each step, faster than any state can, and is dropped before it underflows.
    const double INITIAL_ATOL_DECAY "0.0625"
    # It does not start to fade while the rounding of time, `shortest_step`, is above `rtol` times the time since the
    # start or the jump, as a rate such as (t - 10)^2 is no more accurate. That lasts at most this share of the time.
    const double LONGEST_HOLD "1e-4"
    # If even the shortest step fails meanwhile, as under sqrt(t - 10), it grows by this factor.
    const double INITIAL_ATOL_GROWTH "100"
    const double NEAR_UNDERFLOW "1e-290"
    # The first step changes the state by at most this share (as in Hairer, Norsett and Wanner, Solving Ordinary
    # Differential Equations I, II.4). It takes at most the second share of the run, or the third if the state is 0.
    const double FIRST_CHANGE "0.01"
    const double FIRST_SHARE "1e-3"
    const double FIRST_SHARE_FROM_ZERO "1e-6"
    # The share of a run by which time moves off the edge of a branch at t = 0. Its square is still a normal number.
    const double EDGE_SHARE "1e-30"

cdef enum:
    # A compartment counts as negative when it is this many tolerances below 0.
    NEGATIVE_TOLERANCES = 10
    # After a start or a jump, a step is at least this many times the shortest, so that it has room to shrink.
    RESTART_STEPS = 100
    # Euler steps that may be forced between two checks of progress, and their length in shortest steps.
    MAX_FORCED_STEPS = 8
    FORCED_STEP_LENGTH = 64

cdef inline double shortest_step(double t) noexcept nogil:
    """A few units of rounding in `t`, and at t = 0 a number that can still be divided by."""
    return 4*DBL_EPSILON*fabs(t) + 1e-280

cdef inline void commit_lanes(Block* block, int width) noexcept nogil:
    cdef AdaptiveStepper* stepper = &block.stepper
    cdef double dt, grown, shrink, atol
    cdef bint accepted, fades
    cdef int lane
    keep_accepted_state(block, width, stepper.accepted)
    for lane in range(width):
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
    if stepper.accepted[0] != 0:
        close_record(block)
    else:
        open_record(block)

cdef inline void step_lanes(Block* block, int width) noexcept nogil:
    cdef AdaptiveStepper* stepper = &block.stepper
    cdef Members* members = &block.members
    cdef long long interrupted, left = members.steps_left
    cdef long long every_step = WATCHED or block.job.plan[SUMMARISED]
    cdef double atol = block.job.settings[ATOL], longest
    cdef bint accepted
    cdef int lane
    while True:
        for lane in range(width):
            block.atol[lane] = atol + stepper.initial_atol[lane]
            longest = smaller(block.dt_given[lane], stepper.dt_paced[lane]) if MONITORS else block.dt_given[lane]
            block.limit[lane] = limited_by_history(block, smaller(stepper.stop[lane], block.t[lane] + longest))
            block.t_next[lane] = smaller(block.t[lane] + stepper.dt_proposed[lane], block.limit[lane])
            block.dt[lane] = block.t_next[lane] - block.t[lane]
        attempt_step(block, width)
        limit_pace(block, width)
        interrupted = every_step
        for lane in range(width):
            accepted = (block.error[lane] <= 1) & (fabs(block.health[lane]) <= DBL_MAX)
            stepper.accepted[lane] = pick(accepted, members.active[lane], 0)
            interrupted |= (members.active[lane] != 0) & (
                (block.t_next[lane] >= smaller(members.output_due[lane], stepper.stop[lane]))
                | (block.health[width + lane] < members.negative_below[lane])
                | (stepper.dt_proposed[lane] < shortest_step(block.t[lane]))
                | (members.attempts[lane] >= stepper.next_check[lane])
            )
        left -= 1
        if interrupted or left <= 0:
            break
        commit_lanes(block, width)
    members.steps_left = left

# Each of those two is compiled for one lane and for all, so that its loops have constant lengths.

cdef Hot commit(Block* block, int width) noexcept nogil:
    """Move the lanes whose step was accepted, and set every lane's next step."""
    if LANES == 1 or width == 1:
        commit_lanes(block, 1)
    else:
        commit_lanes(block, LANES)

# The two forms of the steps are functions of their own, so that each has all the registers.
cdef Serial step_one_lane(Block* block) noexcept nogil:
    step_lanes(block, 1)

cdef Hot step_all_lanes(Block* block) noexcept nogil:
    step_lanes(block, LANES)

cdef inline void take_steps(Block* block, int width) noexcept nogil:
    """Step until a lane needs attention. The last step is left uncommitted."""
    if LANES > 1 and width == 1:
        step_one_lane(block)
    else:
        step_all_lanes(block)

cdef inline void sample_at_theta(Block* block, int width) noexcept nogil:
    cdef int lane
    for lane in range(width):
        block.t_sample[lane] = block.t[lane] + block.theta[lane]*block.dt[lane]
    interpolate(block, width)

cdef void restart(Block* block, int width, int lane) noexcept nogil:
    """Prepare a lane whose state, parameters or switches have just been set."""
    cdef AdaptiveStepper* stepper = &block.stepper
    cdef double smallest = INFINITY, size, t = block.t[lane]
    cdef bint from_zero = False
    cdef int row
    stepper.stop[lane] = smaller(block.next_jump[lane], end_time(block))
    stepper.dt_cap[lane] = INFINITY
    sample_lane(block, width, lane)
    compute_rates(block, width, lane)
    block.members.evaluations[lane] += 1
    if SWITCHES and first_not_finite(block.slope + lane, state_size(block), width) >= 0:
        # The branch that now begins may be undefined at its very edge, as in `log(t) if t > 0 else 0`.
        block.t_sample[lane] = t + shortest_step(t) + EDGE_SHARE*(end_time(block) - block.job.times[0])
        compute_rates(block, width, lane)
        if first_not_finite(block.slope + lane, state_size(block), width) < 0:
            block.t[lane] = smaller(block.t_sample[lane], stepper.stop[lane])
    for row in range(state_size(block)):
        size = fabs(block.y[row*width + lane])
        from_zero |= size == 0
        smallest = smaller(smallest, size if size > 0 else INFINITY)
        if FSAL:
            first_slope(block)[row*width + lane] = block.slope[row*width + lane]
    size = smallest if smallest < INFINITY else SIZE_OF_NOTHING
    stepper.initial_atol[lane] = INITIAL_ATOL_SHARE*block.rtol[lane]*size
    stepper.atol_held_until[lane] = t + from_zero*smaller(shortest_step(t)/block.rtol[lane], LONGEST_HOLD*fabs(t))
    row = first_not_finite(block.slope + lane, state_size(block), width)
    if row >= 0:
        fail_member(block, width, lane, NOT_FINITE, row, 0)

cdef void limit_step_from_rest(Block* block, int width, int lane) noexcept nogil:
    """Shorten the step after a restart if a state is about to leave 0 without a slope.

    The tolerance is relative to the end of that step, beside which the values early in it are nothing. Such a state is
    found by the rates after a short Euler step.
    """
    cdef double dt = FIRST_SHARE_FROM_ZERO*(end_time(block) - block.job.times[0])
    cdef bint at_rest = False
    cdef int row, i
    for row in range(state_size(block)):
        i = row*width + lane
        block.sample[i] = block.y[i] + dt*block.slope[i]
        at_rest |= block.sample[i] == 0
    if not at_rest or block.t[lane] + dt >= block.stepper.stop[lane] or dt >= block.stepper.dt_proposed[lane]:
        return
    block.t_sample[lane] = block.t[lane] + dt
    compute_rates(block, width, lane)
    block.members.evaluations[lane] += 1
    for row in range(state_size(block)):
        if block.sample[row*width + lane] == 0 and block.slope[row*width + lane] != 0:
            block.stepper.dt_proposed[lane] = larger(dt, RESTART_STEPS*shortest_step(block.t[lane]))

cdef void start_stepping(Block* block, int width, int lane) noexcept nogil:
    cdef AdaptiveStepper* stepper = &block.stepper
    cdef const double* settings = block.job.settings
    cdef double span = end_time(block) - block.job.times[0], largest = 0, fastest = 0, dt
    cdef int row
    block.rtol[lane], stepper.dt_paced[lane] = settings[RTOL], INFINITY
    stepper.next_check[lane], stepper.t_checked[lane] = smaller(CHECK_INTERVAL, settings[MAX_STEPS]), block.t[lane]
    stepper.unsuited_checks[lane] = stepper.forced_steps[lane] = 0
    restart(block, width, lane)
    for row in range(state_size(block)):
        largest = larger(largest, fabs(block.y[row*width + lane]))
        fastest = larger(fastest, fabs(block.slope[row*width + lane]))
    dt = smaller(FIRST_SHARE*span, FIRST_CHANGE*largest/fastest if largest > 0 else FIRST_SHARE_FROM_ZERO*span)
    if settings[RESUME]:
        dt = parked_of(block, lane)[input_size(block) + PARKED_STEP]
    stepper.dt_proposed[lane] = larger(dt, RESTART_STEPS*shortest_step(block.t[lane]))
    block.members.negative_below[lane] = (
        -(settings[ATOL] + block.rtol[lane]*(largest if largest > 0 else 1))*NEGATIVE_TOLERANCES
    )
    note_negative(block, width, lane)

cdef void handle_step_underflow(Block* block, int width, int lane) noexcept nogil:
    """Deal with a step that time can no longer resolve: fail, blaming the fastest state, or force an Euler step."""
    cdef AdaptiveStepper* stepper = &block.stepper
    cdef double dt = FORCED_STEP_LENGTH*shortest_step(block.t[lane]), fastest = 0, speed
    cdef int row, i, culprit = 0
    if block.t[lane] < stepper.atol_held_until[lane] and stepper.forced_steps[lane] < MAX_FORCED_STEPS:
        stepper.initial_atol[lane] *= INITIAL_ATOL_GROWTH
        stepper.dt_proposed[lane] = dt
        stepper.forced_steps[lane] += 1
        return
    sample_lane(block, width, lane)
    compute_rates(block, width, lane)
    for row in range(state_size(block)):
        i = row*width + lane
        speed = fabs(block.slope[i])/(fabs(block.y[i]) + block.job.settings[ATOL] + TINY)
        if speed > fastest:
            fastest, culprit = speed, row
    i = culprit*width + lane
    if not WATCHED or stepper.forced_steps[lane] >= MAX_FORCED_STEPS or block.slope[i]*block.y[i] > 0:
        fail_member(block, width, lane, STEP_COLLAPSED, culprit, dt)
        return
    # The rates may be undefined just past a switch, as sqrt(max(x, 0)) is, so that no step can find it.
    for row in range(state_size(block)):
        block.y[row*width + lane] += dt*block.slope[row*width + lane]
    block.t[lane] = smaller(block.t[lane] + dt, stepper.stop[lane])
    stepper.dt_proposed[lane], block.members.crossed[lane] = dt, True
    stepper.forced_steps[lane] += 1

cdef inline bint has_output_inside(Block* block, int lane) noexcept nogil:
    """Whether an output falls within an accepted step. One at its end is left to `serve_lanes`."""
    return (
        block.stepper.accepted[lane] != 0
        and block.members.output_due[lane] < just_before(just_before(block.t_next[lane]))
    )

cdef inline void write_dense_outputs(Block* block, int width, bint prepared) noexcept nogil:
    """Write the outputs that fall within the uncommitted steps."""
    cdef bint[LANES] inside
    cdef bint any_inside
    cdef int lane
    while True:
        any_inside = False
        for lane in range(width):
            inside[lane] = has_output_inside(block, lane)
            block.theta[lane] = block.t_sample[lane] = 0
            if inside[lane]:
                block.t_sample[lane] = block.job.times[block.members.output_index[lane]]
                block.theta[lane] = (block.t_sample[lane] - block.t[lane])/block.dt[lane]
                any_inside = True
        if not any_inside:
            return
        if not prepared:
            prepare_sample(block, width)
            prepared = True
        interpolate(block, width)
        compute_outputs(block, width)
        for lane in range(width):
            if inside[lane]:
                write_output(block, width, lane)

cdef void advance(Block* block, int width) noexcept nogil:
    """Step until a lane needs attention, and give it that."""
    cdef AdaptiveStepper* stepper = &block.stepper
    cdef Members* members = &block.members
    cdef bint[LANES] underflows, check_due
    cdef bint at_timed_jump, searched = WATCHED or block.job.plan[SUMMARISED], prepared = is_sample_prepared(block)
    cdef int lane
    take_steps(block, width)
    for lane in range(width):
        underflows[lane] = stepper.dt_proposed[lane] < shortest_step(block.t[lane])
        check_due[lane] = members.attempts[lane] >= stepper.next_check[lane]
        if DENSE_EVALUATIONS and not prepared:
            if stepper.accepted[lane] != 0 if searched else has_output_inside(block, lane):
                members.evaluations[lane] += DENSE_EVALUATIONS
    if searched:
        if not prepared:
            prepare_sample(block, width)
        locate_crossings(block, width)
        find_peaks(block, width)
    write_dense_outputs(block, width, prepared or searched)
    land_on_crossings(block, width)
    commit(block, width)
    for lane in range(width):
        if members.active[lane] == 0:
            continue
        if stepper.accepted[lane] != 0 and block.health[width + lane] < members.negative_below[lane]:
            note_negative(block, width, lane)
        if underflows[lane] and block.t[lane] < stepper.stop[lane] and not members.crossed[lane]:
            handle_step_underflow(block, width, lane)
        at_timed_jump = block.t[lane] >= stepper.stop[lane] and just_after(block.t[lane]) >= block.next_jump[lane]
        if (SWITCHES or DELAYS) and members.active[lane] != 0 and (members.crossed[lane] or at_timed_jump):
            pass_jump(block, width, lane)
            stepper.dt_proposed[lane] = larger(stepper.dt_proposed[lane], RESTART_STEPS*shortest_step(block.t[lane]))
            if members.active[lane] != 0:
                restart(block, width, lane)
                limit_step_from_rest(block, width, lane)
        if check_due[lane] and members.active[lane] != 0 and block.t[lane] < end_time(block):
            stepper.forced_steps[lane] = 0
            check_progress(block, width, lane)

# The time loop of a scheme with error control and dense output, around the steps of `inlined/adaptive/steps.pxi`.
#
# Outputs, peaks and the jumps of watched switches are found on the dense output; timed jumps are stepped to.

cdef extern from *:
    # A state that starts from 0 has no size to be relative to. An absolute tolerance serves it at first: this share
    # of `rtol` times the smallest other state, or times the second number if all are 0.
    const double INITIAL_ATOL_SHARE "1e-6"
    const double SIZE_OF_NOTHING "1e-9"
    # That tolerance does not start to fade while the rounding of time, `shortest_step`, is above `rtol` times the time
    # since the start or the jump, as a rate such as (t - 10)^2 is no more accurate. That lasts at most this share of t.
    const double LONGEST_HOLD "1e-4"
    # If even the shortest step fails meanwhile, as under sqrt(t - 10), it grows by this factor.
    const double INITIAL_ATOL_GROWTH "100"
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
    # Euler steps that may be forced between two checks of progress, and their length in shortest steps.
    MAX_FORCED_STEPS = 8
    FORCED_STEP_LENGTH = 64

cdef void lay_out_stepper(Block* block, int width) noexcept nogil:
    cdef Bookkeeping* books = block.books
    block.stepper.write_dense_outputs = write_dense_outputs
    books.base_slope, books.eigenvector = allot(block, state_size(block)), allot(block, state_size(block))
    books.watched_samples = allot(block, (SAMPLE_INTERVALS + 1)*block.model.watched*width)
    books.peak_samples = allot(block, (SAMPLE_INTERVALS + 1)*block.job.summarised_count*width)

cdef inline void sample_at_theta(Block* block, int width) noexcept nogil:
    cdef int lane
    for lane in range(width):
        block.t_sample[lane] = block.t[lane] + block.theta[lane]*block.dt[lane]
    block.model.interpolate(block)

cdef inline double next_stop(Block* block, int lane) noexcept nogil:
    cdef long long last = block.job.time_count - 1
    cdef long long index = min(block.members.output_index[lane], last) if block.model.stops_at_outputs else last
    return smaller(block.next_jump[lane], block.job.times[index])

cdef inline void resume_stepping(Block* block, int width, int lane) noexcept nogil:
    """Go on from an output at which the state has changed."""
    if block.model.restarts_at_outputs:
        restart(block, width, lane)
    block.stepper.stop[lane] = next_stop(block, lane)

cdef void restart(Block* block, int width, int lane) noexcept nogil:
    """Prepare a lane whose state, parameters or switches have just been set."""
    cdef Stepper* stepper = &block.stepper
    cdef double smallest = INFINITY, size, t = block.t[lane]
    cdef bint from_zero = False
    cdef int row
    stepper.stop[lane] = next_stop(block, lane)
    stepper.dt_cap[lane] = INFINITY
    sample_lane(block, width, lane)
    block.model.compute_rates(block, lane)
    block.members.evaluations[lane] += 1
    if block.model.switches and first_not_finite(block.slope + lane, state_size(block), width) >= 0:
        # The branch that now begins may be undefined at its very edge, as in `log(t) if t > 0 else 0`.
        block.t_sample[lane] = t + shortest_step(t) + EDGE_SHARE*block.job.duration
        block.model.compute_rates(block, lane)
        if first_not_finite(block.slope + lane, state_size(block), width) < 0:
            block.t[lane] = smaller(block.t_sample[lane], smaller(block.next_jump[lane], end_time(block)))
    for row in range(state_size(block)):
        size = fabs(block.y[row*width + lane])
        from_zero |= size == 0
        smallest = smaller(smallest, size if size > 0 else INFINITY)
        if block.model.fsal:
            block.first_slope[row*width + lane] = block.slope[row*width + lane]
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
    cdef double dt = FIRST_SHARE_FROM_ZERO*block.job.duration
    cdef bint at_rest = False
    cdef int row, i
    for row in range(state_size(block)):
        i = row*width + lane
        block.sample[i] = block.y[i] + dt*block.slope[i]
        at_rest |= block.sample[i] == 0
    if not at_rest or block.t[lane] + dt >= block.stepper.stop[lane] or dt >= block.stepper.dt_proposed[lane]:
        return
    block.t_sample[lane] = block.t[lane] + dt
    block.model.compute_rates(block, lane)
    block.members.evaluations[lane] += 1
    for row in range(state_size(block)):
        if block.sample[row*width + lane] == 0 and block.slope[row*width + lane] != 0:
            block.stepper.dt_proposed[lane] = larger(dt, RESTART_STEPS*shortest_step(block.t[lane]))

cdef void start_stepping(Block* block, int width, int lane) noexcept nogil:
    cdef Stepper* stepper = &block.stepper
    cdef double span = block.job.duration, largest = 0, fastest = 0, dt
    cdef int row
    block.rtol[lane], stepper.dt_paced[lane] = block.job.rtol, INFINITY
    stepper.next_check[lane], block.books.t_checked[lane] = smaller(CHECK_INTERVAL, block.job.max_steps), block.t[lane]
    block.books.unsuited_checks[lane] = block.books.forced_steps[lane] = 0
    restart(block, width, lane)
    for row in range(state_size(block)):
        largest = larger(largest, fabs(block.y[row*width + lane]))
        fastest = larger(fastest, fabs(block.slope[row*width + lane]))
    dt = smaller(FIRST_SHARE*span, FIRST_CHANGE*largest/fastest if largest > 0 else FIRST_SHARE_FROM_ZERO*span)
    if block.job.resume:
        dt = parked_of(block, lane)[input_size(block) + PARKED_STEP]
    stepper.dt_proposed[lane] = larger(dt, RESTART_STEPS*shortest_step(block.t[lane]))
    block.members.negative_below[lane] = (
        -(block.job.atol + block.rtol[lane]*(largest if largest > 0 else 1))*NEGATIVE_TOLERANCES
    )
    note_negative(block, width, lane)

cdef void handle_step_underflow(Block* block, int width, int lane) noexcept nogil:
    """Deal with a step that time can no longer resolve: fail, blaming the fastest state, or force an Euler step."""
    cdef Stepper* stepper = &block.stepper
    cdef double dt = FORCED_STEP_LENGTH*shortest_step(block.t[lane]), fastest = 0, speed
    cdef int row, i, culprit = 0
    if block.model.stops_at_outputs and block.books.forced_steps[lane] == 0 and stepper.initial_atol[lane] == 0:
        # An accumulator starts from 0 after each output, as any state may after a jump.
        restart(block, width, lane)
        stepper.dt_proposed[lane], block.books.forced_steps[lane] = dt, 1
        return
    if block.t[lane] < stepper.atol_held_until[lane] and block.books.forced_steps[lane] < MAX_FORCED_STEPS:
        stepper.initial_atol[lane] *= INITIAL_ATOL_GROWTH
        stepper.dt_proposed[lane] = dt
        block.books.forced_steps[lane] += 1
        return
    sample_lane(block, width, lane)
    block.model.compute_rates(block, lane)
    for row in range(state_size(block)):
        i = row*width + lane
        speed = fabs(block.slope[i])/(fabs(block.y[i]) + block.job.atol + TINY)
        if speed > fastest:
            fastest, culprit = speed, row
    i = culprit*width + lane
    if not block.model.watched or block.books.forced_steps[lane] >= MAX_FORCED_STEPS or block.slope[i]*block.y[i] > 0:
        fail_member(block, width, lane, STEP_COLLAPSED, culprit, dt)
        return
    # The rates may be undefined just past a switch, as sqrt(max(x, 0)) is, so that no step can find it.
    for row in range(state_size(block)):
        block.y[row*width + lane] += dt*block.slope[row*width + lane]
    block.t[lane] = smaller(block.t[lane] + dt, stepper.stop[lane])
    stepper.dt_proposed[lane], block.members.crossed[lane] = dt, True
    block.books.forced_steps[lane] += 1

cdef void advance(Block* block, int width) noexcept nogil:
    """Step until a lane needs attention, and give it that."""
    cdef Stepper* stepper = &block.stepper
    cdef Members* members = &block.members
    cdef bint[MAX_LANES] underflows, check_due
    cdef bint at_timed_jump, jumps = block.model.switches or block.model.delays
    cdef int lane
    block.model.take_steps(block)
    for lane in range(width):
        underflows[lane] = stepper.dt_proposed[lane] < shortest_step(block.t[lane])
        check_due[lane] = members.attempts[lane] >= stepper.next_check[lane]
    if block.model.watched or block.job.summarised_count != 0:
        prepare_dense_output(block, width, stepper.accepted)
        if block.model.watched:
            locate_crossings(block, width)
        find_peaks(block, width)
        write_outputs_inside(block, width)
        land_on_crossings(block, width)
    block.model.commit(block)
    for lane in range(width):
        if members.active[lane] == 0:
            continue
        if stepper.accepted[lane] != 0 and block.health[width + lane] < members.negative_below[lane]:
            note_negative(block, width, lane)
        if underflows[lane] and block.t[lane] < stepper.stop[lane] and not members.crossed[lane]:
            handle_step_underflow(block, width, lane)
        at_timed_jump = block.t[lane] >= stepper.stop[lane] and just_after(block.t[lane]) >= block.next_jump[lane]
        if jumps and members.active[lane] != 0 and (members.crossed[lane] or at_timed_jump):
            pass_jump(block, width, lane)
            stepper.dt_proposed[lane] = larger(stepper.dt_proposed[lane], RESTART_STEPS*shortest_step(block.t[lane]))
            if members.active[lane] != 0:
                restart(block, width, lane)
                limit_step_from_rest(block, width, lane)
        if check_due[lane] and members.active[lane] != 0 and block.t[lane] < end_time(block):
            block.books.forced_steps[lane] = 0
            check_progress(block, width, lane)

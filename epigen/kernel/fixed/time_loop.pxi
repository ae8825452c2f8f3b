# The time loop of a scheme with a fixed step.
#
# Each lane plans equal steps up to its next output or timed jump, and lands on that with a shorter one. All lanes
# then step together until one has done its plan or needs attention. A step is first taken into `y_next`, and
# committed only once it has been looked at.

cdef extern from *:
    # A stop that is within this share of a step from a whole number of steps is reached by that number.
    # Where steps cannot be shortened, it exceeds the tolerance with which the output times were checked.
    const double LANDING_TOLERANCE "1e-9"
    const double WHOLE_STEP_TOLERANCE "1e-6"
    # An initial value such as 1 - 0.9 - 0.1 is below 0 only by rounding, at most by this share of the largest.
    const double INITIAL_ROUNDING "1e-14"

cdef inline void commit_lanes(Block* block, int width) noexcept nogil:
    cdef int lane
    keep_next_state(block, width)
    for lane in range(width):
        block.stepper.taken[lane] += 1
        block.t[lane] = block.stepper.origin[lane] + block.stepper.taken[lane]*block.dt[lane]
    close_record(block)

cdef inline void step_lanes(Block* block, int width, long long count) noexcept nogil:
    cdef long long interrupted, left = count
    cdef int lane
    cdef bint sound
    while True:
        attempt_step(block, width)
        interrupted = crosses_in_step(block, width)
        for lane in range(width):
            sound = (
                (fabs(block.health[lane]) <= DBL_MAX)
                & (block.health[width + lane] >= block.members.negative_below[lane])
            )
            interrupted |= (block.members.active[lane] != 0) & (not sound)
        left -= 1
        if interrupted or left == 0:
            break
        commit_lanes(block, width)
    block.members.steps_left -= count - left
    block.members.interrupted = interrupted

cdef inline void summarise_lanes(Block* block, int width) noexcept nogil:
    sample_present(block, width)
    track_peaks(block, width, block.members.active)

# Each of those three is compiled for one lane and for all, so that its loops have constant lengths.

cdef Hot commit(Block* block, int width) noexcept nogil:
    if LANES == 1 or width == 1:
        commit_lanes(block, 1)
    else:
        commit_lanes(block, LANES)

# The two forms of the steps are functions of their own, so that each has all the registers.
cdef Serial step_one_lane(Block* block, long long count) noexcept nogil:
    step_lanes(block, 1, count)

cdef Hot step_all_lanes(Block* block, long long count) noexcept nogil:
    step_lanes(block, LANES, count)

cdef inline void take_steps(Block* block, int width, long long count) noexcept nogil:
    """Take `count` steps, or fewer if a lane needs attention. The last one is left uncommitted."""
    if LANES > 1 and width == 1:
        step_one_lane(block, count)
    else:
        step_all_lanes(block, count)

cdef Hot summarise(Block* block, int width) noexcept nogil:
    if LANES == 1 or width == 1:
        summarise_lanes(block, 1)
    else:
        summarise_lanes(block, LANES)

cdef inline void start_stepping(Block* block, int width, int lane) noexcept nogil:
    cdef double largest = 0, lowest = 0
    cdef int row
    for row in range(state_size(block)):
        largest = larger(largest, fabs(block.y[row*width + lane]))
        lowest = smaller(lowest, block.y[row*width + lane] if is_compartment(block, row) else 0)
    block.members.negative_below[lane] = -INITIAL_ROUNDING*largest if lowest < 0 else 0
    note_negative(block, width, lane)
    block.stepper.planned[lane] = block.stepper.taken[lane] = 0

cdef inline void plan_steps(Block* block, int lane) noexcept nogil:
    """Plan the whole steps before the next output or timed jump, or else the short one that lands on it."""
    cdef FixedStepper* stepper = &block.stepper
    cdef double t = block.t[lane], dt = block.dt_given[lane], jump = block.next_jump[lane]
    cdef double output = block.job.times[block.members.output_index[lane]]
    cdef double stop = smaller(output, jump), steps = (stop - t)/dt
    cdef double rounding = 4*DBL_EPSILON*(fabs(t) + fabs(stop))/dt
    cdef double tolerance = smaller((WHOLE_STEP_TOLERANCE if WHOLE_STEPS else LANDING_TOLERANCE) + rounding, 0.25)
    cdef double whole = floor(steps + tolerance)
    cdef bint lands = steps - whole <= tolerance if whole > 0 else not WHOLE_STEPS
    if WHOLE_STEPS and not lands:
        # No step can be shortened, so a jump takes effect at the end of the step in which it falls.
        whole += 1
    stepper.origin[lane], stepper.taken[lane], stepper.planned[lane] = t, 0, larger(whole, 1)
    block.members.attempts[lane] += stepper.planned[lane]
    block.dt[lane] = (stop - t)/stepper.planned[lane] if lands else dt
    stop = stop if lands else t + whole*dt
    if WHOLE_STEPS and fabs(output - stop) <= tolerance*dt:
        stop = larger(stop, output)
    if WHOLE_STEPS and fabs(jump - stop) <= tolerance*dt:
        stop = larger(stop, jump)
    stepper.stop[lane] = stop

cdef inline void shorten_plan(Block* block, int lane, double planned) noexcept nogil:
    block.members.attempts[lane] -= block.stepper.planned[lane] - planned
    block.stepper.planned[lane] = planned

cdef void advance(Block* block, int width) noexcept nogil:
    """Step until a lane needs attention, and give it that."""
    cdef FixedStepper* stepper = &block.stepper
    cdef Members* members = &block.members
    cdef double count = members.steps_left
    cdef bint arrived, summarised = block.job.plan[SUMMARISED] != 0
    cdef int lane, culprit
    for lane in range(width):
        if members.active[lane] != 0:
            if stepper.taken[lane] == stepper.planned[lane]:
                plan_steps(block, lane)
            count = smaller(count, stepper.planned[lane] - stepper.taken[lane])
            members.newton_failed[lane] = False
    take_steps(block, width, 1 if summarised else <long long>count)
    while summarised and count > 1 and not members.interrupted:
        commit(block, width)
        summarise(block, width)
        take_steps(block, width, 1)
        count -= 1
    locate_crossings(block, width)
    for lane in range(width):
        if members.active[lane] != 0 and not isfinite(block.health[lane]):
            shorten_plan(block, lane, stepper.taken[lane])
            culprit = max(0, first_not_finite(block.y_next + lane, state_size(block), width))
            fail_member(
                block, width, lane, NEWTON_FAILED if members.newton_failed[lane] else NOT_FINITE, culprit,
                block.dt[lane],
            )
    commit(block, width)
    for lane in range(width):
        if stepper.taken[lane] == stepper.planned[lane]:
            block.t[lane] = stepper.stop[lane]
    if summarised:
        summarise(block, width)
    for lane in range(width):
        if members.active[lane] == 0:
            continue
        if block.health[width + lane] < members.negative_below[lane]:
            note_negative(block, width, lane)
        arrived = stepper.taken[lane] == stepper.planned[lane]
        if members.crossed[lane] or (arrived and just_after(block.t[lane]) >= block.next_jump[lane]):
            pass_jump(block, width, lane)
            if EVENTS and summarised:
                summarise(block, width)

# The time loop of a scheme with a fixed step, around the steps of `inlined/fixed/steps.pxi`.
#
# Each lane plans equal steps up to its next output or timed jump, and lands on that with a shorter one. All lanes
# then step together until one has done its plan or needs attention.

cdef extern from *:
    # A stop that is within this share of a step from a whole number of steps is reached by that number.
    # Where steps cannot be shortened, it exceeds the tolerance with which the output times were checked.
    const double LANDING_TOLERANCE "1e-9"
    const double WHOLE_STEP_TOLERANCE "1e-6"
    # An initial value such as 1 - 0.9 - 0.1 is below 0 only by rounding, at most by this share of the largest.
    const double INITIAL_ROUNDING "1e-14"

cdef inline void lay_out_stepper(Block* block, int width) noexcept nogil:
    pass

cdef inline void take_steps(Block* block, long long count) noexcept nogil:
    block.stepper.count = count
    block.model.take_steps(block)

cdef inline void start_stepping(Block* block, int width, int lane) noexcept nogil:
    cdef double largest = 0
    cdef bint negative = False
    cdef int row
    for row in range(state_size(block)):
        largest = larger(largest, fabs(block.y[row*width + lane]))
        negative |= block.y[row*width + lane] < 0 and is_compartment(block, row)
    block.members.negative_below[lane] = -INITIAL_ROUNDING*largest if negative else 0
    if negative:
        note_negative(block, width, lane)
    block.stepper.planned[lane] = block.stepper.taken[lane] = 0

cdef inline void resume_stepping(Block* block, int width, int lane) noexcept nogil:
    """Every plan ends at an output anyway."""

cdef inline void plan_steps(Block* block, int lane) noexcept nogil:
    """Plan the whole steps before the next output or timed jump, or else the short one that lands on it."""
    cdef Stepper* stepper = &block.stepper
    cdef bint whole_steps = block.model.whole_steps
    cdef double t = block.t[lane], dt = block.dt_given[lane], jump = block.next_jump[lane]
    cdef double output = block.job.times[block.members.output_index[lane]]
    cdef double stop = smaller(output, jump), steps = (stop - t)/dt
    cdef double rounding = 4*DBL_EPSILON*(fabs(t) + fabs(stop))/dt
    cdef double tolerance = smaller((WHOLE_STEP_TOLERANCE if whole_steps else LANDING_TOLERANCE) + rounding, 0.25)
    cdef double whole = floor(steps + tolerance)
    cdef bint lands = steps - whole <= tolerance if whole > 0 else not whole_steps
    if whole_steps and not lands:
        # No step can be shortened, so a jump takes effect at the end of the step in which it falls.
        whole += 1
    stepper.origin[lane], stepper.taken[lane], stepper.planned[lane] = t, 0, larger(whole, 1)
    block.members.attempts[lane] += stepper.planned[lane]
    block.dt[lane] = (stop - t)/stepper.planned[lane] if lands else dt
    stop = stop if lands else t + whole*dt
    if whole_steps and fabs(output - stop) <= tolerance*dt:
        stop = larger(stop, output)
    if whole_steps and fabs(jump - stop) <= tolerance*dt:
        stop = larger(stop, jump)
    stepper.stop[lane] = stop

cdef inline void shorten_plan(Block* block, int lane, double planned) noexcept nogil:
    block.members.attempts[lane] -= block.stepper.planned[lane] - planned
    block.stepper.planned[lane] = planned

cdef void advance(Block* block, int width) noexcept nogil:
    """Step until a lane needs attention, and give it that."""
    cdef Stepper* stepper = &block.stepper
    cdef Members* members = &block.members
    cdef double count = members.steps_left
    cdef bint arrived, summarised = block.job.summarised_count != 0
    cdef int lane, culprit
    for lane in range(width):
        if members.active[lane] != 0:
            if stepper.taken[lane] == stepper.planned[lane]:
                plan_steps(block, lane)
            count = smaller(count, stepper.planned[lane] - stepper.taken[lane])
            members.newton_failed[lane] = False
    take_steps(block, 1 if summarised else <long long>count)
    while summarised and count > 1 and not stepper.interrupted:
        block.model.commit(block)
        sample_present(block, width)
        take_steps(block, 1)
        count -= 1
    if block.model.watched:
        locate_crossings(block, width)
    for lane in range(width):
        if members.active[lane] != 0 and not isfinite(block.health[lane]):
            shorten_plan(block, lane, stepper.taken[lane])
            culprit = max(0, first_not_finite(block.y_next + lane, state_size(block), width))
            fail_member(
                block, width, lane, NEWTON_FAILED if members.newton_failed[lane] else NOT_FINITE, culprit,
                block.dt[lane],
            )
    block.model.commit(block)
    for lane in range(width):
        if stepper.taken[lane] == stepper.planned[lane]:
            block.t[lane] = stepper.stop[lane]
    if summarised:
        sample_present(block, width)
    for lane in range(width):
        if members.active[lane] == 0:
            continue
        if block.health[width + lane] < members.negative_below[lane]:
            note_negative(block, width, lane)
        arrived = stepper.taken[lane] == stepper.planned[lane]
        if members.crossed[lane] or (arrived and just_after(block.t[lane]) >= block.next_jump[lane]):
            pass_jump(block, width, lane)
            if block.model.events and summarised:
                sample_present(block, width)

# Stiffness detection, for handing a member over between an explicit kernel and a stiff one.
#
# Now and then the spectral radius of the Jacobian is estimated by the power method, with differences of the rates in
# place of products with the Jacobian. The mean step times that radius tells whether stability limits the step.

cdef extern from *:
    # An explicit scheme is limited by stability when its mean step is beyond this share of the stable one.
    const double STABILITY_SHARE "0.6"
    # A strong term with a short delay limits the step sooner. So a run with delays that crawls needs only this share.
    const double CRAWLING_SHARE "0.15"
    # The size of the differences, relative to the state: about the root of the machine epsilon.
    const double DIFFERENCE_SIZE "1e-7"
    # Multiples of the golden ratio, modulo 1, make a first vector that is unlikely to miss an eigenvector.
    const double GOLDEN_RATIO "0.6180339887"
    # Sizes that stand in for 0: of a state that is to be perturbed, and of a divisor.
    const double SMALLEST_STATE "1e-100"
    const double TINY "1e-300"

cdef enum:
    # Attempts between two checks, which makes their cost a few per cent.
    CHECK_INTERVAL = 250
    # The growth is averaged over the last four iterations, since a complex pair makes it oscillate.
    POWER_ITERATIONS = 12
    # With fewer steps than this still to go, a handover does not pay. With more than the second, a run crawls.
    WORTHWHILE_STEPS = 2000
    CRAWLING_STEPS = 200000
    # Any explicit scheme of `auto` could take a step whose product with the radius is below this.
    EXPLICIT_LIMIT = 4
    # Further checks in a row for which the stiff kernel waits: it is merely slower where it is not needed.
    STIFF_PATIENCE = 3

cdef double spectral_radius(Block* block, int width, int lane) noexcept nogil:
    cdef double* base_slope = block.books.base_slope
    cdef double* eigenvector = block.books.eigenvector
    cdef double size = 0, length = 1, growth = 1, turn
    cdef int row, iteration
    sample_lane(block, width, lane)
    block.model.compute_rates(block, lane)
    for row in range(state_size(block)):
        turn = row*GOLDEN_RATIO
        base_slope[row], eigenvector[row] = block.slope[row*width + lane], turn - <long long>turn - 0.45
        size = larger(size, fabs(block.y[row*width + lane]))
    size = DIFFERENCE_SIZE*larger(size, SMALLEST_STATE)
    for iteration in range(<int>POWER_ITERATIONS):
        for row in range(state_size(block)):
            block.sample[row*width + lane] = block.y[row*width + lane] + size/length*eigenvector[row]
        block.model.compute_rates(block, lane)
        length = TINY
        for row in range(state_size(block)):
            eigenvector[row] = block.slope[row*width + lane] - base_slope[row]
            length = maximum(length, fabs(eigenvector[row]))
        if iteration >= POWER_ITERATIONS - 4:
            growth *= sqrt(sqrt(length/size))
    block.members.evaluations[lane] += 1 + POWER_ITERATIONS
    return growth

cdef void hand_over(Block* block, int width, int lane) noexcept nogil:
    """Park a member, for the other kernel to resume."""
    cdef double* parked = parked_of(block, lane)
    cdef int i, size = input_size(block)
    for i in range(size):
        parked[i] = input_of(block, width, lane, i)[0]
    parked[size + PARKED_TIME] = block.t[lane]
    parked[size + PARKED_OUTPUT] = block.members.output_index[lane]
    parked[size + PARKED_STEP] = block.stepper.dt_proposed[lane]
    report_of(block, lane)[HANDOVERS] += 1
    finish_member(block, width, lane, HANDED_OVER, 0)

cdef void check_progress(Block* block, int width, int lane) noexcept nogil:
    """Stop a member that has taken too many steps, and hand over one that the other kernel suits better."""
    cdef Stepper* stepper = &block.stepper
    cdef double* report = report_of(block, lane)
    cdef double t = block.t[lane], attempts = block.members.attempts[lane], stiffness, share
    cdef double left = block.job.max_steps - report[STEPS] - report[REJECTIONS] - attempts
    cdef double mean_step = (t - block.books.t_checked[lane])/CHECK_INTERVAL
    cdef bint unsuited, crawls, stiff = block.model.stiff
    stepper.next_check[lane], block.books.t_checked[lane] = attempts + smaller(CHECK_INTERVAL, left), t
    if left <= 0:
        finish_member(block, width, lane, TOO_MANY_STEPS, 0)
    elif block.job.hands_over and end_time(block) - t > WORTHWHILE_STEPS*mean_step:
        stiffness = mean_step*spectral_radius(block, width, lane)
        crawls = block.model.delays and end_time(block) - t > CRAWLING_STEPS*mean_step
        share = CRAWLING_SHARE if crawls else STABILITY_SHARE
        unsuited = stiffness < EXPLICIT_LIMIT if stiff else stiffness > share*block.model.stability_limit
        block.books.unsuited_checks[lane] = block.books.unsuited_checks[lane] + 1 if unsuited else 0
        # Each handover asks for more evidence than the last, so that a member does not go back and forth.
        if block.books.unsuited_checks[lane] > report[HANDOVERS] + (<int>STIFF_PATIENCE if stiff else 0):
            hand_over(block, width, lane)

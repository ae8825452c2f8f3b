# The windows of time within which rates are bounded for thinning, and in which no switch jumps by itself.
#
# A window is twice as long as the last, and is halved until its bounds waste few candidates. So it closes in on a
# pulse, and on the moment at which a condition on time turns, until that is known to the precision of time itself.
# Each choice rests on the member's own past alone, which keeps the process exact.

cdef extern from *:
    # Any length serves for the first window, since each may double or halve it.
    const double FIRST_WINDOW "0.5"
    # The candidates that a window may be expected to waste, besides this share of the flows: about the cost of opening
    # one. It is given up once it has wasted this multiple of that, as the counts may have grown since it was opened.
    const double WASTE "32"
    const double WASTE_PER_FLOW "0.25"
    const double PATIENCE "4"

cdef inline double allowed_waste(Block* block) noexcept nogil:
    return WASTE + WASTE_PER_FLOW*block.model.chain.flows

cdef inline bint is_window_spent(Block* block, int width, int lane) noexcept nogil:
    return (
        block.t[lane] >= block.window[width + lane] or block.may_jump[lane] != 0 or not isfinite(block.health[lane])
        or block.members.rejections[lane] >= block.stepper.next_check[lane]
    )

cdef double fit_window(Block* block, int width, int lane) noexcept nogil:
    """Set the longest window that will do, or else the shortest. Return the most candidates that it can waste."""
    cdef double t = block.t[lane], last = block.stepper.dt_proposed[lane], waste
    cdef double shortest = shortest_wait(t)
    cdef double longest = smaller(larger(last, block.next_jump[lane] - t), 2*FIRST_WINDOW + t - block.job.times[0])
    cdef double length = larger(smaller(2*last, longest), shortest)
    while True:
        block.window[lane], block.window[width + lane] = t, smaller(t + length, block.next_jump[lane])
        block.model.compute_constants(block, lane)
        block.model.chain.enclose_rates(block, lane)
        block.model.chain.watch_window(block)
        waste = (block.total_rate[width + lane] - block.total_rate[lane])*(block.window[width + lane] - t)
        if (waste <= allowed_waste(block) and block.may_jump[lane] == 0) or length <= shortest:
            block.stepper.dt_proposed[lane] = length
            return waste
        length /= 2

cdef void open_window(Block* block, int width, int lane) noexcept nogil:
    """A switch that may jump even within the shortest window is passed, with no firing on the way."""
    while block.members.active[lane] != 0 and block.t[lane] < end_time(block) and check_flow_rates(block, width, lane):
        if not isfinite(fit_window(block, width, lane)):
            finish_member(block, width, lane, UNBOUNDED_RATE, 0)
        elif block.may_jump[lane] == 0:
            break
        else:
            block.t[lane] = block.window[width + lane]
            pass_switch(block, width, lane)
    block.limit[lane] = smaller(block.window[width + lane], end_time(block))
    block.stepper.next_check[lane] = block.members.rejections[lane] + PATIENCE*allowed_waste(block)

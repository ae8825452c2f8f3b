# What the members of a stochastic model need: a generator, states that are counts, and a flow to blame for a failure.

cdef extern from *:
    # A count may miss a whole number by this much and this share of itself, as 0.07*100 and 1e9 - 0.1*1e9 may.
    const double COUNT_ROUNDING "1e-9"
    const double COUNT_ROUNDING_SHARE "1e-14"
    # Beyond this, a double cannot count by ones.
    const double LARGEST_COUNT "0x1p53"

cdef void seed_member(Block* block, int width, int lane) noexcept nogil:
    """The counter is the member's index along the last three axes, from the last, and its number along the others."""
    cdef const unsigned long long* streams = block.job.streams
    cdef unsigned long long[4] counter
    cdef int axis
    counter[3] = streams[FIRST_MEMBER] + block.members.number[lane]
    for axis in range(3):
        counter[axis] = counter[3] % streams[<int>LAST_AXIS + axis]
        counter[3] //= streams[<int>LAST_AXIS + axis]
    seed_generator(block.generator + lane, width, streams + <int>SEED_LOW, counter)

cdef bint check_counts(Block* block, int width, int lane, bint whole, int status) noexcept nogil:
    """Return whether each state that flows change is a count, and round it if `whole`. If not, the member fails."""
    cdef double unit, count, nearest
    cdef bint is_count
    cdef int row
    block.model.chain.read_units(block, lane)
    for row in range(block.model.states):
        unit = block.unit[row*width + lane]
        if unit == 0:
            continue
        count = block.y[row*width + lane]/unit
        nearest = nearest_whole(count) if whole else count
        is_count = fabs(count - nearest) <= COUNT_ROUNDING + COUNT_ROUNDING_SHARE*fabs(count)
        if not (is_count and fabs(count) < LARGEST_COUNT) or (nearest < 0 and is_compartment(block, row)):
            finish_member(block, width, lane, status, row)
            return False
        # Adding 0 takes the sign off -0.
        block.y[row*width + lane] = nearest*unit + 0.0
    return True

cdef bint check_flow_rates(Block* block, int width, int lane) noexcept nogil:
    """Return whether each rate is finite and not negative at present. If not, the member fails."""
    cdef double rate
    cdef int flow
    sample_lane(block, width, lane)
    block.model.chain.compute_flow_rates(block, lane)
    for flow in range(block.model.chain.flows):
        rate = block.flow_rate[flow*width + lane]
        if not 0 <= rate <= DBL_MAX:
            finish_member(block, width, lane, NEGATIVE_RATE if rate < 0 else UNDEFINED_RATE, flow)
            return False
    return True

cdef inline void track_extinctions(Block* block, int width, const double* wanted) noexcept nogil:
    """Keep the time since which each summarised column has been 0, which is infinite while it is not."""
    cdef double* since = block.members.extinction_time
    cdef double* values
    cdef double time
    cdef long long j
    cdef int lane
    for j in range(block.job.summarised_count):
        values = sampled(block, width, block.job.summarised[j])
        for lane in range(width):
            time = pick(values[lane] == 0, smaller(since[j*width + lane], block.t_sample[lane]), INFINITY)
            since[j*width + lane] = pick(wanted[lane] != 0, time, since[j*width + lane])

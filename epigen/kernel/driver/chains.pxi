# What the members of a stochastic model need: a generator, states that are counts, and a flow to blame for a failure.

cdef extern from *:
    # A count may miss a whole number by this share of the largest, as 0.07*100 and N - 0.9*N - 0.1*N may.
    const double COUNT_ROUNDING "1e-14"
    # No wait is shorter than the rounding of this time.
    const double EARLIEST "1e-9"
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
    cdef double volume, count, nearest, largest = 0
    cdef int row
    block.model.chain.read_volumes(block, lane)
    for row in range(block.model.states):
        largest = larger(largest, fabs(block.y[row*width + lane]*block.volume[row*width + lane]))
    for row in range(block.model.states):
        volume = block.volume[row*width + lane]
        count = block.y[row*width + lane]*volume
        nearest = nearest_whole(count) if whole else count
        if not (fabs(count - nearest) <= smaller(COUNT_ROUNDING*largest, 0.01) and fabs(count) < LARGEST_COUNT) or (
            nearest < 0 and is_compartment(block, row)
        ):
            finish_member(block, width, lane, status, row)
            return False
        if volume != 0:
            # Adding 0 takes the sign off -0.
            block.y[row*width + lane] = nearest/volume + 0.0
    return True

cdef int first_bad_rate(Block* block, int width, int lane, double t) noexcept nogil:
    """Return the first flow whose rate is negative or not finite at some time, or -1."""
    cdef int flow
    sample_lane(block, width, lane)
    block.t_sample[lane] = t
    block.model.chain.compute_flow_rates(block, lane)
    for flow in range(block.model.chain.flows):
        if not 0 <= block.flow_rate[flow*width + lane] <= DBL_MAX:
            return flow
    return -1

cdef bint check_flow_rates(Block* block, int width, int lane) noexcept nogil:
    """Return whether each rate is finite and not negative at present. If not, the member fails."""
    cdef int flow = first_bad_rate(block, width, lane, block.t[lane])
    if flow >= 0:
        finish_member(
            block, width, lane, NEGATIVE_RATE if block.flow_rate[flow*width + lane] < 0 else UNDEFINED_RATE, flow
        )
    return flow < 0

cdef inline double shortest_wait(double t) noexcept nogil:
    return 4*shortest_step(larger(fabs(t), EARLIEST))

cdef void leave_edge(Block* block, int width, int lane) noexcept nogil:
    """Move time on by its rounding, if the branch that now begins is undefined at its very edge, as log(t) is at 0."""
    cdef double later = block.t[lane] + shortest_wait(block.t[lane])
    if first_bad_rate(block, width, lane, block.t[lane]) >= 0 and first_bad_rate(block, width, lane, later) < 0:
        block.t[lane] = smaller(later, block.next_jump[lane])

cdef inline void track_extinctions(Block* block, int width, const double* wanted) noexcept nogil:
    """Keep the time since which each summarised column has been 0, which is infinite while it is not."""
    cdef double* since = block.members.extinction_time
    cdef double* values
    cdef double time
    cdef long long j
    cdef int lane
    for j in range(block.job.tracked_count):
        values = sampled(block, width, block.job.summarised[j])
        for lane in range(width):
            time = pick(values[lane] == 0, smaller(since[j*width + lane], block.t_sample[lane]), INFINITY)
            since[j*width + lane] = pick(wanted[lane] != 0, time, since[j*width + lane])

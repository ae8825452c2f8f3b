# The two numbers of a step: an exponential one for its wait, and then a uniform one for its flow.
#
# A single lane would wait for each logarithm. So it draws for some steps ahead, and takes theirs side by side. The
# numbers are the same either way.

cdef Hot refill(Workspace* work) noexcept nogil:
    cdef int k
    for k in range(<int>STEPS_AHEAD):
        work.drawn_ahead[k] = next_uniform(work, 0)
        work.drawn_ahead[STEPS_AHEAD + k] = next_uniform(work, 0)
    for k in range(<int>STEPS_AHEAD):
        work.drawn_ahead[k] = -log_of_uniform(work.drawn_ahead[k])

cdef inline long long draw_ahead(Workspace* work) noexcept nogil:
    """Return the place of the next step's numbers among those that a single lane has drawn."""
    cdef long long k = <long long>work.block.members.attempts[0] % STEPS_AHEAD
    if LANES == 1 and k == 0:
        refill(work)
    return k

cdef inline void draw_for_step(Workspace* work, long long k) noexcept nogil:
    cdef int lane
    if LANES == 1:
        work.drawn[0], work.drawn[1] = work.drawn_ahead[k], work.drawn_ahead[STEPS_AHEAD + k]
        return
    for lane in range(<int>LANES):
        work.drawn[lane] = next_uniform(work, lane)
        work.drawn[LANES + lane] = next_uniform(work, lane)
    for lane in range(<int>LANES):
        work.drawn[lane] = -log_of_uniform(work.drawn[lane])

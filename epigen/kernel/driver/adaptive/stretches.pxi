# A search along an accepted step, by subdivision of its dense output.
#
# Each lane looks at a *stretch* of its step, which is at first all of it, and samples it at even intervals. If the
# samples leave the question open, the stretch is shortened to its first interval. If they settle it, the search moves
# on to a stretch twice as long. The largest second difference of the samples stands for a function's curvature.

cdef extern from *:
    # What is closer together than this share of a step is not told apart.
    const double SHORTEST_STRETCH "1e-13"

cdef enum:
    # About twenty shortenings lead to the shortest stretch, and a step seldom has more than a few places that need
    # them. After this many, the samples alone decide.
    MAX_SHORTENINGS = 200

# All are shares of `dt`.
cdef struct Stretches:
    double[MAX_LANES] start, length
    # 1 in the lanes that have not yet come to an end.
    double[MAX_LANES] searching
    int[MAX_LANES] shortenings

cdef inline void start_search(Block* block, int width, Stretches* stretches) noexcept nogil:
    cdef int lane
    for lane in range(width):
        stretches.start[lane], stretches.length[lane] = 0, block.step_fraction[lane]
        stretches.searching[lane], stretches.shortenings[lane] = block.stepper.accepted[lane], 0

cdef inline double share_at(Stretches* stretches, int lane, int sample) noexcept nogil:
    return stretches.start[lane] + <double>sample/SAMPLE_INTERVALS*stretches.length[lane]

cdef inline void aim_at(Block* block, int width, Stretches* stretches, int sample) noexcept nogil:
    cdef int lane
    for lane in range(width):
        block.theta[lane] = share_at(stretches, lane, sample)

cdef inline bint shorten(Stretches* stretches, int lane) noexcept nogil:
    """Return whether the stretch could be shortened."""
    if stretches.length[lane] <= SHORTEST_STRETCH or stretches.shortenings[lane] >= MAX_SHORTENINGS:
        return False
    stretches.length[lane] /= SAMPLE_INTERVALS
    stretches.shortenings[lane] += 1
    return True

cdef inline void move_on(Block* block, Stretches* stretches, int lane) noexcept nogil:
    stretches.searching[lane] = stretches.length[lane] < block.step_fraction[lane] - stretches.start[lane]
    stretches.start[lane] += stretches.length[lane]
    stretches.length[lane] = smaller(2*stretches.length[lane], block.step_fraction[lane] - stretches.start[lane])

cdef inline double second_difference(const double* samples, int stride, int k) noexcept nogil:
    return samples[(k - 1)*stride] - 2*samples[k*stride] + samples[(k + 1)*stride]

cdef inline double curvature_of(const double* samples, int stride) noexcept nogil:
    cdef double curvature = 0
    cdef int k
    for k in range(1, <int>SAMPLE_INTERVALS):
        curvature = larger(curvature, fabs(second_difference(samples, stride, k)))
    return curvature

# Normal draws, by the transform of Box and Muller (1958, Ann. Math. Stat. 29). Those that are not finite become NaN.

cdef extern from *:
    const double FULL_TURN "6.283185307179586"

cdef Hot draw_normal(Workspace* work, Rows drawn, const double* mean, const double* variance) noexcept nogil:
    cdef double[LANES] exponential, turns
    cdef double value
    cdef int lane
    draw_exponential(work, exponential)
    draw_uniform(work, turns)
    for lane in range(<int>LANES):
        value = mean[lane] + sqrt(2*variance[lane]*exponential[lane])*cos(FULL_TURN*turns[lane])
        drawn[lane] = blend(fabs(value) <= DBL_MAX, value, NAN)

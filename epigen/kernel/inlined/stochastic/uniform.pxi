# Uniform and exponential draws, one for each lane. A lane takes from its own generator alone.

cdef inline double next_uniform(Workspace* work, int lane) noexcept nogil:
    return uniform(&work.generator[lane], LANES)

cdef inline void draw_uniform(Workspace* work, Rows drawn) noexcept nogil:
    cdef int lane
    for lane in range(<int>LANES):
        drawn[lane] = next_uniform(work, lane)

cdef inline void draw_exponential(Workspace* work, Rows drawn) noexcept nogil:
    cdef int lane
    for lane in range(<int>LANES):
        drawn[lane] = -log_of_uniform(next_uniform(work, lane))

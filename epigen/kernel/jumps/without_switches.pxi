# In place of `switches.pxi`, for a model without switches or events.

cdef extern from * nogil:
    void update_switches "NOTHING"(Block*, int, int)

cdef inline double* event_log(Block* block) noexcept nogil:
    return NULL

cdef inline void start_switches(Block* block, int width, int lane) noexcept nogil:
    block.next_jump[lane] = INFINITY
    apply_dirichlet(block, width, lane)
    compute_constants(block, width, lane)

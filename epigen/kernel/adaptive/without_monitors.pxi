# In place of `monitors.pxi`, for a model that has none.

cdef extern from * nogil:
    void limit_pace "NOTHING"(Block*, int)

cdef inline bint is_sample_prepared(Block* block) noexcept nogil:
    return False

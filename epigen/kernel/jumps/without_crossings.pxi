# In place of event location, for a model in which no switch depends on the state.

cdef extern from * nogil:
    void locate_crossings "NOTHING"(Block*, int)
    void land_on_crossings "NOTHING"(Block*, int)

cdef inline long long crosses_in_step(Block* block, int width) noexcept nogil:
    return 0

# In place of the history and its breakpoints, for a model without delays.

cdef extern from * nogil:
    void start_history "NOTHING"(Block*, int, int)
    void start_breakpoints "NOTHING"(Block*)
    void open_record "NOTHING"(Block*)
    void close_record "NOTHING"(Block*)
    void reserve_records "NOTHING"(Block*, object)

cdef inline double limited_by_history(Block* block, double limit) noexcept nogil:
    return limit

cdef inline void attempt_step(Block* block, int width) noexcept nogil:
    take_step(block, width)

cdef inline void pass_jump(Block* block, int width, int lane) noexcept nogil:
    update_switches(block, width, lane)

# In place of the history, for a model without delays.

cdef extern from * nogil:
    void open_record "nothing_in_lane"(Workspace*, int)
    void close_records "NOTHING"(Workspace*, const double*)

cdef inline void attempt_step(Workspace* work) noexcept nogil:
    take_step(work)

cdef inline double limited_by_history(Workspace* work, int lane, double limit) noexcept nogil:
    return limit

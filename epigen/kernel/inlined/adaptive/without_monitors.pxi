# In place of `monitors.pxi`, for a model that has none.

cdef extern from * nogil:
    void limit_pace "NOTHING"(Workspace*)
    bint monitors_prepare_sample "NEVER"(Workspace*)

# Storage without a grid: every array lies inside the workspace and has a constant size.

cdef inline void bind_states(Workspace* work) noexcept nogil:
    cdef Block* block = &work.block
    block.y, block.y_next, block.sample = work.y, work.y_next, work.sample
    block.slope, block.output = work.slope, work.output

cdef inline void sample_next_state(Workspace* work) noexcept nogil:
    copy_rows(work.sample, work.y_next, STATES, LANES, NULL)

cdef inline void keep_next_state(Workspace* work) noexcept nogil:
    copy_rows(work.y, work.y_next, STATES, LANES, NULL)

cdef inline void keep_accepted_state(Workspace* work, const double* accepted) noexcept nogil:
    if LANES == 1:
        # A branch is predicted, where a choice between values would make the next step wait for the error.
        if accepted[0] == 0:
            return
        accepted = NULL
    copy_rows(work.y, work.y_next, STATES, LANES, accepted)
    if FSAL:
        copy_rows(first_slope(work), last_slope(work), STATES, LANES, accepted)

# The direct method. Its step has computed all rates and the whole of the next state.

cdef inline void apply_firing(Workspace* work) noexcept nogil:
    cdef int row, lane, i
    if LANES == 1:
        keep_accepted_state(work, work.fired)
        return
    # A choice by `pick` would become a masked store, which some processors are very slow at.
    for row in range(<int>STATES):
        for lane in range(<int>LANES):
            i = row*LANES + lane
            work.y[i] = blend(work.fired[lane] != 0, work.y_next[i], work.y[i])

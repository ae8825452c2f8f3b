# The direct method. Its step has computed all rates and the whole of the next state.

cdef inline void apply_firing(Workspace* work) noexcept nogil:
    keep_next_state(work)

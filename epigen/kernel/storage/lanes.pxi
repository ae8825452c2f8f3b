# Storage without a grid: every array lies inside the block and has a constant size.

cdef inline int node_count(Block* block) noexcept nogil:
    return 1

cdef inline long long kept_nodes(Block* block) noexcept nogil:
    return 1

cdef inline void copy_state(Block* block, int width, double* target, const double* source) noexcept nogil:
    copy_rows(target, source, STATES, width, NULL)

cdef inline void keep_next_state(Block* block, int width) noexcept nogil:
    copy_rows(block.y, block.y_next, STATES, width, NULL)

cdef inline void keep_accepted_state(Block* block, int width, const double* accepted) noexcept nogil:
    copy_rows(block.y, block.y_next, STATES, width, accepted)
    if FSAL:
        copy_rows(first_slope(block), last_slope(block), STATES, width, accepted)

cdef inline long long lay_out(Block* block, int rows, int columns) noexcept nogil:
    return 0

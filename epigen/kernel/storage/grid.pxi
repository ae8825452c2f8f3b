# Storage on a grid: the fields and the banded matrices lie behind the block, which points to them.

cdef enum:
    # Doubles in a cache line.
    CACHE_LINE = 8
    # Steps for which a sliding state has room, before it is moved back.
    SLIDE_ROOM = 4096

cdef inline int node_count(Block* block) noexcept nogil:
    return block.nodes

cdef inline long long kept_nodes(Block* block) noexcept nogil:
    return block.job.plan[SPAN]

cdef inline double* line_of(Block* block, double* field, int mask, int row, int line) noexcept nogil:
    """A field that keeps only its latest lines has a `mask` that numbers them in a ring."""
    if PERIODIC_ROWS:
        line = (line + block.rows) % block.rows
    return field + <long long>row*block.nodes + (line & mask)*block.columns

cdef inline void copy_state(Block* block, int width, double* target, const double* source) noexcept nogil:
    memcpy(target, source, state_size(block)*sizeof(double))

cdef inline void keep_next_state(Block* block, int width) noexcept nogil:
    if not SLIDES:
        block.y, block.y_next = block.y_next, block.y
        return
    # A cohort stays where it lies as it ages, and the start of the states moves down a number with each step.
    block.y -= 1
    block.slid += 1
    if block.slid == SLIDE_ROOM:
        memmove(block.y + SLIDE_ROOM, block.y, state_size(block)*sizeof(double))
        block.y, block.slid = block.y + SLIDE_ROOM, 0
    block.y_next = block.y - 1

cdef inline void keep_accepted_state(Block* block, int width, const double* accepted) noexcept nogil:
    if accepted[0] != 0:
        keep_next_state(block, width)
        swap_slopes(block)

cdef double* allot(Block* block, long long count) noexcept nogil:
    """Return room for `count` numbers. Nine cache lines follow, so that equal fields use different cache sets."""
    cdef double* start = <double*>cache_aligned(block + 1) + block.allotted
    block.allotted += (count + 10*CACHE_LINE - 1)//CACHE_LINE*CACHE_LINE
    return start

cdef inline double* allot_field(Block* block, long long rows) noexcept nogil:
    return allot(block, rows*block.nodes)

cdef long long lay_out(Block* block, int rows, int columns) noexcept nogil:
    """Place the fields and the matrices, unless that has been done, and return how many numbers they take."""
    if block.allotted:
        return block.allotted
    block.rows, block.columns, block.nodes = rows, columns, rows*columns
    block.intervals[0] = rows if PERIODIC_ROWS else rows - 1
    block.intervals[AXES - 1] = columns if PERIODIC_COLUMNS else columns - 1
    if SLIDES:
        block.y = allot(block, SLIDE_ROOM + <long long>STATES*block.nodes) + <int>SLIDE_ROOM
        block.y_next = block.y - 1
    else:
        block.y = allot_field(block, STATES)
        block.y_next = allot_field(block, STATES)
    allot_arrays(block)
    return block.allotted

# Storage on a grid: the fields and the banded matrices lie behind the workspace, which points to them.

cdef enum:
    # Steps for which a sliding state has room, before it is moved back.
    SLIDE_ROOM = 4096
    # These follow each field, so that fields of equal size use different sets of the cache.
    SPARE_LINES = 9

cdef inline int state_rows(Workspace* work) noexcept nogil:
    return STATES*work.block.nodes

cdef inline double* line_of(Workspace* work, double* field, int mask, int row, int line) noexcept nogil:
    """A field that keeps only its latest lines has a `mask` that numbers them in a ring."""
    if PERIODIC_ROWS:
        line = (line + work.block.rows) % work.block.rows
    return field + (<long long>row*work.block.nodes + (line & mask)*work.block.columns)*LANES

cdef inline void sample_next_state(Workspace* work) noexcept nogil:
    memcpy(work.block.sample, work.block.y_next, state_rows(work)*LANES*sizeof(double))

cdef inline void keep_next_state(Workspace* work) noexcept nogil:
    cdef Block* block = &work.block
    if not SLIDES:
        block.y, block.y_next = block.y_next, block.y
        return
    # A cohort stays where it lies as it ages, and the start of the states moves down a node with each step.
    block.y -= <int>LANES
    work.slid += 1
    if work.slid == SLIDE_ROOM:
        memmove(block.y + SLIDE_ROOM*LANES, block.y, state_rows(work)*LANES*sizeof(double))
        block.y, work.slid = block.y + SLIDE_ROOM*LANES, 0
    block.y_next = block.y - <int>LANES

cdef inline void keep_accepted_state(Workspace* work, const double* accepted) noexcept nogil:
    if LANES > 1:
        copy_rows(work.block.y, work.block.y_next, state_rows(work), LANES, accepted)
        if FSAL:
            copy_rows(first_slope(work), last_slope(work), state_rows(work), LANES, accepted)
    elif accepted[0] != 0:
        keep_next_state(work)
        swap_slopes(work)
        work.block.first_slope = first_slope(work)

cdef double* allot_field(Block* block, long long rows) noexcept nogil:
    return allot(block, rows*block.nodes*LANES + SPARE_LINES*CACHE_LINE)

cdef inline void bind_states(Workspace* work) noexcept nogil:
    cdef Block* block = &work.block
    cdef int lane
    for lane in range(<int>LANES):
        work.intervals[lane] = block.rows if PERIODIC_ROWS else block.rows - 1
        work.intervals[(AXES - 1)*LANES + lane] = block.columns if PERIODIC_COLUMNS else block.columns - 1
    if SLIDES:
        allot(block, SLIDE_ROOM*LANES)
    block.y = allot_field(block, STATES)
    block.y_next = block.y - <int>LANES if SLIDES else allot_field(block, STATES)
    block.sample, block.slope = allot_field(block, STATES), allot_field(block, STATES)
    block.output = allot_field(block, OUTPUTS)
    allot_arrays(work)

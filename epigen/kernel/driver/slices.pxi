# A run is cut into slices, between which Python looks for Ctrl-C and shows progress.

cdef enum:
    # Operations in a slice, which then takes some milliseconds, and those of the time loop itself in a step.
    SLICE_OPERATIONS = 30000000
    LOOP_OPERATIONS = 50
    # Lanes whose step takes about as long as that of a member by itself.
    LANES_AT_ONCE = 4
    # With delays, room for the records of a slice is made beforehand, so it has no more steps than this.
    RECORDED_STEPS = 2000

cdef inline long long steps_per_slice(Block* block, int width) noexcept nogil:
    cdef long long steps = <long long>SLICE_OPERATIONS//(block.model.operations + LOOP_OPERATIONS)
    if block.model.delays:
        steps = min(steps, <long long>RECORDED_STEPS)
    return 1 + steps//block.nodes//max(1, width//LANES_AT_ONCE)

cdef double run_slice(Block* block, int width) noexcept nogil:
    """Step for a while. Return how many members' worth this block has done, or -1 when none is left."""
    cdef Members* members = &block.members
    cdef double progress
    cdef int lane
    members.logged = 0
    members.steps_left = steps_per_slice(block, width)
    while True:
        serve_lanes(block, width)
        if not in_any_lane(members.active, width):
            return -1
        if members.steps_left <= 0 or members.logged >= LOG_ROWS:
            break
        advance(block, width)
    progress = members.finished
    for lane in range(width):
        if members.active[lane] != 0:
            progress += (block.t[lane] - block.job.times[0])/block.job.duration
    return progress

# The outputs that fall within a step, which are read from its dense output before it is committed.

cdef inline bint has_output_inside(Block* block, int lane) noexcept nogil:
    """Whether an output falls within an accepted step. One at its end is left to `serve_lanes`."""
    return (
        (block.stepper.accepted[lane] != 0)
        & (block.members.output_due[lane] < just_before(just_before(block.t_next[lane])))
    )

cdef inline void prepare_dense_output(Block* block, int width, const double* wanted) noexcept nogil:
    """Evaluate the further stages that it needs, and count them for the lanes in which it is wanted."""
    cdef int lane
    if not block.stepper.prepares_sample:
        block.model.prepare_sample(block)
        for lane in range(width):
            block.members.evaluations[lane] += wanted[lane]*block.model.dense_evaluations

cdef inline void write_outputs_inside(Block* block, int width) noexcept nogil:
    cdef int[MAX_LANES] due
    cdef int lane, k, count = 0, still_due
    for lane in range(width):
        block.theta[lane], block.t_sample[lane] = 0, block.t[lane]
        due[count] = lane
        count += has_output_inside(block, lane)
    while count:
        for k in range(count):
            lane = due[k] if width > 1 else 0
            block.t_sample[lane] = block.job.times[block.members.output_index[lane]]
            block.theta[lane] = (block.t_sample[lane] - block.t[lane])/block.dt[lane]
        block.model.interpolate(block)
        block.model.compute_outputs(block)
        still_due = 0
        for k in range(count):
            lane = due[still_due] = due[k] if width > 1 else 0
            write_output(block, width, lane)
            still_due += has_output_inside(block, lane)
        count = still_due

cdef inline void write_lanes(Block* block, int width) noexcept nogil:
    cdef double[MAX_LANES] wanted
    cdef int lane
    for lane in range(width):
        wanted[lane] = has_output_inside(block, lane)
    if in_any_lane(wanted, width):
        prepare_dense_output(block, width, wanted)
        write_outputs_inside(block, width)

cdef Hot write_dense_outputs(Block* block) noexcept nogil:
    """What the inner loop calls when an output is due. It is compiled apart for one lane."""
    if block.model.lanes == 1:
        write_lanes(block, 1)
    else:
        write_lanes(block, block.model.lanes)

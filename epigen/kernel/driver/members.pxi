# The life of a member: it is taken from the queue into a free lane, its outputs are written as they fall due, and
# it is reported on when it ends or fails.

cdef inline int state_size(Block* block) noexcept nogil:
    return block.model.states*block.nodes

cdef inline int input_size(Block* block) noexcept nogil:
    return 1 + block.model.parameters + state_size(block)

cdef inline double end_time(Block* block) noexcept nogil:
    return block.job.times[block.job.time_count - 1]

cdef inline double just_after(double t) noexcept nogil:
    """Times from `just_before(t)` to `just_after(t)` differ by rounding alone, and count as one moment."""
    return t + 8*DBL_EPSILON*fabs(t)

cdef inline double just_before(double t) noexcept nogil:
    return t - 8*DBL_EPSILON*fabs(t)

cdef inline bint in_any_lane(const double* flags, int width) noexcept nogil:
    cdef bint found = False
    cdef int lane
    for lane in range(width):
        found |= flags[lane] != 0
    return found

cdef inline double* report_of(Block* block, int lane) noexcept nogil:
    return block.job.report + block.members.number[lane]*ENTRY_SIZE

cdef inline double* parked_of(Block* block, int lane) noexcept nogil:
    return block.job.parked + block.members.number[lane]*(input_size(block) + PARKED_SIZE)

cdef inline double* summary_of(Block* block, int lane, long long j, int kind) noexcept nogil:
    return block.job.summaries + (j*SUMMARY_SIZE + kind)*block.job.members + block.members.number[lane]

cdef inline double* result_of(Block* block, int lane, long long j, long long index) noexcept nogil:
    cdef long long series = j*block.job.members + block.members.number[lane]
    return block.job.results + (series*block.job.time_count + index)*block.job.kept_nodes

cdef inline double* input_of(Block* block, int width, int lane, long long i) noexcept nogil:
    """The place of an input: `dt`, then the parameters, then the states."""
    if i == 0:
        return block.dt_given + lane
    if i <= block.model.parameters:
        return block.parameter + (i - 1)*width + lane
    return block.y + (i - 1 - block.model.parameters)*width + lane

cdef inline double* sampled(Block* block, int width, long long column) noexcept nogil:
    """The row of a state or a definition in the last sample."""
    if column < block.model.states:
        return &block.sample[column*block.nodes*width]
    return &block.output[(column - block.model.states)*block.nodes*width]

cdef inline void sample_lane(Block* block, int width, int lane) noexcept nogil:
    cdef int row
    block.t_sample[lane] = block.t[lane]
    for row in range(state_size(block)):
        block.sample[row*width + lane] = block.y[row*width + lane]

cdef inline void track_peaks(Block* block, int width, const double* wanted) noexcept nogil:
    """Raise the peaks of the wanted lanes to the last sample."""
    cdef Members* members = &block.members
    cdef double* values
    cdef long long j, i
    cdef int lane
    cdef bint above
    for j in range(block.job.tracked_count):
        values = sampled(block, width, block.job.summarised[j])
        for lane in range(width):
            i = j*width + lane
            above = (wanted[lane] != 0) & (values[lane] > members.peak[i])
            members.peak_time[i] = pick(above, block.t_sample[lane], members.peak_time[i])
            members.peak[i] = pick(above, values[lane], members.peak[i])
    if block.model.chain != NULL:
        track_extinctions(block, width, wanted)

cdef Hot sample_present(Block* block, int width) noexcept nogil:
    """Sample all lanes where they are, and raise their peaks."""
    memcpy(block.t_sample, block.t, width*sizeof(double))
    memcpy(block.sample, block.y, state_size(block)*width*sizeof(double))
    block.model.compute_outputs(block)
    track_peaks(block, width, block.members.active)

cdef inline void await_output(Block* block, int lane, long long index) noexcept nogil:
    block.members.output_index[lane] = index
    block.members.output_due[lane] = just_before(block.job.times[index]) if index < block.job.time_count else INFINITY

cdef inline void load_data(Block* block, int width, int lane) noexcept nogil:
    """Give a lane the data of its next output. After the last it keeps those."""
    cdef Job* job = &block.job
    cdef long long j, member = block.members.number[lane] if job.data_members > 1 else 0
    cdef long long index = min(block.members.output_index[lane], job.time_count - 1)
    for j in range(block.model.data):
        block.datum[j*width + lane] = job.data[(j*job.data_members + member)*job.time_count + index]

cdef void note_undefined_output(Block* block, int lane, long long index) noexcept nogil:
    """Report the first column that is not finite, once."""
    cdef double* report = report_of(block, lane)
    cdef long long j
    for j in range(block.job.kept_count):
        if report[UNDEFINED_OUTPUT] == 0:
            if first_not_finite(result_of(block, lane, j, index), block.job.kept_nodes, 1) >= 0:
                report[UNDEFINED_OUTPUT] = block.job.kept[j] + 1

cdef void summarise_amounts(Block* block, int width, int lane, double time) noexcept nogil:
    """A column that holds an incidence has values only at the outputs, of which the last sample is one."""
    cdef Members* members = &block.members
    cdef long long j, i
    cdef double value
    for j in range(block.job.tracked_count, block.job.summarised_count):
        i, value = j*width + lane, sampled(block, width, block.job.summarised[j])[lane]
        if value > members.peak[i]:
            members.peak[i], members.peak_time[i] = value, time
        members.extinction_time[i] = smaller(members.extinction_time[i], time) if value == 0 else INFINITY

cdef inline void write_output(Block* block, int width, int lane) noexcept nogil:
    """Write the last sample as the lane's next output."""
    cdef long long j, node, index = block.members.output_index[lane], nodes = block.job.kept_nodes
    cdef long long stride = block.job.members*block.job.time_count*nodes, largest = 0
    cdef double** sources = block.books.kept_rows
    cdef double* target = result_of(block, lane, 0, index)
    if nodes == 1:
        for j in range(block.job.kept_count):
            target[j*stride] = sources[j][lane]
            largest = higher(largest, target[j*stride])
    else:
        for j in range(block.job.kept_count):
            for node in range(nodes):
                target[j*stride + node] = sources[j][node*width + lane]
                largest = higher(largest, target[j*stride + node])
    if not from_bits(largest) <= DBL_MAX:
        note_undefined_output(block, lane, index)
    if block.job.tracked_count < block.job.summarised_count:
        summarise_amounts(block, width, lane, block.job.times[index])
    await_output(block, lane, index + 1)

cdef void pass_output(Block* block, int width, int lane) noexcept nogil:
    """Write the output at which a lane has stopped, and make the changes that follow it."""
    write_output(block, width, lane)
    block.model.pass_output(block, lane)
    load_data(block, width, lane)
    if block.members.output_due[lane] < INFINITY:
        resume_stepping(block, width, lane)

cdef void finish_member(Block* block, int width, int lane, int status, int culprit) noexcept nogil:
    """Report on a member and free its lane. What a failed member did not reach becomes NaN."""
    cdef Members* members = &block.members
    cdef double* report = report_of(block, lane)
    cdef long long j, i, nodes = block.job.kept_nodes
    cdef int each_attempt = block.model.step_evaluations + block.stepper.prepares_sample*block.model.dense_evaluations
    cdef bint failed = status > HANDED_OVER
    report[STATUS], report[TIME], report[CULPRIT] = status, block.t[lane], culprit
    report[STEPS] += members.attempts[lane] - members.rejections[lane]
    report[REJECTIONS] += members.rejections[lane]
    report[EVALUATIONS] += members.evaluations[lane] + each_attempt*members.attempts[lane]
    for j in range(block.job.kept_count if failed else 0):
        for i in range(members.output_index[lane]*nodes, block.job.time_count*nodes):
            result_of(block, lane, j, 0)[i] = NAN
    for j in range(block.job.summarised_count):
        summary_of(block, lane, j, PEAK)[0] = NAN if failed else members.peak[j*width + lane]
        summary_of(block, lane, j, PEAK_TIME)[0] = NAN if failed else members.peak_time[j*width + lane]
        summary_of(block, lane, j, EXTINCTION_TIME)[0] = NAN if failed else members.extinction_time[j*width + lane]
        summary_of(block, lane, j, FINAL)[0] = NAN if failed else sampled(block, width, block.job.summarised[j])[lane]
    members.active[lane] = 0
    members.finished += status != HANDED_OVER

cdef int first_not_finite(const double* values, int count, int width) noexcept nogil:
    cdef int row
    for row in range(count):
        if not isfinite(values[row*width]):
            return row
    return -1

cdef void fail_member(Block* block, int width, int lane, int status, int culprit, double dt) noexcept nogil:
    """Finish a member that cannot go on. If an operation is undefined here or an Euler step `dt` on, blame that."""
    cdef int row, undefined
    if block.model.chain != NULL:
        if check_flow_rates(block, width, lane):
            finish_member(block, width, lane, status, culprit)
        return
    sample_lane(block, width, lane)
    for _ in range(2):
        block.model.compute_rates(block, lane)
        if first_not_finite(block.slope + lane, state_size(block), width) >= 0:
            block.model.compute_domain_checks(block, lane)
            undefined = first_not_finite(block.domain_check + lane, block.model.domain_checks, width)
            if undefined >= 0:
                status, culprit = UNDEFINED, undefined
            break
        block.t_sample[lane] += dt
        for row in range(state_size(block)):
            block.sample[row*width + lane] += dt*block.slope[row*width + lane]
    finish_member(block, width, lane, status, culprit)

cdef inline bint is_compartment(Block* block, int row) noexcept nogil:
    """Whether a row of the state must not be negative."""
    cdef int k
    for k in range(0, block.model.signed_edges, 2):
        if block.model.signed_table[k] <= row//block.nodes < block.model.signed_table[k + 1]:
            return False
    return True

cdef void note_negative(Block* block, int width, int lane) noexcept nogil:
    """Report the first compartment to become negative, once."""
    cdef double* report = report_of(block, lane)
    cdef int row
    for row in range(state_size(block)):
        if block.y[row*width + lane] < block.members.negative_below[lane] and is_compartment(block, row):
            if report[NEGATIVE] == 0:
                report[NEGATIVE], report[NEGATIVE_TIME] = row + 1, block.t[lane]
            block.members.negative_below[lane] = -INFINITY

cdef inline void spread(double* rows, const double* values, int count, int width) noexcept nogil:
    cdef int row
    for row in range(count):
        rows[row*width] = values[row]

cdef bint load_member(Block* block, int width, int lane, long long number) noexcept nogil:
    """Put a member's inputs into a lane, and return whether they are fit to run."""
    cdef Job* job = &block.job
    cdef Members* members = &block.members
    cdef bint resumed = job.resume
    cdef long long i, size = input_size(block)
    cdef int parameters = block.model.parameters, bad
    members.number[lane], members.active[lane] = number, 1
    members.attempts[lane] = members.rejections[lane] = members.evaluations[lane] = 0
    cdef const double* inputs = parked_of(block, lane) if resumed else job.inputs
    block.t[lane] = inputs[size + PARKED_TIME] if resumed else job.times[0]
    await_output(block, lane, <long long>inputs[size + PARKED_OUTPUT] if resumed else 0)
    load_data(block, width, lane)
    for i in range(job.summarised_count):
        members.peak[i*width + lane] = summary_of(block, lane, i, PEAK)[0] if resumed else -INFINITY
        members.peak_time[i*width + lane] = summary_of(block, lane, i, PEAK_TIME)[0] if resumed else NAN
        members.extinction_time[i*width + lane] = INFINITY
    block.dt_given[lane] = inputs[0]
    spread(block.parameter + lane, inputs + 1, parameters, width)
    spread(block.y + lane, inputs + 1 + parameters, state_size(block), width)
    if resumed:
        return True
    for i in range(job.varied_count):
        input_of(block, width, lane, job.varying[i])[0] = job.varied[i*job.members + number]
    block.model.fill_initial_values(block, lane)
    bad = first_not_finite(block.parameter + lane, parameters, width)
    i = first_not_finite(block.y + lane, state_size(block), width)
    if bad >= 0 or i >= 0:
        finish_member(block, width, lane, BAD_INPUT, 1 + (bad if bad >= 0 else parameters + i))
        return False
    block.model.check_bounds(block, lane)
    for i in range(block.model.bounds):
        if block.bound_holds[i*width + lane] == 0:
            finish_member(block, width, lane, BREAKS_BOUND, i)
            return False
    if block.model.chain == NULL:
        return True
    seed_member(block, width, lane)
    return check_counts(block, width, lane, True, STARTS_UNCOUNTED)

cdef inline void start_member(Block* block, int width, int lane) noexcept nogil:
    if block.model.delays:
        start_history(block, width, lane)
    start_switches(block, width, lane)
    if block.model.delays:
        start_breakpoints(block, lane)
    start_stepping(block, width, lane)

cdef void serve_lanes(Block* block, int width) noexcept nogil:
    """Write the outputs that are due at present, and give new members to the lanes that are free."""
    cdef Job* job = &block.job
    cdef Members* members = &block.members
    cdef bint due = True
    cdef long long task
    cdef int lane
    while due:
        due = False
        for lane in range(width):
            while members.active[lane] == 0 and not members.queue_empty:
                task = next_in_queue(job.queue)
                members.queue_empty = task >= job.task_count
                if members.queue_empty:
                    break
                if load_member(block, width, lane, job.tasks[task] if job.tasks != NULL else task):
                    start_member(block, width, lane)
            due |= members.active[lane] != 0 and block.t[lane] >= members.output_due[lane]
        if due:
            sample_present(block, width)
            for lane in range(width):
                while members.active[lane] != 0 and block.t[lane] >= members.output_due[lane]:
                    if block.model.stops_at_outputs:
                        # A further output at this time needs a new sample.
                        pass_output(block, width, lane)
                        break
                    write_output(block, width, lane)
                if members.active[lane] != 0 and members.output_due[lane] == INFINITY:
                    finish_member(block, width, lane, DONE, 0)

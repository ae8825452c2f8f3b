# Switches and events, by discontinuity locking.
#
# Each condition, floor and table segment of the model is a switch, which is held constant during a step so that the
# rates are smooth. At a jump the switches are read anew, and each event whose trigger has turned true fires.

cdef extern from *:
    # Jumps count as rapid when less than this share of the time so far lies between them. That time is taken to be
    # at least the second share of the run, and at most all of it.
    const double RAPID_SHARE "1e-10"
    const double EARLY_SHARE "1e-3"

cdef enum:
    # More rapid jumps in a row than this are chatter, besides those of each switch there and back at one moment.
    MAX_RAPID_JUMPS = 20
    # Rounds of events at one moment, after which they count as endless.
    MAX_CASCADE = 20
    # Events in the log at which Python gets to empty it.
    LOG_ROWS = 1024

cdef void lay_out_jumps(Block* block, int width) noexcept nogil:
    cdef long long events = block.model.events*width
    block.books.jumps.previous_trigger = allot(block, events)
    block.books.jumps.log = allot(block, 3*(events*MAX_CASCADE + LOG_ROWS) if events else 0)

cdef inline bint would_change(Block* block, int width, int lane, int j) noexcept nogil:
    """Whether a watched switch would have another value at the last sample."""
    return block.switch[j*width + lane] != block.watched[j*width + lane]

cdef inline bint has_crossed(Block* block, int width, int lane) noexcept nogil:
    cdef bint crossed = False
    cdef int j
    for j in range(block.model.watched):
        crossed |= would_change(block, width, lane, j)
    return crossed

cdef int read_switches(Block* block, int width, int lane) noexcept nogil:
    """Bring the switches and all that follows from them up to date. Return a watched one that changed, or -1."""
    cdef int changed = -1, j
    cdef bint again
    block.t_ahead[lane] = just_after(block.t[lane])
    # One switch may depend on another, so each can take a round.
    for _ in range(block.model.watched + 1):
        block.model.read_timed_switches(block, lane)
        made_non_finite()
        block.model.compute_constants(block, lane)
        block.stepper.has_bad_constants = made_non_finite()
        again = False
        if block.model.watched:
            sample_lane(block, width, lane)
            block.model.watch(block)
        for j in range(block.model.watched):
            if block.switch[j*width + lane] != block.watched[j*width + lane]:
                block.switch[j*width + lane] = block.watched[j*width + lane]
                changed, again = j, True
        if not again:
            break
    block.model.apply_dirichlet(block, lane)
    block.model.read_triggers(block, lane)
    return changed

cdef void start_switches(Block* block, int width, int lane) noexcept nogil:
    cdef Jumps* jumps = &block.books.jumps
    cdef int k
    read_switches(block, width, lane)
    for k in range(block.model.events):
        jumps.previous_trigger[k*width + lane] = block.trigger[k*width + lane]
    jumps.rapid[lane] = jumps.fired[lane] = 0
    jumps.t_last[lane] = -INFINITY
    if block.model.chain != NULL and block.model.switches > block.model.watched:
        leave_edge(block, width, lane)
    if block.model.initial_events and not block.job.resume:
        for k in range(block.model.initial_events):
            jumps.previous_trigger[block.model.initial_events_table[k]*width + lane] = 0
        update_switches(block, width, lane)

cdef inline bint fire_events(Block* block, int width, int lane) noexcept nogil:
    """Apply and log each event whose trigger has turned true, and return whether there was one."""
    cdef Jumps* jumps = &block.books.jumps
    cdef double* row
    cdef bint fired = False
    cdef int k
    for k in range(block.model.events):
        if block.trigger[k*width + lane] > jumps.previous_trigger[k*width + lane]:
            block.model.apply_event(block, lane, k)
            row = jumps.log + 3*block.members.logged
            row[0], row[1], row[2] = block.members.number[lane], k, block.t[lane]
            block.members.logged += 1
            jumps.fired[lane] += 1
            jumps.culprit[lane], fired = k, True
        jumps.previous_trigger[k*width + lane] = block.trigger[k*width + lane]
    return fired

cdef void update_switches(Block* block, int width, int lane) noexcept nogil:
    """Pass a jump: read the switches, and fire the events that this sets off, and those that they do."""
    cdef Jumps* jumps = &block.books.jumps
    cdef double t = block.t[lane], span = block.job.duration
    cdef bint fired = False
    cdef int changed, fired_before = jumps.fired[lane]
    if t - jumps.t_last[lane] > RAPID_SHARE*smaller(span, larger(fabs(t), EARLY_SHARE*span)):
        jumps.rapid[lane], jumps.culprit[lane] = 0, -1
    jumps.rapid[lane] += 1
    jumps.t_last[lane] = t
    for _ in range(<int>MAX_CASCADE):
        changed = read_switches(block, width, lane)
        # Culprits number the events and then the switches. An event is blamed before a switch.
        if not 0 <= jumps.culprit[lane] < block.model.events:
            jumps.culprit[lane] = block.model.events + (changed if changed > 0 else 0)
        fired = fire_events(block, width, lane)
        if not fired:
            break
    if fired or jumps.rapid[lane] > MAX_RAPID_JUMPS + 2*block.model.switches or jumps.fired[lane] > MAX_EVENTS:
        finish_member(block, width, lane, CHATTER, jumps.culprit[lane])
    elif block.model.chain != NULL:
        if jumps.fired[lane] > fired_before:
            check_counts(block, width, lane, block.model.chain.whole_counts, LEFT_UNCOUNTED)
        if block.model.switches > block.model.watched:
            leave_edge(block, width, lane)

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
    # More rapid jumps in a row than this are chatter. Each switch may jump there and back at one moment.
    MAX_RAPID_JUMPS = 20 + 2*SWITCHES

cdef inline double* event_log(Block* block) noexcept nogil:
    return block.jumps.log

cdef int read_switches(Block* block, int width, int lane) noexcept nogil:
    """Bring the switches and all that follows from them up to date. Return a watched one that changed, or -1."""
    cdef int changed = -1, j
    cdef bint again
    block.t_ahead[lane] = just_after(block.t[lane])
    # One switch may depend on another, so each can take a round.
    for _ in range(WATCHED + 1):
        read_timed_switches(block, width, lane)
        compute_constants(block, width, lane)
        again = False
        if WATCHED:
            sample_lane(block, width, lane)
            watch(block, width)
        for j in range(<int>WATCHED):
            if block.switch[j*width + lane] != block.watched[j*width + lane]:
                block.switch[j*width + lane] = block.watched[j*width + lane]
                changed, again = j, True
        if not again:
            break
    apply_dirichlet(block, width, lane)
    read_triggers(block, width, lane)
    return changed

cdef void start_switches(Block* block, int width, int lane) noexcept nogil:
    cdef Jumps* jumps = &block.jumps
    cdef int k
    read_switches(block, width, lane)
    for k in range(<int>EVENTS):
        jumps.previous_trigger[k*width + lane] = block.trigger[k*width + lane]
    jumps.rapid[lane] = jumps.fired[lane] = 0
    jumps.t_last[lane] = -INFINITY
    if INITIAL_EVENTS and block.job.settings[RESUME] == 0:
        for k in range(<int>INITIAL_EVENTS):
            jumps.previous_trigger[INITIAL_EVENTS_TABLE[k]*width + lane] = 0
        update_switches(block, width, lane)

cdef inline bint fire_events(Block* block, int width, int lane) noexcept nogil:
    """Apply and log each event whose trigger has turned true, and return whether there was one."""
    cdef Jumps* jumps = &block.jumps
    cdef double* row
    cdef bint fired = False
    cdef int k
    for k in range(<int>EVENTS):
        if block.trigger[k*width + lane] > jumps.previous_trigger[k*width + lane]:
            apply_event(block, width, lane, k)
            row = jumps.log + 3*block.members.logged
            row[0], row[1], row[2] = block.members.number[lane], k, block.t[lane]
            block.members.logged += 1
            jumps.fired[lane] += 1
            jumps.culprit[lane], fired = k, True
        jumps.previous_trigger[k*width + lane] = block.trigger[k*width + lane]
    return fired

cdef void update_switches(Block* block, int width, int lane) noexcept nogil:
    """Pass a jump: read the switches, and fire the events that this sets off, and those that they do."""
    cdef Jumps* jumps = &block.jumps
    cdef double t = block.t[lane], span = end_time(block) - block.job.times[0]
    cdef bint fired = False
    cdef int changed
    if t - jumps.t_last[lane] > RAPID_SHARE*smaller(span, larger(fabs(t), EARLY_SHARE*span)):
        jumps.rapid[lane], jumps.culprit[lane] = 0, -1
    jumps.rapid[lane] += 1
    jumps.t_last[lane] = t
    for _ in range(<int>MAX_CASCADE):
        changed = read_switches(block, width, lane)
        # Culprits number the events and then the switches. An event is blamed before a switch.
        if not 0 <= jumps.culprit[lane] < EVENTS:
            jumps.culprit[lane] = EVENTS + (changed if changed > 0 else 0)
        fired = fire_events(block, width, lane)
        if not fired:
            break
    if fired or jumps.rapid[lane] > MAX_RAPID_JUMPS or jumps.fired[lane] > MAX_EVENTS:
        finish_member(block, width, lane, CHATTER, jumps.culprit[lane])

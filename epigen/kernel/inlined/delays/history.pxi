# The history that delays read, for the method of steps with a continuous extension (Bellen and Zennaro 2003).
#
# Each step leaves a record: its start, 1 over its length, and for each lagged quantity a polynomial in the share of
# the step. The first record is the time before the run, and the last is open: it belongs to the step being taken.
# Each lane has records of its own, for which `driver/delays/records.pxi` makes room.

cdef extern from *:
    # The change in a record, relative to its size, that is only rounding.
    const double RECORD_ROUNDING "1e-15"

cdef enum:
    RECORD_SIZE = 2 + LAGGED*HISTORY_TERMS

cdef inline double* record_at(History* history, long long number) noexcept nogil:
    return history.records + number*RECORD_SIZE

cdef inline long long find_record(History* history, int delay, double time) noexcept nogil:
    """The number of the record that holds a time. The search starts from the one that the delay last read."""
    cdef long long number = history.cursor[delay]
    while number > 0 and record_at(history, number)[0] > time:
        number -= 1
    while number < history.last and record_at(history, number + 1)[0] <= time:
        number += 1
    history.cursor[delay] = number
    return number

cdef inline double* record_before(Workspace* work, int lane, int delay, double time) noexcept nogil:
    """The record one delay before a time. At a jump it is that of the side on which the step lies."""
    cdef History* history = &work.block.history[lane]
    cdef double lag = work.delay[delay*LANES + lane], rounding = 32*DBL_EPSILON*(fabs(time) + lag)
    cdef bint inside = time > work.block.t[lane]
    cdef long long number = find_record(history, delay, time - lag - rounding if inside else time - lag + rounding)
    history.overlaps |= number == history.last and inside
    return record_at(history, number)

cdef inline double history_value(Workspace* work, int lane, int quantity, int delay, double time) noexcept nogil:
    """A quantity one delay before a time."""
    cdef const double* record = record_before(work, lane, delay, time)
    cdef const double* terms = record + 2 + quantity*HISTORY_TERMS
    cdef double theta = (time - work.delay[delay*LANES + lane] - record[0])*record[1], value = terms[HISTORY_TERMS - 1]
    cdef int k
    for k in range(HISTORY_TERMS - 2, -1, -1):
        value = value*theta + terms[k]
    return value

cdef inline double history_slope(Workspace* work, int lane, int quantity, int delay, double time) noexcept nogil:
    """Its derivative in time, which is NaN where the quantity is."""
    cdef const double* record = record_before(work, lane, delay, time)
    cdef const double* terms = record + 2 + quantity*HISTORY_TERMS
    cdef double theta = (time - work.delay[delay*LANES + lane] - record[0])*record[1], slope = 0*terms[0]
    cdef int k
    for k in range(HISTORY_TERMS - 1, 0, -1):
        slope = slope*theta + k*terms[k]
    return slope*record[1]

cdef inline void open_record(Workspace* work, int lane) noexcept nogil:
    """Start the record of the coming step, with each quantity constant."""
    cdef double* record = record_at(&work.block.history[lane], work.block.history[lane].last)
    cdef int k
    memset(record, 0, RECORD_SIZE*sizeof(double))
    record[0] = work.block.t[lane]
    for k in range(<int>LAGGED):
        record[2 + k*HISTORY_TERMS] = work.lagged_now[k*LANES + lane]

cdef inline void record_step(Workspace* work, int lane) noexcept nogil:
    """Write the step just taken into the open record."""
    cdef double* record = record_at(&work.block.history[lane], work.block.history[lane].last)
    cdef int j
    record[1] = 1/work.block.dt[lane]
    for j in range(LAGGED*HISTORY_TERMS):
        record[2 + j] = work.step_polynomial[j*LANES + lane]

cdef inline bint agrees_with_record(Workspace* work, int lane, double share) noexcept nogil:
    """Whether the step just taken is what it read from the open record, within a share of `rtol`."""
    cdef const double* record = record_at(&work.block.history[lane], work.block.history[lane].last)
    cdef double change, size, rtol = share*work.block.rtol[lane] + RECORD_ROUNDING
    cdef bint agrees = record[1] != 0
    cdef int k, j
    for k in range(<int>LAGGED):
        change = size = 0
        for j in range(k*HISTORY_TERMS, (k + 1)*HISTORY_TERMS):
            change += work.step_polynomial[j*LANES + lane] - record[2 + j]
            size += fabs(work.step_polynomial[j*LANES + lane])
        agrees &= fabs(change) <= rtol*size + work.block.atol[lane]
    return agrees

cdef inline void iterate_step(Workspace* work, int rounds, double share, bint* settled) noexcept nogil:
    """Take a step and record it. If a delay is shorter than the step, iterate to a fixed point.

    A lane that has settled keeps the record that it read, so it repeats the same step while it waits for the others.
    """
    cdef Block* block = &work.block
    cdef bint waiting
    cdef int lane
    for _ in range(rounds):
        for lane in range(<int>LANES):
            block.history[lane].overlaps = False
        take_step(work)
        prepare_sample(work)
        fit_step_polynomial(work)
        waiting = False
        for lane in range(<int>LANES):
            settled[lane] = not block.history[lane].overlaps or agrees_with_record(work, lane, share)
            if not settled[lane] and block.members.active[lane] != 0 and isfinite(block.health[lane]):
                record_step(work, lane)
                waiting = True
        if not waiting:
            break
    for lane in range(<int>LANES):
        record_step(work, lane)

cdef inline void close_records(Workspace* work, const double* accepted) noexcept nogil:
    """Keep the record of each step that was accepted, and open the next."""
    cdef double total
    cdef int lane, k, j
    for lane in range(<int>LANES):
        if accepted[lane] != 0:
            for k in range(<int>LAGGED):
                total = 0
                for j in range(k*HISTORY_TERMS, (k + 1)*HISTORY_TERMS):
                    total += work.step_polynomial[j*LANES + lane]
                work.lagged_now[k*LANES + lane] = total
            work.block.history[lane].last += 1
        open_record(work, lane)

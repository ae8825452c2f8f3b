# The history that delays read, for the method of steps with a continuous extension (Bellen and Zennaro 2003).
#
# Each step leaves a record: its start, 1 over its length, and for each lagged quantity a polynomial in the share of
# the step. The first record is the time before the run, and the last is open: it belongs to the step being taken.
# A model with delays has one lane.

cdef extern from "Python.h":
    Py_ssize_t PyByteArray_Size(object) except -1
    int PyByteArray_Resize(object, Py_ssize_t) except -1

cdef extern from *:
    const double LONG_AGO "(-1e300)"
    # The change in a record, relative to its size, that is only rounding.
    const double RECORD_ROUNDING "1e-15"

cdef enum:
    TERMS = HISTORY_DEGREE + 1
    RECORD_SIZE = 2 + LAGGED*TERMS
    # Records beyond the steps of a slice: the first, the open one, and some to spare.
    SPARE_RECORDS = 8

cdef inline double* record_at(Block* block, long long number) noexcept nogil:
    return block.history.records + number*RECORD_SIZE

cdef inline long long find_record(Block* block, int delay, double time) noexcept nogil:
    """The number of the record that holds a time. The search starts from the one that the delay last read."""
    cdef History* history = &block.history
    cdef long long number = history.cursor[delay]
    while number > 0 and record_at(block, number)[0] > time:
        number -= 1
    while number < history.last and record_at(block, number + 1)[0] <= time:
        number += 1
    history.cursor[delay] = number
    return number

cdef inline double history_value(Block* block, int quantity, int delay, double time) noexcept nogil:
    """A quantity one delay before a time. At a jump it is read from the side on which the step lies."""
    cdef History* history = &block.history
    cdef double moment = time - block.delay[delay], rounding = 32*DBL_EPSILON*(fabs(time) + block.delay[delay])
    cdef long long number = find_record(block, delay, moment - rounding if time > block.t[0] else moment + rounding)
    cdef double theta, value
    cdef double* record
    cdef int k
    history.overlaps |= number == history.last and time > block.t[0]
    record = record_at(block, number)
    theta = (moment - record[0])*record[1]
    record += 2 + quantity*TERMS
    value = record[HISTORY_DEGREE]
    for k in range(HISTORY_DEGREE - 1, -1, -1):
        value = value*theta + record[k]
    return value

cdef inline void open_record(Block* block) noexcept nogil:
    """Start the record of the coming step, with each quantity constant."""
    cdef double* record = record_at(block, block.history.last)
    cdef int k
    memset(record, 0, RECORD_SIZE*sizeof(double))
    record[0] = block.t[0]
    for k in range(<int>LAGGED):
        record[2 + k*TERMS] = block.lagged_now[k]

cdef inline bint record_step(Block* block, int width, double rtol, double atol) noexcept nogil:
    """Write the step just taken into the open record. Return whether it agrees with what it read from there."""
    cdef double* record = record_at(block, block.history.last)
    cdef double change, size
    cdef bint converged = True
    cdef int k, j
    fit_step_polynomial(block, width)
    if block.history.overlaps:
        for k in range(<int>LAGGED):
            change = size = 0
            for j in range(k*TERMS, (k + 1)*TERMS):
                change += block.step_polynomial[j] - record[2 + j]
                size += fabs(block.step_polynomial[j])
            converged &= record[1] != 0 and fabs(change) <= (rtol + RECORD_ROUNDING)*size + atol
    record[1] = 1/block.dt[0]
    memcpy(record + 2, block.step_polynomial, LAGGED*TERMS*sizeof(double))
    return converged

cdef inline void close_record(Block* block) noexcept nogil:
    cdef int k, j
    for k in range(<int>LAGGED):
        block.lagged_now[k] = 0
        for j in range(<int>TERMS):
            block.lagged_now[k] += block.step_polynomial[k*TERMS + j]
    block.history.last += 1
    open_record(block)

cdef void start_history(Block* block, int width, int lane) noexcept nogil:
    """Record the time before the run. NaN stands for a history that has a formula."""
    cdef History* history = &block.history
    cdef int k
    read_delays(block, width, lane)
    read_lagged_now(block, width, lane)
    memset(history.cursor, 0, sizeof(history.cursor))
    history.last = 0
    open_record(block)
    history.records[0] = LONG_AGO
    for k in range(<int>HISTORY_FORMULAS):
        history.records[2 + HISTORY_FORMULAS_TABLE[k]*TERMS] = NAN
    history.last = 1
    open_record(block)

cdef void forget_records(Block* block) noexcept nogil:
    """Drop the steps that no delay reaches any more."""
    cdef History* history = &block.history
    cdef double earliest = block.t[0]
    cdef long long first = 0
    cdef int j
    for j in range(<int>DELAYS):
        earliest = smaller(earliest, block.t[0] - block.delay[j])
    while first + 2 < history.last and record_at(block, first + 2)[0] < earliest:
        first += 1
    if first:
        history.last -= first
        memmove(history.records, record_at(block, first), (history.last + 1)*RECORD_SIZE*sizeof(double))
        for j in range(<int>DELAYS):
            history.cursor[j] = max(history.cursor[j] - first, 0)

cdef int reserve_records(Block* block, object records) except -1:
    """Leave room in the bytearray `records` for the steps of a slice. It grows by half at a time."""
    cdef History* history = &block.history
    cdef long long size = RECORD_SIZE*sizeof(double), room = PyByteArray_Size(records)//size, wanted
    history.records = <double*>address(records)
    if history.last + steps_per_slice() + SPARE_RECORDS > room:
        forget_records(block)
        wanted = 3*history.last//2 + steps_per_slice() + 2*SPARE_RECORDS
        if wanted > room:
            PyByteArray_Resize(records, wanted*size)
            history.records = <double*>address(records)
    return 0

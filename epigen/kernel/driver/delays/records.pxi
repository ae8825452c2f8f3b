# The memory of the records of `inlined/delays/history.pxi`: a bytearray, in which each lane has an equal part.

cdef extern from "Python.h":
    int PyByteArray_Resize(object, Py_ssize_t) except -1

cdef extern from *:
    const double LONG_AGO "(-1e300)"

cdef enum:
    # Records beyond the steps of a slice: the first, the open one, and some to spare.
    SPARE_RECORDS = 8

cdef inline long long record_size(Block* block) noexcept nogil:
    return 2 + block.model.lagged*block.model.history_terms

cdef inline void reopen_record(Block* block, int lane) noexcept nogil:
    """Open the last record anew, from the state as it now is."""
    block.model.read_lagged_now(block, lane)
    block.model.open_record(block, lane)

cdef void start_history(Block* block, int width, int lane) noexcept nogil:
    """Record the time before the run. NaN stands for a history that has a formula."""
    cdef History* history = &block.history[lane]
    cdef int k
    block.model.read_delays(block, lane)
    memset(history.cursor, 0, block.model.delays*sizeof(long long))
    history.last = 0
    reopen_record(block, lane)
    history.records[0] = LONG_AGO
    for k in range(block.model.history_formulas):
        history.records[2 + block.model.history_formulas_table[k]*block.model.history_terms] = NAN
    history.last = 1
    block.model.open_record(block, lane)

cdef void forget_records(Block* block, int width, int lane) noexcept nogil:
    """Drop the steps that no delay reaches any more."""
    cdef History* history = &block.history[lane]
    cdef double earliest = block.t[lane]
    cdef long long first = 0, size = record_size(block)
    cdef int j
    for j in range(block.model.delays):
        earliest = smaller(earliest, block.t[lane] - block.delay[j*width + lane])
    while first + 2 < history.last and history.records[(first + 2)*size] < earliest:
        first += 1
    if first:
        history.last -= first
        memmove(history.records, history.records + first*size, (history.last + 1)*size*sizeof(double))
        for j in range(block.model.delays):
            history.cursor[j] = max(history.cursor[j] - first, 0)

cdef long long most_records(Block* block, int width) noexcept nogil:
    cdef long long most = 0
    cdef int lane
    for lane in range(width):
        most = max(most, block.history[lane].last)
    return most

cdef int reserve_records(Block* block, int width, bytearray records) except -1:
    """Leave room in `records` for the steps of a slice. It grows by half at a time."""
    cdef long long size = record_size(block)*sizeof(double), room = len(records)//(size*width), wanted
    cdef long long coming = steps_per_slice(block, width) + SPARE_RECORDS
    cdef char* start
    cdef int lane
    if most_records(block, width) + coming <= room:
        return 0
    for lane in range(width):
        forget_records(block, width, lane)
    wanted = 3*most_records(block, width)//2 + coming + SPARE_RECORDS
    if wanted > room:
        PyByteArray_Resize(records, wanted*size*width)
        start = records
        for lane in range(width - 1, -1, -1):
            block.history[lane].records = <double*>(start + lane*wanted*size)
            if room:
                memmove(block.history[lane].records, start + lane*room*size, (block.history[lane].last + 1)*size)
            else:
                memset(block.history[lane].records, 0, size)
    return 0

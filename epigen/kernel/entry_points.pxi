# What Python calls. A run is cut into slices, between which Python looks for Ctrl-C and shows progress.

cdef extern from "Python.h":
    const int PyBUF_SIMPLE
    int PyObject_GetBuffer(object, Py_buffer*, int) except -1
    void PyBuffer_Release(Py_buffer*)
    long PyLong_AsLong(object) except? -1
    void* PyMem_Calloc(size_t, size_t)
    void PyMem_Free(void*)
    object PyErr_NoMemory()
    object PyBytes_FromStringAndSize(const char*, Py_ssize_t)

cdef enum:
    # Operations in a slice, which then takes some milliseconds, and those of the time loop itself in a step.
    SLICE_OPERATIONS = 30000000
    LOOP_OPERATIONS = 50
    # A step of all lanes takes about as long as this many of one.
    WIDE_STEP_COST = 8
    # With delays, room for the records of a slice is made beforehand, so it has no more steps than this.
    RECORDED_STEPS = 2000
    # Bytes in a cache line, and in the widest vector.
    ALIGNMENT = 64

cdef inline void* cache_aligned(void* start) noexcept nogil:
    return <void*>((<size_t>start + ALIGNMENT - 1)//ALIGNMENT*ALIGNMENT)

cdef inline long long steps_per_slice() noexcept nogil:
    cdef long long steps = 1 + <long long>SLICE_OPERATIONS//(OPERATIONS + LOOP_OPERATIONS)
    return RECORDED_STEPS if DELAYS and steps > RECORDED_STEPS else steps

cdef double run_slice(Block* block, int width) noexcept nogil:
    """Step for a while. Return how many members' worth this block has done, or -1 when none is left."""
    cdef Members* members = &block.members
    cdef double active, progress, start = block.job.times[0]
    cdef int lane
    members.logged = 0
    members.steps_left = 1 + steps_per_slice()//(node_count(block) if width == 1 else <int>WIDE_STEP_COST)
    while True:
        serve_lanes(block, width)
        active = 0
        for lane in range(width):
            active += members.active[lane]
        if active == 0:
            return -1
        if members.steps_left <= 0 or members.logged >= LOG_ROWS:
            break
        advance(block, width)
    progress = members.finished
    for lane in range(width):
        if members.active[lane] != 0:
            progress += (block.t[lane] - start)/(end_time(block) - start)
    return progress

cdef void* address(object array) except? NULL:
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start


def run(memory, records, plan, tasks, settings, times, varied, tables, results, summaries, report, parked, /):
    """Run a slice on `block_bytes` of memory, zeroed at first. Return the progress and the events that fired.

    `records` is a bytearray, which grows to hold the history of a model with delays.
    """
    cdef Block* block = <Block*>cache_aligned(address(memory))
    cdef Job* job = &block.job
    cdef double progress
    job.plan = <long long*>address(plan)
    job.varying = job.plan + <int>COUNT_SIZE
    job.kept = job.varying + job.plan[VARIED]
    job.summarised = job.kept + job.plan[KEPT]
    job.tasks = <long long*>address(tasks)
    job.settings = <double*>address(settings)
    job.times = <double*>address(times)
    job.varied = <double*>address(varied)
    job.tables = <double*>address(tables)
    job.results = <double*>address(results)
    job.summaries = <double*>address(summaries)
    job.report = <double*>address(report)
    job.parked = <double*>address(parked)
    lay_out(block, job.plan[ROWS], job.plan[COLUMNS])
    reserve_records(block, records)
    with nogil:
        progress = run_slice(block, LANES if job.plan[WIDE] else 1)
    return progress, PyBytes_FromStringAndSize(<char*>event_log(block), 3*block.members.logged*sizeof(double))


def block_bytes(rows, columns, /):
    """Return the size of the memory that `run` needs, with room to align the block and what lies behind it."""
    cdef int row_count = PyLong_AsLong(rows), column_count = PyLong_AsLong(columns)
    cdef size_t size = sizeof(Block) + 2*ALIGNMENT
    cdef Block* trial
    if AXES:
        trial = <Block*>PyMem_Calloc(1, sizeof(Block))
        if trial == NULL:
            return PyErr_NoMemory()
        size += lay_out(trial, row_count, column_count)*sizeof(double)
        PyMem_Free(trial)
    return size


WIDTH = <long>LANES

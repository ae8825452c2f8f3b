# What Python calls. A `Queue` holds the members that are to be run, and each thread takes them with a `Worker`.

cdef extern from "Python.h":
    const int PyBUF_SIMPLE
    int PyObject_GetBuffer(object, Py_buffer*, int) except -1
    void PyBuffer_Release(Py_buffer*)
    void* PyMem_Malloc(size_t)
    void* PyMem_Calloc(size_t, size_t)
    void PyMem_Free(void*)

cdef void* address(object array) except? NULL:
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start

cdef void* checked(void* memory) except NULL:
    if memory == NULL:
        raise MemoryError
    return memory


cdef class Queue:
    """The members of a request, or those listed in `tasks`, for a model's module. They are written into `outcome`.

    `row` has the inputs that they share, and `varied` a row for each of the places `varying`. A member is handed over
    through `parked`, if that is given, and with `resume` it starts from there.
    """

    cdef Job job
    cdef const Model* model
    cdef long long next_task
    cdef tuple arrays
    cdef object streams, data
    #: The memory that each worker takes, besides the history of delays.
    cdef readonly size_t worker_bytes

    def __cinit__(self, module, request, outcome, row, varying, varied, tasks, parked, bint hands_over, bint resume, /):
        cdef Job* job = &self.job
        times, tables, kept, summarised = request.times, request.segments, request.kept, request.summarised
        results, summaries, report = outcome.results, outcome.summaries, outcome.report
        kept, summarised = kept.places, summarised.places
        streams = None if request.streams is None else request.streams.words
        self.arrays = times, tables, kept, summarised, results, summaries, report, row, varying, varied, tasks, parked
        self.streams, job.streams = streams, <unsigned long long*>address(streams)
        self.model = <Model*>PyCapsule_GetPointer(module.MODEL, NULL)
        if self.model.data:
            self.data = request.data
            job.data, job.data_members = <double*>address(self.data), self.data.shape[1]
        job.queue, job.members, job.hands_over, job.resume = &self.next_task, len(report), hands_over, resume
        job.tasks, job.task_count = <long long*>address(tasks), job.members if tasks is None else len(tasks)
        job.times, job.time_count = <double*>address(times), len(times)
        job.kept, job.kept_count = <long long*>address(kept), len(kept)
        job.summarised, job.summarised_count = <long long*>address(summarised), len(summarised)
        job.tracked_count = job.summarised_count - request.summarised.amounts
        job.varying, job.varied_count = <long long*>address(varying), 0 if varying is None else len(varying)
        job.inputs, job.varied, job.tables = <double*>address(row), <double*>address(varied), <double*>address(tables)
        job.results, job.summaries = <double*>address(results), <double*>address(summaries)
        job.report, job.parked = <double*>address(report), <double*>address(parked)
        job.rtol, job.atol, job.max_steps = request.tolerances
        job.duration = job.times[job.time_count - 1] - job.times[0]
        job.rows = job.columns = 1
        for count in request.stored_nodes:
            job.rows, job.columns = job.columns, count
        job.kept_nodes = job.rows*job.columns if request.output_nodes else 1
        cdef void* trial = checked(PyMem_Malloc(fixed_bytes(self.model)))
        self.worker_bytes = fixed_bytes(self.model) + lay_out(trial, self.model, job).allotted*sizeof(double)
        PyMem_Free(trial)

    def has_remarks(self):
        """Return whether any member's report says more than that it is done."""
        cdef const double* report = self.job.report
        for _ in range(self.job.members):
            if report[STATUS] != 0 or report[NEGATIVE] != 0 or report[UNDEFINED_OUTPUT] != 0:
                return True
            report += <int>ENTRY_SIZE
        return False


cdef class Worker:
    """The memory in which one thread runs members. It adds the events that fire to the list `log`."""

    cdef Queue queue
    cdef list log
    cdef void* memory
    cdef Block* block
    #: The history of a model with delays, which grows.
    cdef readonly bytearray records

    def __cinit__(self, Queue queue not None, list log not None, /):
        self.queue, self.log, self.records = queue, log, bytearray()
        self.memory = checked(PyMem_Calloc(1, queue.worker_bytes))
        self.block = lay_out(self.memory, queue.model, &queue.job)
        choose_columns(self.block)

    def __dealloc__(self):
        PyMem_Free(self.memory)

    def run(self):
        """Run for a slice of time. Return how many members' worth it has done, or -1 when none is left."""
        cdef Block* block = self.block
        cdef double progress
        if block.model.delays:
            reserve_records(block, block.model.lanes, self.records)
        with nogil:
            progress = run_slice(block, block.model.lanes)
        if block.members.logged:
            self.log.append((<char*>block.books.jumps.log)[:3*block.members.logged*sizeof(double)])
        return progress

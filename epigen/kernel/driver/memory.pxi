# The memory of a worker: the workspace, then the bookkeeping, and then all arrays whose size is known only now.

cdef enum:
    # Bytes in a cache line, and in the widest vector.
    ALIGNMENT = 64

cdef inline void* cache_aligned(void* start) noexcept nogil:
    return <void*>((<size_t>start + ALIGNMENT - 1)//ALIGNMENT*ALIGNMENT)

cdef inline size_t fixed_bytes(const Model* model) noexcept nogil:
    return model.workspace_bytes + sizeof(Bookkeeping) + 3*ALIGNMENT

cdef Block* lay_out(void* memory, const Model* model, const Job* job) noexcept nogil:
    """Place all arrays. Only the `fixed_bytes` of the memory are written, so a trial can find the size of the rest."""
    cdef Block* block = <Block*>cache_aligned(memory)
    cdef int lane, width = model.lanes
    block.model, block.job, block.nodes = model, job[0], job.rows*job.columns
    block.rows, block.columns = job.rows, job.columns
    block.books = <Bookkeeping*>cache_aligned(<char*>block + model.workspace_bytes)
    block.heap, block.allotted = <double*>cache_aligned(block.books + 1), 0
    model.bind(block)
    if model.chain != NULL:
        model.chain.bind(block)
    block.books.kept_rows = <double**>allot(block, job.kept_count)
    block.members.peak = allot(block, job.summarised_count*width)
    block.members.peak_time = allot(block, job.summarised_count*width)
    block.members.extinction_time = allot(block, job.summarised_count*width)
    lay_out_stepper(block, width)
    lay_out_jumps(block, width)
    for lane in range(width if model.delays else 0):
        block.history[lane].cursor = <long long*>allot(block, model.delays)
        lay_out_breakpoints(block, lane)
    return block

cdef void choose_columns(Block* block) noexcept nogil:
    cdef Job* job = &block.job
    cdef long long j
    for j in range(job.kept_count):
        block.books.kept_rows[j] = sampled(block, block.model.lanes, job.kept[j])
    for j in range(job.tracked_count):
        job.has_peaks_of_outputs |= job.summarised[j] >= block.model.states

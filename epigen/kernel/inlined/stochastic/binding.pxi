# What the module of a stochastic model offers the driver besides.

cdef void bind_chain(Workspace* work) noexcept nogil:
    cdef Block* block = &work.block
    block.generator, block.flow_rate, block.volume = work.generator, work.flow_rate, work.volume
    block.window, block.total_rate, block.may_jump = work.window, work.total_rate, work.may_jump

cdef Chain chain = Chain(
    flows=FLOWS, whole_counts=WHOLE_COUNTS, windows=THINNED or DRIFTING, timed_outputs=TIMED_OUTPUTS,
    bind=<ForAllLanes>bind_chain, watch_window=<ForAllLanes>watch_window,
    compute_flow_rates=<ForOneLane>compute_flow_rates, read_volumes=<ForOneLane>read_volumes,
    enclose_rates=<ForOneLane>enclose_rates, update_rates=<ForOneLane>update_rates,
)
model.chain = &chain

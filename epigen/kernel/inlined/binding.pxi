# What a model's module offers the driver: `MODEL`, a capsule with its constants and its routines.

cdef void bind(Workspace* work) noexcept nogil:
    """Tell the block where the model's arrays lie."""
    cdef Block* block = &work.block
    block.parameter, block.bound_holds, block.domain_check = work.parameter, work.bound_holds, work.domain_check
    block.switch, block.watched, block.trigger = work.switch, work.watched, work.trigger
    block.delay, block.lagged_now, block.datum = work.delay, work.lagged_now, work.datum
    bind_states(work)
    block.first_slope = first_slope(work)

cdef Model model = Model(
    workspace_bytes=sizeof(Workspace), lanes=LANES, parameters=PARAMETERS, states=STATES, signed_edges=SIGNED,
    outputs=OUTPUTS, bounds=BOUNDS, domain_checks=DOMAIN_CHECKS, operations=OPERATIONS,
    step_evaluations=STEP_EVALUATIONS, dense_evaluations=DENSE_EVALUATIONS, switches=SWITCHES, watched=WATCHED,
    events=EVENTS, initial_events=INITIAL_EVENTS, delays=DELAYS, lagged=LAGGED, history_terms=HISTORY_TERMS,
    history_formulas=HISTORY_FORMULAS, data=DATA, whole_steps=WHOLE_STEPS, fsal=FSAL, stiff=STIFF,
    stops_at_outputs=STOPS_AT_OUTPUTS, restarts_at_outputs=RESTARTS_AT_OUTPUTS,
    stability_limit=STABILITY_LIMIT, signed_table=SIGNED_TABLE, initial_events_table=INITIAL_EVENTS_TABLE,
    history_formulas_table=HISTORY_FORMULAS_TABLE,
    bind=<ForAllLanes>bind, take_steps=<ForAllLanes>take_steps, commit=<ForAllLanes>commit,
    prepare_sample=<ForAllLanes>prepare_sample, interpolate=<ForAllLanes>interpolate,
    compute_outputs=<ForAllLanes>compute_outputs, watch=<ForAllLanes>watch,
    fill_initial_values=<ForOneLane>fill_initial_values, check_bounds=<ForOneLane>check_bounds,
    apply_dirichlet=<ForOneLane>apply_dirichlet, compute_constants=<ForOneLane>compute_constants,
    compute_rates=<ForOneLane>compute_rates, compute_domain_checks=<ForOneLane>compute_domain_checks,
    read_timed_switches=<ForOneLane>read_timed_switches, read_triggers=<ForOneLane>read_triggers,
    read_delays=<ForOneLane>read_delays, read_lagged_now=<ForOneLane>read_lagged_now,
    open_record=<ForOneLane>open_record, pass_output=<ForOneLane>pass_output, apply_event=<ForOneEvent>apply_event,
    chain=NULL,
)
MODEL = PyCapsule_New(&model, NULL, NULL)
WIDTH, HAS_HISTORY = <long>LANES, DELAYS > 0

# The step of a model with many flows, in one lane. The rates are the leaves of a tree whose other nodes are the sums
# of their children, so a firing is chosen, and a rate changed, in logarithmic time. Sums are recomputed, never
# corrected, so they do not drift. The levels lie one after another from the leaves up, each padded with zeros.

cdef inline void sum_leaves(Workspace* work, int first, int stop) noexcept nogil:
    """Bring the nodes above a range of leaves up to date."""
    cdef const double* child
    cdef int level, node
    for level in range(1, <int>TREE_LEVELS):
        first, stop = first//TREE_ARITY, (stop + TREE_ARITY - 1)//TREE_ARITY
        for node in range(first, stop):
            child = &work.rate_tree[TREE_LEVELS_TABLE[level - 1] + TREE_ARITY*node]
            work.rate_tree[TREE_LEVELS_TABLE[level] + node] = (
                ((child[0] + child[1]) + (child[2] + child[3])) + ((child[4] + child[5]) + (child[6] + child[7]))
            )

cdef inline int find_leaf(Workspace* work, double* point) noexcept nogil:
    """Return the leaf in whose share of the total a point lies, and leave its place within that share."""
    cdef const double* child
    cdef double[TREE_ARITY] edge
    cdef int level, k, passed, node = 0
    edge[0] = 0
    for level in range(TREE_LEVELS - 2, -1, -1):
        child, passed = &work.rate_tree[TREE_LEVELS_TABLE[level] + TREE_ARITY*node], 0
        for k in range(1, <int>TREE_ARITY):
            edge[k] = edge[k - 1] + child[k - 1]
            passed += point[0] >= edge[k]
        if child[passed] == 0:
            # Rounding has put the point just beyond the last share.
            return -1
        point[0] -= edge[passed]
        node = TREE_ARITY*node + passed
    return node

cdef inline int array_of(int leaf) noexcept nogil:
    """Return the number of the flow, as declared, of which a leaf is an element."""
    cdef int low = 0, count = FLOW_STARTS
    if FLOW_STARTS == FLOWS:
        return leaf
    while count > 1:
        low += (count//2)*(FLOW_STARTS_TABLE[low + count//2] <= leaf)
        count -= count//2
    return low

cdef inline void take_step(Workspace* work) noexcept nogil:
    cdef Block* block = &work.block
    cdef double total = work.rate_tree[TREE_LEVELS_TABLE[TREE_LEVELS - 1]]
    cdef double arrival = block.t[0] + larger(0, work.drawn[0]/fabs(total)), point = work.drawn[1]*total
    cdef int leaf, flow
    if block.health[1] < 0:
        # The last firing has overdrawn a state, which the driver must see as it is.
        arrival, total = block.t[0], NAN
    block.t_next[0], block.health[0], work.fired[0] = smaller(arrival, block.limit[0]), total, 0
    leaf = find_leaf(work, &point) if arrival < block.limit[0] and total <= DBL_MAX else -1
    if leaf >= 0:
        work.flow_rate[leaf], work.chosen_leaf = work.rate_tree[leaf], leaf
        if THINNED:
            flow = array_of(leaf)
            compute_rate(work, flow, leaf - FLOW_STARTS_TABLE[flow])
            block.health[0] += work.flow_rate[leaf]
        work.fired[0] = point < work.flow_rate[leaf]

cdef inline void apply_firing(Workspace* work) noexcept nogil:
    cdef int flow = array_of(work.chosen_leaf)
    if work.fired[0] != 0:
        fire(work, flow, work.chosen_leaf - FLOW_STARTS_TABLE[flow])

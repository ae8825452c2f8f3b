# Breakpoint tracking (Bellen and Zennaro 2003).
#
# A jump in the rates comes back after each delay, one derivative higher, and a step that straddles it loses its
# order. So steps end at these breakpoints, up to the level beyond which a record could not tell. With many distinct
# delays their number explodes; when the list is full, the highest level is given up until the list has run empty.
# The first level never is: if it fills the list by itself, steps straddle those that find no room.

cdef inline int highest_level() noexcept nogil:
    return 0 if WHOLE_STEPS else <int>TERMS

cdef void give_up_level(Breakpoints* breakpoints) noexcept nogil:
    cdef int i, kept = 0
    breakpoints.max_level -= 1
    for i in range(breakpoints.count):
        if breakpoints.waiting[i].level <= breakpoints.max_level:
            breakpoints.waiting[kept] = breakpoints.waiting[i]
            kept += 1
    breakpoints.count = kept

cdef void add_breakpoint(Breakpoints* breakpoints, double time, int level) noexcept nogil:
    """Insert a breakpoint in its place, or merge it with one at the same time."""
    cdef Breakpoint* waiting = breakpoints.waiting
    while breakpoints.count == MAX_BREAKPOINTS and breakpoints.max_level > 1:
        give_up_level(breakpoints)
    if level > breakpoints.max_level:
        return
    cdef int low = 0, high = breakpoints.count, middle
    while low < high:
        middle = (low + high)//2
        if waiting[middle].time > time:
            low = middle + 1
        else:
            high = middle
    if low < breakpoints.count and waiting[low].time == time:
        waiting[low].level = min(waiting[low].level, level)
    elif breakpoints.count < MAX_BREAKPOINTS:
        memmove(waiting + low + 1, waiting + low, (breakpoints.count - low)*sizeof(Breakpoint))
        waiting[low].time, waiting[low].level = time, level
        breakpoints.count += 1

cdef void propagate_jump(Block* block, int level) noexcept nogil:
    """Drop the breakpoints that are due, add those that follow from a jump now, and aim at the next."""
    cdef Breakpoints* breakpoints = &block.breakpoints
    cdef double now = block.t[0]
    cdef int j
    if breakpoints.count == 0:
        breakpoints.max_level = highest_level()
    while breakpoints.count and breakpoints.waiting[breakpoints.count - 1].time <= just_after(now):
        breakpoints.count -= 1
        level = min(level, breakpoints.waiting[breakpoints.count].level)
    if level < breakpoints.max_level:
        for j in range(<int>DELAYS):
            if now + block.delay[j] > just_after(just_after(now)):
                add_breakpoint(breakpoints, now + block.delay[j], level + 1)
    block.next_jump[0] = breakpoints.next_switch
    if breakpoints.count:
        block.next_jump[0] = smaller(block.next_jump[0], breakpoints.waiting[breakpoints.count - 1].time)

cdef inline void start_breakpoints(Block* block) noexcept nogil:
    """The start is a jump too, since the history need not satisfy the equations."""
    block.breakpoints.count, block.breakpoints.next_switch = 0, block.next_jump[0]
    propagate_jump(block, 0)

cdef void pass_jump(Block* block, int width, int lane) noexcept nogil:
    """Pass a breakpoint, or a jump of the model's own switches."""
    cdef bint switched = block.members.crossed[lane] or just_after(block.t[lane]) >= block.breakpoints.next_switch
    read_lagged_now(block, width, lane)
    open_record(block)
    if switched:
        update_switches(block, width, lane)
        block.breakpoints.next_switch = block.next_jump[lane]
        read_lagged_now(block, width, lane)
        open_record(block)
    propagate_jump(block, 0 if switched else highest_level())

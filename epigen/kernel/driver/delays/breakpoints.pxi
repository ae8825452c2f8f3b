# Breakpoint tracking (Bellen and Zennaro 2003).
#
# A jump in the rates comes back after each delay, one derivative higher, and a step that straddles it loses its
# order. So steps end at these breakpoints, up to the level beyond which a record could not tell. With many distinct
# delays their number explodes; when the list is full, the highest level is given up until the list has run empty.
# The first level never is: if it fills the list by itself, steps straddle those that find no room.

cdef enum:
    # Breakpoints that can be waiting, besides those of `JUMPS_THAT_FIT` jumps, however many delays there are.
    SPARE_BREAKPOINTS = 2048
    JUMPS_THAT_FIT = 16

cdef void lay_out_breakpoints(Block* block, int lane) noexcept nogil:
    cdef Breakpoints* breakpoints = &block.books.breakpoints[lane]
    breakpoints.room = SPARE_BREAKPOINTS + JUMPS_THAT_FIT*block.model.delays
    breakpoints.waiting = <Breakpoint*>allot(block, breakpoints.room*sizeof(Breakpoint)//sizeof(double))

cdef inline int highest_level(Block* block) noexcept nogil:
    return 0 if block.model.whole_steps else block.model.history_terms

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
    while breakpoints.count == breakpoints.room and breakpoints.max_level > 1:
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
    elif breakpoints.count < breakpoints.room:
        memmove(waiting + low + 1, waiting + low, (breakpoints.count - low)*sizeof(Breakpoint))
        waiting[low].time, waiting[low].level = time, level
        breakpoints.count += 1

cdef void propagate_jump(Block* block, int lane, int level) noexcept nogil:
    """Drop the breakpoints that are due, add those that follow from a jump now, and aim at the next."""
    cdef Breakpoints* breakpoints = &block.books.breakpoints[lane]
    cdef double now = block.t[lane]
    cdef int j
    if breakpoints.count == 0:
        breakpoints.max_level = highest_level(block)
    while breakpoints.count and breakpoints.waiting[breakpoints.count - 1].time <= just_after(now):
        breakpoints.count -= 1
        level = min(level, breakpoints.waiting[breakpoints.count].level)
    if level < breakpoints.max_level:
        for j in range(block.model.delays):
            if now + block.delay[j*block.model.lanes + lane] > just_after(just_after(now)):
                add_breakpoint(breakpoints, now + block.delay[j*block.model.lanes + lane], level + 1)
    block.next_jump[lane] = breakpoints.next_switch
    if breakpoints.count:
        block.next_jump[lane] = smaller(block.next_jump[lane], breakpoints.waiting[breakpoints.count - 1].time)

cdef inline void start_breakpoints(Block* block, int lane) noexcept nogil:
    """The start is a jump too, since the history need not satisfy the equations."""
    block.books.breakpoints[lane].count, block.books.breakpoints[lane].next_switch = 0, block.next_jump[lane]
    propagate_jump(block, lane, 0)

cdef void pass_jump(Block* block, int width, int lane) noexcept nogil:
    """Pass a breakpoint, or a jump of the model's own switches."""
    if block.model.delays:
        pass_breakpoint(block, width, lane)
    else:
        update_switches(block, width, lane)
    if block.model.events:
        note_negative(block, width, lane)

cdef void pass_breakpoint(Block* block, int width, int lane) noexcept nogil:
    cdef Breakpoints* breakpoints = &block.books.breakpoints[lane]
    cdef bint switched = block.members.crossed[lane] or just_after(block.t[lane]) >= breakpoints.next_switch
    reopen_record(block, lane)
    if switched:
        update_switches(block, width, lane)
        breakpoints.next_switch = block.next_jump[lane]
        reopen_record(block, lane)
    propagate_jump(block, lane, 0 if switched else highest_level(block))

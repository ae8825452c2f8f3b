# Piecewise linear tables. A table is named by its place in `job.tables`, where it has the number of its segments and
# then three numbers for each: its start, the value there and its slope.

cdef inline double table_entry(Workspace* work, double table, double segment, int column) noexcept nogil:
    cdef const double* data = work.block.job.tables + <long long>table
    return data[1 + 3*<long long>smaller(larger(0, segment), data[0]) + column]

cdef inline double table_segment(Workspace* work, double table, double x) noexcept nogil:
    """The number of the segment that holds `x`, by binary search."""
    cdef const double* data = work.block.job.tables + <long long>table
    cdef long long low = 0, high = <long long>data[0], middle
    while high - low > 1:
        middle = (low + high)//2
        if data[1 + 3*middle] <= x:
            low = middle
        else:
            high = middle
    return low

# Banded LU factorisation without pivoting, for the lines of a grid along one axis.
#
# Row r of a matrix holds its columns from r - half to r + half, and after the factorisation its pivot is inverted.
# `batch` lines are interleaved, so that one vector serves them all: those of a rectangle, or the one line of each lane.
# A ring is numbered from both ends in turn, which keeps its matrix banded. The memory of a band is a vector to work in,
# and then the matrices.
#
# These functions are written into callers that pass a constant `Band`, so their loops have constant lengths.

cdef enum:
    # Nodes that are assembled together. Their rows stay in the cache while each entry is added to them.
    TILE = 32

# The matrix of a line of the grid: `size` unknowns at each node, and `half` diagonals on each side of the main one.
# `pattern` has the row, the column and the offset in nodes of `count` entries.
cdef struct Band:
    int size, half, batch
    bint periodic, along_row
    int count
    const int* pattern

cdef inline int line_length(Block* block, Band band) noexcept nogil:
    return block.columns if band.along_row else block.rows

cdef inline int line_count(Block* block, Band band) noexcept nogil:
    return <int>LANES if LANES > 1 else block.rows if band.along_row else block.columns

cdef inline int node_of(Block* block, Band band, int line, int m) noexcept nogil:
    """The place in a field of node `m` of a line. The last line fills up the last batch."""
    if LANES > 1:
        return m*LANES + line
    line = min(line, line_count(block, band) - 1)
    return line*block.columns + m if band.along_row else line + m*block.columns

cdef inline int first_row(Band band, int m, int length) noexcept nogil:
    """The first row of node `m` in the matrix of its line."""
    if not band.periodic:
        return band.size*m
    m = m + length if m < 0 else m - length if m >= length else m
    return band.size*(2*m if 2*m < length else 2*(length - m) - 1)

cdef inline long long matrix_size(Block* block, Band band) noexcept nogil:
    """The numbers in the matrix of one line. `half` spare rows let the elimination run past its end."""
    return <long long>(line_length(block, band)*band.size + band.half)*(2*band.half + 1)

cdef inline long long matrix_offset(Block* block, Band band, int line) noexcept nogil:
    return (line_length(block, band)*band.size + 2*band.half)*band.batch + line*matrix_size(block, band)

cdef inline double* allot_band(Block* block, Band band) noexcept nogil:
    return allot(block, matrix_offset(block, band, line_count(block, band) + band.batch - 1))

cdef inline int place_of(Band band, int m, int length, const int* entry) noexcept nogil:
    """Where an entry of the pattern lies in the matrix, for node `m`."""
    cdef int row = first_row(band, m, length) + entry[0], column = first_row(band, m + entry[2], length) + entry[1]
    return row*(2*band.half + 1) + band.half + column - row

cdef inline void assemble(Block* block, Band band, Rows a, Rows entries, int first_line) noexcept nogil:
    cdef int length = line_length(block, band), tile, start, low, high, k, m, place, lane
    cdef int[TILE] ring_places
    cdef const int* entry
    cdef double* values
    memset(a, 0, matrix_size(block, band)*band.batch*sizeof(double))
    for tile in range((length + TILE - 1)//TILE):
        start = tile*TILE
        for k in range(band.count):
            entry, values = band.pattern + 3*k, entries + <long long>k*block.nodes*LANES
            low, high = start, min(start + TILE, length)
            if band.periodic:
                # These take some arithmetic, which vectorises in a loop of its own.
                for m in range(<int>TILE):
                    ring_places[m] = place_of(band, start + m, length, entry)
            else:
                low, high = max(low, -entry[2]), min(high, length - entry[2])
            for m in range(low, high):
                place = ring_places[m - start] if band.periodic else place_of(band, m, length, entry)
                for lane in range(band.batch):
                    a[place*band.batch + lane] += values[node_of(block, band, first_line + lane, m)]

cdef inline void eliminate(Rows a, int rows, int half, int batch) noexcept nogil:
    cdef int d, e, lane, below
    for _ in range(rows):
        for lane in range(batch):
            a[half*batch + lane] = 1/a[half*batch + lane]
        for d in range(1, half + 1):
            below = half + 2*half*d
            for lane in range(batch):
                a[below*batch + lane] *= a[half*batch + lane]
                for e in range(1, half + 1):
                    a[(below + e)*batch + lane] -= a[below*batch + lane]*a[(half + e)*batch + lane]
        a += (2*half + 1)*batch

cdef inline void band_factor(Block* block, Band band, double* memory, Rows entries) noexcept nogil:
    """Factorise the matrix of every line. `entries` is a field with a row for each entry of the pattern."""
    cdef int line = 0
    cdef double* a
    while line < line_count(block, band):
        a = memory + matrix_offset(block, band, line)
        assemble(block, band, a, entries, line)
        eliminate(a, line_length(block, band)*band.size, band.half, band.batch)
        line += band.batch

cdef inline void substitute(Rows a, Rows x, int rows, int half, int batch) noexcept nogil:
    """Forward and back substitution in `x`, which has `half` zeros before and after its rows."""
    cdef int r, d, lane, diagonals = 2*half + 1
    cdef double value
    for r in range(rows):
        for lane in range(batch):
            value = x[(r + half)*batch + lane]
            for d in range(half):
                value -= a[(r*diagonals + d)*batch + lane]*x[(r + d)*batch + lane]
            x[(r + half)*batch + lane] = value
    for r in range(rows - 1, -1, -1):
        for lane in range(batch):
            value = x[(r + half)*batch + lane]
            for d in range(2*half, half, -1):
                value -= a[(r*diagonals + d)*batch + lane]*x[(r + d)*batch + lane]
            x[(r + half)*batch + lane] = value*a[(r*diagonals + half)*batch + lane]

cdef inline void band_solve(Block* block, Band band, double* memory, Rows right, Rows solution) noexcept nogil:
    cdef int length = line_length(block, band), batch = band.batch, line = 0, m, r, d, lane
    cdef long long nodes = block.nodes*LANES
    cdef double* x = memory
    while line < line_count(block, band):
        memset(x, 0, band.half*batch*sizeof(double))
        memset(x + (length*band.size + band.half)*batch, 0, band.half*batch*sizeof(double))
        for m in range(length):
            r = first_row(band, m, length) + band.half
            for d in range(band.size):
                for lane in range(batch):
                    x[(r + d)*batch + lane] = right[d*nodes + node_of(block, band, line + lane, m)]
        substitute(memory + matrix_offset(block, band, line), x, length*band.size, band.half, batch)
        for m in range(length):
            r = first_row(band, m, length) + band.half
            for d in range(band.size):
                for lane in range(batch):
                    solution[d*nodes + node_of(block, band, line + lane, m)] = x[(r + d)*batch + lane]
        line += batch

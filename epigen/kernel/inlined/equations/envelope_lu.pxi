# LU factorisation within an envelope, without pivoting, for one lane (George and Liu 1981, chapter 4).
#
# Unknown k is eliminated in turn `place[k]`. In that order, row i of L and column i of U reach from `first[i]` up to
# the diagonal, and their entry j is at `origin[i] + j` in `lower` and in `upper`. So all sums run over neighbours.

cdef struct Envelope:
    int size, entries
    const int* place
    const int* first
    const int* origin
    double* lower
    double* upper
    # Inverted by the factorisation.
    double* diagonal
    # A vector to work in.
    double* x

cdef inline void envelope_clear(Envelope a) noexcept nogil:
    memset(a.lower, 0, a.entries*sizeof(double))
    memset(a.upper, 0, a.entries*sizeof(double))
    memset(a.diagonal, 0, a.size*sizeof(double))

cdef inline void envelope_add(Envelope a, int row, int column, double value) noexcept nogil:
    """An entry that is 0 may lie outside the envelope."""
    cdef int i = a.place[row], j = a.place[column]
    if value == 0:
        return
    if i == j:
        a.diagonal[i] += value
    elif i > j:
        a.lower[a.origin[i] + j] += value
    else:
        a.upper[a.origin[j] + i] += value

cdef Hot envelope_factor(Envelope a) noexcept nogil:
    """Doolittle's method, bordered: each turn adds a row to L and a column to U."""
    cdef double* row
    cdef double* column
    cdef int i, j, start
    for i in range(a.size):
        row, column = a.lower + a.origin[i], a.upper + a.origin[i]
        for j in range(a.first[i], i):
            start = max(a.first[i], a.first[j])
            column[j] -= dot(j - start, a.lower + a.origin[j] + start, column + start)
            row[j] = (row[j] - dot(j - start, a.upper + a.origin[j] + start, row + start))*a.diagonal[j]
        a.diagonal[i] = 1/(a.diagonal[i] - dot(i - a.first[i], row + a.first[i], column + a.first[i]))

cdef Hot envelope_solve(Envelope a, const double* right, double* solution) noexcept nogil:
    cdef double* x = a.x
    cdef const double* column
    cdef double value
    cdef int i, j
    for i in range(a.size):
        x[a.place[i]] = right[i]
    for i in range(a.size):
        x[i] -= dot(i - a.first[i], a.lower + a.origin[i] + a.first[i], x + a.first[i])
    for i in range(a.size - 1, -1, -1):
        x[i] = value = x[i]*a.diagonal[i]
        column = a.upper + a.origin[i]
        for j in range(a.first[i], i):
            x[j] -= value*column[j]
    for i in range(a.size):
        solution[i] = x[a.place[i]]

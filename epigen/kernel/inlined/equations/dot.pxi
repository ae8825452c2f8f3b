# The inner product, for the LU factorisations.

cdef enum:
    # Partial sums side by side, since a compiler may not reorder a single one. They fill the widest vector.
    PARTIAL_SUMS = 8

cdef inline double dot(int n, const double* a, const double* b) noexcept nogil:
    cdef double[PARTIAL_SUMS] sums
    cdef double total = 0
    cdef int i, j, size = PARTIAL_SUMS, whole = n - n % size if n >= 2*size else 0
    if whole:
        memset(sums, 0, sizeof(sums))
        for i in range(whole//size):
            for j in range(size):
                sums[j] += a[size*i + j]*b[size*i + j]
        total = ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]))
    for i in range(whole, n):
        total += a[i]*b[i]
    return total

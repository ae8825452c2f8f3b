# LU factorisation with threshold partial pivoting, for one lane. It skips zeros below the pivot and at the end of
# the pivot's row, which makes the sparse matrices of compartment models cheap.

cdef enum:
    # The diagonal stays the pivot unless another entry is this many times larger: exchanging rows fills in zeros.
    PIVOT_THRESHOLD = 16

cdef Hot lu_factor(int n, double* a, int* pivots, int count, const double* entries, const int* offsets) noexcept nogil:
    """Factorise into `a` the matrix that has `count` entries at these offsets, and is 0 elsewhere."""
    cdef int i, j, k, best, end
    cdef double weight
    memset(a, 0, n*n*sizeof(double))
    for i in range(count):
        a[offsets[i]] = entries[i]
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if fabs(a[i*n + k]) > (<int>PIVOT_THRESHOLD if best == k else 1)*fabs(a[best*n + k]):
                best = i
        pivots[k] = best
        if best != k:
            for j in range(n):
                a[k*n + j], a[best*n + j] = a[best*n + j], a[k*n + j]
        end = n
        while end > k + 1 and a[k*n + end - 1] == 0:
            end -= 1
        for i in range(k + 1, n):
            if a[i*n + k] != 0:
                weight = a[i*n + k]/a[k*n + k]
                a[i*n + k] = weight
                for j in range(k + 1, end):
                    a[i*n + j] -= weight*a[k*n + j]

cdef Hot lu_solve(int n, const double* a, const int* pivots, const double* right, double* x) noexcept nogil:
    cdef int i
    memcpy(x, right, n*sizeof(double))
    for i in range(n):
        x[i], x[pivots[i]] = x[pivots[i]], x[i]
    for i in range(n):
        x[i] -= dot(i, a + i*n, x)
    for i in range(n - 1, -1, -1):
        x[i] = (x[i] - dot(n - i - 1, a + i*n + i + 1, x + i + 1))/a[i*n + i]

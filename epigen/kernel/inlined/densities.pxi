# What the log-densities of observations need besides the elementary functions.

cdef extern from "epigen/kernel/stirling.h" nogil:
    double stirling_error(double)
    double stirling_slope(double)

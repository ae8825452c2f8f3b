# The C functions that a module calls.

cdef extern from *:
    """
    #include <fenv.h>
    #include <float.h>
    #include <math.h>
    #include <stdint.h>
    #include <string.h>
    """

cdef extern from "epigen/kernel/compilers.h" nogil:
    # The return types of functions that are tuned for speed or kept out of those, and an array that overlaps no other.
    ctypedef void Hot "HOT void"
    ctypedef void Serial "SERIAL void"
    ctypedef void Apart "APART void"
    ctypedef double* Rows "double *RESTRICT"
    # An array of these starts a cache line, and so does what follows a struct that holds one.
    ctypedef double Aligned "ALIGNED double"

cdef extern from "epigen/kernel/support.h" nogil:
    const double INFINITY, NAN, DBL_EPSILON, DBL_MAX
    void* memcpy(void*, const void*, size_t)
    void* memmove(void*, const void*, size_t)
    void* memset(void*, int, size_t)
    bint isfinite(double)
    double fabs(double)
    double floor(double)
    double sqrt(double)
    double larger(double, double)
    double smaller(double, double)
    double maximum(double, double)
    double minimum(double, double)
    double otherwise(double, double)
    double nearest_whole(double)
    double non_negative(double, double)
    double pick(bint, double, double)
    double blend(bint, double, double)
    double is_below(double, double)
    double rough_power(double, double)
    long long bits_of(double)
    double from_bits(long long)
    double either_sign(double, double)
    double lowest_if_negative(double)
    bint made_non_finite()
    long long higher(long long, double)
    long long next_in_queue(long long*)
    void copy_rows(double*, const double*, int, int, const double*)

cdef extern from "epigen/kernel/vector_math.h" nogil:
    double pow "lanes_pow"(double, double)
    double exp "lanes_exp"(double)
    double log "lanes_log"(double)
    double sin "lanes_sin"(double)
    double cos "lanes_cos"(double)
    double expm1 "lanes_expm1"(double)
    double log1p "lanes_log1p"(double)
    double tan "lanes_tan"(double)
    double sinh "lanes_sinh"(double)
    double cosh "lanes_cosh"(double)
    double tanh "lanes_tanh"(double)
    double asin "lanes_asin"(double)
    double acos "lanes_acos"(double)
    double atan "lanes_atan"(double)
    double erf "lanes_erf"(double)

cdef extern from "epigen/kernel/random.h" nogil:
    void seed_generator(unsigned long long*, int, const unsigned long long*, const unsigned long long*)
    double uniform(unsigned long long*, int)
    double log_ratio(double, double, double)
    double log_of_uniform(double)

cdef extern from "Python.h":
    object PyCapsule_New(void*, const char*, void*)
    void* PyCapsule_GetPointer(object, const char*) except NULL

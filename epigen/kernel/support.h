/* The small functions that are best written in C. */

/* The C names of routines that have nothing to do. The driver can point to the last three. */
#define NOTHING(...) ((void)0)
#define NEVER(...) 0
#define NO_ARRAY(...) ((double *)0)
static inline void nothing(void *work) {}
static inline void nothing_in_lane(void *work, int lane) {}
static inline void no_event(void *work, int lane, int event) {}

SMALL uint64_t bits_of(double x) { uint64_t n; memcpy(&n, &x, 8); return n; }
SMALL double from_bits(uint64_t n) { double x; memcpy(&x, &n, 8); return x; }

/* The first two pass on a NaN in their first argument, and the next two in either. */
SMALL double larger(double a, double b) { return b > a ? b : a; }
SMALL double smaller(double a, double b) { return b < a ? b : a; }
SMALL double maximum(double a, double b) { return ((b > a) | (b != b)) ? b : a; }
SMALL double minimum(double a, double b) { return ((b < a) | (b != b)) ? b : a; }
SMALL double otherwise(double a, double b) { return a == a ? a : b; }
SMALL double nearest_whole(double x) { return rint(x); }
SMALL double non_negative(double x, double error) { return x >= -error ? larger(x, 0) : NAN; }

/* Both values are computed first, so a loop over these has no branch. No compiler can make one of `blend` either. */
SMALL double pick(int condition, double a, double b) { return condition ? a : b; }
SMALL double blend(int condition, double a, double b) {
    uint64_t mask = 0 - (uint64_t)condition;
    return from_bits((bits_of(a) & mask) | (bits_of(b) & ~mask));
}

/* 1 or 0. A single lane waits for this, and a vector's comparison spares it the way through the integer registers. */
#if defined(__GNUC__) && !IN_LANES
typedef double Pair __attribute__((vector_size(16)));
typedef long long PairMask __attribute__((vector_size(16)));
SMALL double is_below(double a, double b) {
    return ((Pair)((PairMask)((Pair){a, a} < (Pair){b, b}) & (PairMask)(Pair){1, 1}))[0];
}
#else
SMALL double is_below(double a, double b) { return blend(a < b, 1, 0); }
#endif

/* x to a negative power e, closely enough for step control. The upper half of a double, read as a number with 20 bits
   after the point, is nearly its binary logarithm plus 1023. 0.043 centres the error of that, and the parabola
   0.343 f (1 - f) corrects it on the way back. The next step waits for this, and integers have the shorter latency. */
SMALL double rough_power(double x, double e) {
    const uint64_t one = 1 << 20, slope = (uint64_t)(-e*one), start = (uint64_t)((1023*one + 1022.957*slope)*one);
    uint64_t z = (start - (bits_of(x) >> 32)*slope) >> 20, f = z & (one - 1);
    return from_bits((z - (351*f*(one - f) >> 30)) << 32);
}

/* The bits of absolute values are ordered as the values are, with NaN last, and their maximum vectorises. */
SMALL long long higher(long long top, double x) { long long n = bits_of(fabs(x)); return n > top ? n : top; }

/* A number that has the sign bit if either has, and nothing else of meaning. It is the cheapest of operations. */
SMALL double either_sign(double a, double b) { return from_bits(bits_of(a) | bits_of(b)); }
SMALL double lowest_if_negative(double x) { return bits_of(x) >> 63 ? -DBL_MAX : 0; }

/* Whether any operation since the last call has made infinity or NaN from finite numbers, as IEEE 754 records. */
static inline int made_non_finite(void) {
    int raised = fetestexcept(FE_INVALID | FE_OVERFLOW | FE_DIVBYZERO);
    if (raised) feclearexcept(raised);
    return raised;
}

SMALL long long next_in_queue(long long *queue) { return FETCH_AND_ADD(queue, 1); }

/* Copies the rows of an array, in the lanes in which `wanted` is not 0, or in all if it is NULL. Up to 24 rows, about
   as many as there are registers, are copied by single statements: a call of memcpy would force them into memory. */
SMALL void copy_rows(double *RESTRICT to, const double *RESTRICT from, int rows, int width, const double *wanted) {
    if (rows <= 24) {
        for (int lane = 0; lane < width; lane++) {
            UNROLL_24
            for (int row = 0; row < rows; row++)
                to[row*width + lane] = pick(!wanted || wanted[lane] != 0, from[row*width + lane], to[row*width + lane]);
        }
    } else {
        for (int row = 0; row < rows; row++)
            for (int lane = 0; lane < width; lane++)
                to[row*width + lane] = pick(!wanted || wanted[lane] != 0, from[row*width + lane], to[row*width + lane]);
    }
}

/* Compiler attributes, and the small functions that are best written in C. */

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

/* HOT code has all that it calls written into it. A portable build gets a copy for each instruction set.
   SERIAL code is hot code that waits for its own results, so its instructions are ordered by their latency. */
#define TUNING "O3", "no-math-errno", "no-trapping-math", "no-tree-slp-vectorize", "no-wrapv", "fp-contract=fast"
#if defined(__clang__)
#define TUNED(...) __attribute__((flatten, noinline))
#elif defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(FOR_THIS_MACHINE)
#define TUNED(...) __attribute__((flatten, optimize(__VA_ARGS__), target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define TUNED(...) __attribute__((flatten, optimize(__VA_ARGS__), noinline))
#endif
#define HOT TUNED(TUNING)
#define SERIAL TUNED(TUNING, "schedule-insns", "sched-pressure")
#define SMALL static inline __attribute__((always_inline))

/* The C names of a routine that has nothing to do, and of one that has no array to return. */
#define NOTHING(...) ((void)0)
#define NO_ARRAY(...) ((double *)0)

/* glibc has vector forms of these functions, but declares them only under -ffast-math. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define GLIBC_HAS_VECTORS(minor) (__GLIBC_MINOR__ >= minor)
#else
#define GLIBC_HAS_VECTORS(minor) 0
#endif
#define VECTOR_FORM(name) __asm__(#name) __attribute__((simd("notinbranch"), const, nothrow))

#if GLIBC_HAS_VECTORS(22)
double lanes_exp(double) VECTOR_FORM(exp), lanes_log(double) VECTOR_FORM(log);
double lanes_sin(double) VECTOR_FORM(sin), lanes_cos(double) VECTOR_FORM(cos);
double lanes_pow(double, double) VECTOR_FORM(pow);
#define SINCE_2_22(name) lanes_##name
#else
#define SINCE_2_22(name) name
#endif

#if GLIBC_HAS_VECTORS(35)
double lanes_tan(double) VECTOR_FORM(tan), lanes_erf(double) VECTOR_FORM(erf);
double lanes_expm1(double) VECTOR_FORM(expm1), lanes_log1p(double) VECTOR_FORM(log1p);
double lanes_sinh(double) VECTOR_FORM(sinh), lanes_cosh(double) VECTOR_FORM(cosh), lanes_tanh(double) VECTOR_FORM(tanh);
double lanes_asin(double) VECTOR_FORM(asin), lanes_acos(double) VECTOR_FORM(acos), lanes_atan(double) VECTOR_FORM(atan);
#define SINCE_2_35(name) lanes_##name
#else
#define SINCE_2_35(name) name
#endif

SMALL uint64_t bits_of(double x) { uint64_t n; memcpy(&n, &x, 8); return n; }
SMALL double from_bits(uint64_t n) { double x; memcpy(&x, &n, 8); return x; }

/* The first two pass on a NaN in their first argument, and the next two in either. */
SMALL double larger(double a, double b) { return b > a ? b : a; }
SMALL double smaller(double a, double b) { return b < a ? b : a; }
SMALL double maximum(double a, double b) { return ((b > a) | (b != b)) ? b : a; }
SMALL double minimum(double a, double b) { return ((b < a) | (b != b)) ? b : a; }
SMALL double otherwise(double a, double b) { return a == a ? a : b; }

/* Both values are computed first, so a loop over these has no branch. No compiler can make one of `blend` either. */
SMALL double pick(int condition, double a, double b) { return condition ? a : b; }
SMALL double blend(int condition, double a, double b) {
    uint64_t mask = -(uint64_t)condition;
    return from_bits((bits_of(a) & mask) | (bits_of(b) & ~mask));
}

/* x to the power e, closely enough for step control. The bits of a double, read as a fixed-point number, are nearly
   its binary logarithm plus 1023. 0.043 centres the error of that, and the parabola corrects it on the way back. */
SMALL double rough_power(double x, double e) {
    double z = (from_bits(bits_of(x) >> 32 | 0x41f0000000000000u) - 0x1p32 - 1022.957)*e + 1023;
    double f = z - floor(z);
    return from_bits(bits_of(z + 0x1p32 - 0.343*f*(1 - f)) << 32);
}

/* The bits of absolute values are ordered as the values are, with NaN last, and their maximum vectorises. */
SMALL long long higher(long long top, double x) { long long n = bits_of(fabs(x)); return n > top ? n : top; }

SMALL long long next_in_queue(long long *queue) { return __atomic_fetch_add(queue, 1, __ATOMIC_RELAXED); }

/* Copies the rows of an array, in the lanes in which `wanted` is not 0, or in all if it is NULL. Up to 24 rows, about
   as many as there are registers, are copied by single statements: a call of memcpy would force them into memory. */
SMALL void copy_rows(double *__restrict__ to, const double *__restrict__ from, int rows, int width, const double *wanted) {
    if (rows <= 24) {
        for (int lane = 0; lane < width; lane++) {
#pragma GCC unroll 24
            for (int row = 0; row < rows; row++)
                to[row*width + lane] = pick(!wanted || wanted[lane] != 0, from[row*width + lane], to[row*width + lane]);
        }
    } else {
        for (int row = 0; row < rows; row++)
            for (int lane = 0; lane < width; lane++)
                to[row*width + lane] = pick(!wanted || wanted[lane] != 0, from[row*width + lane], to[row*width + lane]);
    }
}

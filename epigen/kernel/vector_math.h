/* The elementary functions, as `lanes_exp` and so on, in forms that a loop can call for a whole vector at once. */

#if IN_VECTORS && defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define GLIBC_HAS_VECTORS(minor) (__GLIBC_MINOR__ >= minor)
#else
#define GLIBC_HAS_VECTORS(minor) 0
#endif
/* glibc declares its vector forms only under -ffast-math. MSVC, and clang with -fveclib, find theirs by the plain name. */
#define VECTOR_FORM(name) __asm__(#name) __attribute__((simd("notinbranch"), const, nothrow))

#if GLIBC_HAS_VECTORS(22)
double lanes_exp(double) VECTOR_FORM(exp), lanes_log(double) VECTOR_FORM(log);
double lanes_sin(double) VECTOR_FORM(sin), lanes_cos(double) VECTOR_FORM(cos);
double lanes_pow(double, double) VECTOR_FORM(pow);
#else
#define lanes_exp exp
#define lanes_log log
#define lanes_sin sin
#define lanes_cos cos
#define lanes_pow pow
#endif

#if GLIBC_HAS_VECTORS(35)
double lanes_tan(double) VECTOR_FORM(tan), lanes_erf(double) VECTOR_FORM(erf);
double lanes_expm1(double) VECTOR_FORM(expm1), lanes_log1p(double) VECTOR_FORM(log1p);
double lanes_sinh(double) VECTOR_FORM(sinh), lanes_cosh(double) VECTOR_FORM(cosh), lanes_tanh(double) VECTOR_FORM(tanh);
double lanes_asin(double) VECTOR_FORM(asin), lanes_acos(double) VECTOR_FORM(acos), lanes_atan(double) VECTOR_FORM(atan);
#elif IN_VECTORS && defined(__clang__) && defined(HAS_VECTOR_LIBRARY) && defined(__GLIBC__)
/* clang knows the vector forms of only the five functions above. These follow from those, or from a series, within a
   few units of rounding. log1p has Kahan's correction (Goldberg 1991, ACM Comput. Surv. 23, theorem 4). */
SMALL double lanes_expm1(double x) {
    /* Here and below, the odd and the even terms are two sums, neither of which waits for the other. */
    double odd = 0, even = 0, factorial = 87178291200.0;
    UNROLL_24
    for (int k = 14; k > 0; factorial /= k*(k - 1), k -= 2) {
        even = 1/factorial + x*x*even;
        odd = k/factorial + x*x*odd;
    }
    return blend(fabs(x) < 0.4, x*(odd + x*even), exp(x) - 1);
}
SMALL double lanes_log1p(double x) {
    double u = 1 + x;
    return blend(u == 1, x, log(u)*blend(fabs(x) < 1, x/(u - 1), 1));
}
SMALL double lanes_tanh(double x) { double e = lanes_expm1(-2*fabs(x)); return copysign(e/(e + 2), x); }
SMALL double lanes_cosh(double x) { double root = exp(fabs(x)/2); return root/2*root + 0.5/root/root; }
SMALL double lanes_sinh(double x) { return lanes_tanh(x)*lanes_cosh(x); }
SMALL double lanes_tan(double x) { return sin(x)/cos(x); }
/* The angle of a point with x, y >= 0, from the nearest axis or diagonal. Its tangent z is then at most sqrt(2) - 1. */
SMALL double angle_of(double x, double y) {
    const double eighth_turn = 0.7853981633974483, low = smaller(x, y), high = maximum(x, y);
    const int diagonal = low > 0.4142*high;
    double z = pick(diagonal, low - high, low)/pick(diagonal, low + high, high), odd = 0, even = 0;
    UNROLL_24
    for (int k = 37; k > 0; k -= 4) {
        even = 1.0/k + (z*z)*(z*z)*even;
        odd = 1.0/(k + 2) + (z*z)*(z*z)*odd;
    }
    z = pick(diagonal, eighth_turn, 0) + z*(even - z*z*odd);
    return pick(y > x, 2*eighth_turn - z, z);
}
SMALL double lanes_atan(double x) { return copysign(angle_of(1, fabs(x)), x); }
SMALL double lanes_asin(double x) { return copysign(angle_of(sqrt((1 - x)*(1 + x)), fabs(x)), x); }
SMALL double lanes_acos(double x) { return 2*angle_of(sqrt(1 + x), sqrt(1 - x)); }
#define lanes_erf erf
#else
#define lanes_tan tan
#define lanes_erf erf
#define lanes_expm1 expm1
#define lanes_log1p log1p
#define lanes_sinh sinh
#define lanes_cosh cosh
#define lanes_tanh tanh
#define lanes_asin asin
#define lanes_acos acos
#define lanes_atan atan
#endif

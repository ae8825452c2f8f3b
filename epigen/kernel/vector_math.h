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

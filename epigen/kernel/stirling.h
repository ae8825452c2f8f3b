/* log gamma(x) less Stirling's formula, and its derivative, for x > 0 and to about 1e-14. Stirling's series is summed
   at x + STIRLING_SHIFT, and the recurrence of the gamma function leads back. There is no branch. */
#define STIRLING_SHIFT 10

SMALL double stirling_error(double x) {
    const double u = 1/(x + STIRLING_SHIFT), v = u*u;
    double product = 1;
    UNROLL_24
    for (int j = 1; j < STIRLING_SHIFT; j++) product *= (x + j)*u;
    return u*(1/12. - v*(1/360. - v*(1/1260. - v*(1/1680. - v*(1/1188. - v*(691/360360.))))))
        + (x + 0.5)*lanes_log1p(STIRLING_SHIFT/x) - STIRLING_SHIFT - lanes_log(product);
}

SMALL double stirling_slope(double x) {
    const double u = 1/(x + STIRLING_SHIFT), v = u*u;
    double sum = 0.5/x + 0.5*u;
    UNROLL_24
    for (int j = 1; j < STIRLING_SHIFT; j++) sum += 1/(x + j);
    return lanes_log1p(STIRLING_SHIFT/x) - sum
        - v*(1/12. - v*(1/120. - v*(1/252. - v*(1/240. - v*(1/132. - v*(691/32760.))))));
}

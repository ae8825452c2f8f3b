# Binomial draws, one for each lane, and the multinomial and Poisson draws that are made of them.
#
# A small mean is drawn by inversion, and a large one by Hormann's transformed rejection, BTRS (1993, J. Stat. Comput.
# Simul. 46). Lanes that have been rejected are packed side by side for the next round. What has no distribution, or
# would be too large to count in a double, is NaN.

cdef extern from *:
    # From this mean on, rejection is the quicker, and Stirling's series is exact wherever there is any probability.
    const double LARGE_MEAN "24"
    # Inversion stops at a probability below this, which only rounding lets it reach.
    const double NEGLIGIBLE "1e-18"
    const double LARGEST_MEAN "0x1p52"
    # With this many trials, a binomial differs from the Poisson of its mean by less than rounding (Le Cam 1960).
    const double POISSON_TRIALS "0x1p110"
    # A round is padded to whole vectors, so that no lane is left to a scalar loop that may round otherwise.
    const int VECTOR "(IN_LANES ? 8 : 1)"

cdef inline void invert_binomial(Workspace* work, Rows count, const double* n, const double* p) noexcept nogil:
    """Subtract the probabilities of 0, 1, ... from a uniform number until none of it is left."""
    cdef double[LANES] rest, mass, odds
    cdef double k = 0, reciprocal
    cdef long long any_left = True
    cdef bint left
    cdef int lane
    draw_uniform(work, rest)
    if LANES == 1 and (n[0]*p[0] >= LARGE_MEAN or rest[0] <= 1 - n[0]*p[0]):
        # The count is left to rejection, or is 0 by Bernoulli's inequality.
        count[0] = 0
        return
    for lane in range(<int>LANES):
        count[lane], odds[lane] = 0, p[lane]/(1 - p[lane])
        mass[lane] = exp(larger(-2*LARGE_MEAN, n[lane]*log_ratio(1 - p[lane], 1, -p[lane])))
        mass[lane] = blend(n[lane]*p[lane] < LARGE_MEAN, mass[lane], 0)
    while any_left:
        any_left, reciprocal = False, 1/(k + 1)
        for lane in range(<int>LANES):
            rest[lane] -= mass[lane]
            mass[lane] *= (n[lane] - k)*reciprocal*odds[lane]
            left = (rest[lane] > 0) & (mass[lane] > NEGLIGIBLE)
            mass[lane] = pick(left, mass[lane], 0)
            count[lane] += pick(left, 1, 0)
            any_left |= left
        k += 1

cdef inline double stirling_tail(double x) noexcept nogil:
    """What the logarithm of the gamma function has beyond Stirling's formula."""
    cdef double r = 1/x, z = r*r
    return r*(1/12. - z*(1/360. - z*(1/1260. - z*(1/1680.))))

cdef inline double try_binomial(double n, double p, double u, double v) noexcept nogil:
    """Return the count that two uniform numbers give, or -1 if they are rejected. The names are Hormann's."""
    cdef double spread = sqrt(n*p*(1 - p)), b = 1.15 + 2.53*spread, a = -0.0873 + 0.0248*b + 0.01*p
    cdef double us = 0.5 - fabs(u - 0.5), inverse = 1/us, per_b = 1/b
    cdef double k = floor((2*a*inverse + b)*(u - 0.5) + n*p + 0.5), m = floor((n + 1)*p)
    cdef bint possible = (k >= 0) & (k <= n)
    if LANES == 1 and possible and us >= 0.07 and v <= 0.92 - 4.2*per_b:
        return k
    # The logarithm of the probability of k over that of the mode m, in terms that do not cancel at any n.
    cdef double more = (n - k + 1)*p, fewer = (k + 1)*(1 - p)
    cdef double height = (
        (m + 0.5)*log_ratio(m + 1, k + 1, m - k) + (n - m + 0.5)*log_ratio(n - m + 1, n - k + 1, k - m)
        + (k - m)*log_ratio(more, fewer, more - fewer)
        + stirling_tail(m + 1) + stirling_tail(n - m + 1) - stirling_tail(k + 1) - stirling_tail(n - k + 1)
    )
    cdef double drawn = v*(2.83 + 5.1*per_b)*spread, hat = a*inverse*inverse + b
    return blend(possible & (log_ratio(drawn, hat, drawn - hat) <= height), k, -1)

cdef inline void reject_binomial(Workspace* work, Rows count, const double* n, const double* p) noexcept nogil:
    """Replace the counts of the lanes whose mean is large."""
    cdef double[LANES] trials, chance, u, v, tried
    cdef int[LANES] waiting
    cdef int lane, slot, tries, rejected = 0
    for lane in range(<int>LANES):
        waiting[rejected] = lane
        rejected += n[lane]*p[lane] >= LARGE_MEAN
        trials[lane], chance[lane], u[lane], v[lane] = 2*LARGE_MEAN, 0.5, 0.5, 0.5
    while rejected:
        tries, rejected = rejected, 0
        for slot in range(tries):
            lane = waiting[slot]
            trials[slot], chance[slot] = n[lane], p[lane]
            u[slot] = next_uniform(work, lane)
            v[slot] = next_uniform(work, lane)
        for slot in range((tries + VECTOR - 1)//VECTOR*VECTOR):
            tried[slot] = try_binomial(trials[slot], chance[slot], u[slot], v[slot])
        for slot in range(tries):
            count[waiting[slot]], waiting[rejected] = tried[slot], waiting[slot]
            rejected += tried[slot] < 0

cdef Hot draw_binomial(Workspace* work, Rows drawn, const double* trials, const double* chance) noexcept nogil:
    """A lane without a member, or without a distribution, is given no trials."""
    cdef double[LANES] n, p, count
    cdef long long any_large = False
    cdef bint valid
    cdef int lane
    for lane in range(<int>LANES):
        valid = (chance[lane] >= 0) & (trials[lane]*chance[lane] <= LARGEST_MEAN)
        valid &= work.block.members.active[lane] != 0
        n[lane] = pick(valid, trials[lane], 0)
        p[lane] = pick(valid, larger(smaller(chance[lane], 1 - chance[lane]), 0), 0)
        any_large |= n[lane]*p[lane] >= LARGE_MEAN
    invert_binomial(work, count, n, p)
    if any_large:
        reject_binomial(work, count, n, p)
    for lane in range(<int>LANES):
        drawn[lane] = pick(n[lane] == trials[lane], pick(chance[lane] > 0.5, n[lane] - count[lane], count[lane]), NAN)

cdef Hot draw_cell(Workspace* work, Rows drawn, const double* probability, Rows trials, Rows unspent) noexcept nogil:
    """Draw one cell of a multinomial, and take it from the trials and the probability that are left."""
    cdef double[LANES] chance
    cdef int lane
    for lane in range(<int>LANES):
        chance[lane] = pick(probability[lane] == 0, 0, probability[lane]/larger(probability[lane], unspent[lane]))
        unspent[lane] -= probability[lane]
    draw_binomial(work, drawn, trials, chance)
    for lane in range(<int>LANES):
        trials[lane] -= drawn[lane]

cdef Hot draw_poisson(Workspace* work, Rows drawn, const double* mean) noexcept nogil:
    cdef double[LANES] trials, chance
    cdef int lane
    for lane in range(<int>LANES):
        trials[lane], chance[lane] = POISSON_TRIALS, mean[lane]/POISSON_TRIALS
    draw_binomial(work, drawn, trials, chance)

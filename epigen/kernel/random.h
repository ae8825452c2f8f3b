/* Random bits, and the logarithm that turns them into other distributions.

   Each member of an ensemble has its own generator, xoshiro256+ (Blackman and Vigna 2021, ACM Trans. Math. Softw. 47).
   Its 256 bits of state are Philox4x64-10 (Salmon, Moraes, Dror and Shaw 2011, SC '11) of the member's index, with the
   seed as the key. Word k of a state lies at [k*width], so a loop over the lanes vectorises. */

SMALL uint64_t upper_product(uint64_t a, uint64_t b) {
    const uint64_t half = 0xFFFFFFFF, a0 = a & half, a1 = a >> 32, b0 = b & half, b1 = b >> 32;
    const uint64_t first = a1*b0 + (a0*b0 >> 32), second = a0*b1 + (first & half);
    return a1*b1 + (first >> 32) + (second >> 32);
}

static inline void seed_generator(unsigned long long *state, int width, const unsigned long long *key,
                                  const unsigned long long *counter) {
    const uint64_t m0 = 0xD2E7470EE14C6C93u, m1 = 0xCA5A826395121157u;
    uint64_t a = counter[0], b = counter[1], c = counter[2], d = counter[3], k0 = key[0], k1 = key[1];
    for (int round = 0; round < 10; round++, k0 += 0x9E3779B97F4A7C15u, k1 += 0xBB67AE8584CAA73Bu) {
        const uint64_t first = upper_product(m1, c) ^ b ^ k0, third = upper_product(m0, a) ^ d ^ k1;
        b = m1*c, d = m0*a, a = first, c = third;
    }
    state[0] = a, state[width] = b, state[2*width] = c, state[3*width] = d;
}

/* An odd multiple of 2^-53 in (0, 1). It takes the upper 52 bits, since the lowest of this generator are weak. */
SMALL double uniform(unsigned long long *state, int width) {
    const uint64_t a = state[0], b = state[width], c = state[2*width] ^ a, d = state[3*width] ^ b;
    const uint64_t bits = a + state[3*width];
    state[0] = a ^ d, state[width] = b ^ c, state[2*width] = c ^ (b << 17), state[3*width] = d << 45 | d >> 19;
    return from_bits(bits >> 12 | bits_of(1)) - (1 - DBL_EPSILON/2);
}

/* log(a/b) for positive normal numbers, to a few units of rounding even near a = b, where it takes a - b as given.

   A power of 2 brings b within a factor 1.5 of a, and the rest is the series of 2 atanh((a - b)/(a + b)). Unlike the
   library's, it has no branch and is the same on every system. */
SMALL double log_ratio(double a, double b, double difference) {
    const uint64_t binade = (uint64_t)1 << 52, shifted = bits_of(a) - bits_of(b) + 2048*binade + binade/2;
    const double power = from_bits(shifted >> 52 | bits_of(0x1p52)) - (0x1p52 + 2048);
    const double near = from_bits(bits_of(b) + (shifted & (0 - binade)) - 2048*binade);
    const double s = blend(power == 0, difference, a - near)/(a + near), z = s*s, z2 = z*z;
    const double odd = 2/3. + z2*(2/7. + z2*(2/11. + z2*(2/15. + z2*(2/19.))));
    const double even = 2 + z2*(2/5. + z2*(2/9. + z2*(2/13. + z2*(2/17. + z2*(2/21.)))));
    return power*0.6931471805599453 + s*(even + z*odd);
}

SMALL double log_of_uniform(double u) { return log_ratio(u, 1, u - 1); }

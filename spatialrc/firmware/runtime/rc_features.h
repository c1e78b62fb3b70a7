/* Part of rc_step.c: the value of each column at a position, and their weighted sum. */

#if RC_DOUBLE
/* Write the cosine and the sine of a phase. */
INLINE void wave(phase_t turns, real *cosine, real *sine)
{
    const real x = (real)(int64_t)turns * (PI / 9223372036854775808.0);
    *cosine = MATH(cos)(x);
    *sine = MATH(sin)(x);
}
#else
#define HALF_CYCLE 0x80000000u
#define QUARTER_CYCLE 0x40000000u

/* Return the cosine of a phase, as cos(a) = sin(pi / 2 - |a|). The polynomial is fitted to the sine
 * within 1e-7, from -pi / 2 to pi / 2. */
INLINE real cosine_of(phase_t turns)
{
    const phase_t distance = turns < HALF_CYCLE ? turns : 0u - turns;
    const real x = (real)(int32_t)(QUARTER_CYCLE - distance) * (PI / R(HALF_CYCLE));
    const real y = x * x;
    real sum = mul_add(2.599278e-06f, y, -0.00019806201f);
    sum = mul_add(sum, y, 0.008333011f);
    sum = mul_add(sum, y, -0.16666657f);
    return mul_add(sum, x * y, x);
}

/* Write the cosine and the sine of a phase. */
INLINE void wave(phase_t turns, real *cosine, real *sine)
{
    *cosine = cosine_of(turns);
    *sine = cosine_of(turns - QUARTER_CYCLE);
}
#endif

/* Loops over harmonics go in blocks of this many, and then through the rest. A block becomes
 * straight code, which saves a third of the instructions. */
#define BLOCK 6

/* Write `count` harmonics, each the last one rotated by `first`. `next` is the next to write. */
INLINE void rotate(const real *first, real *next, real *harmonics, int count)
{
    UNROLL(BLOCK)
    for (int m = 0; m < count; ++m) {
        const real c = next[0], s = next[1];
        harmonics[2 * m] = c;
        harmonics[2 * m + 1] = s;
        next[0] = mul_add(c, first[0], -s * first[1]);
        next[1] = mul_add(s, first[0], c * first[1]);
    }
}

void rc_describe(uint64_t count, real part, real *features)
{
    features[0] = 1;
    features[1] = 0;
    UNROLL(4)
    for (int i = 0; i < SERIES_COUNT; ++i) {
        real *harmonics = features + 2 * SERIES[i].start;
        real first[2];
        wave(phase(&SERIES[i].rate, count, part), &first[0], &first[1]);
        real next[2] = {first[0], first[1]};
        for (int block = 0; block < SERIES[i].count / BLOCK; ++block) {
            rotate(first, next, harmonics, BLOCK);
            harmonics += 2 * BLOCK;
        }
        rotate(first, next, harmonics, SERIES[i].count % BLOCK);
    }
}

/* Write the features of the scaled map or the term with the index `factor`. */
INLINE void scale(real *features, int factor, real value)
{
    if (factor < RC_SCALED)
        for (int j = 0; j < RC_WIDTH; ++j)
            features[(1 + factor) * RC_WIDTH + j] = value * features[j];
    else
        features[SPLIT + 2 * (factor - RC_SCALED)] = value;
}

/* Return how many harmonics of a series do not alias at `speed`. */
INLINE int unaliased(const series_t *series, real speed)
{
    const real fastest = NYQUIST / series->rate.frequency;    /* for its first harmonic */
    const real safe = fastest / (real)RC_SOME(series->count); /* for all of them */
    return speed <= safe ? series->count : (int)(fastest / speed);
}

/* Return `sum` plus the products of `count` features and their weights. */
INLINE real accumulate(const real *features, const real *weights, int count, real sum)
{
    UNROLL(2 * BLOCK)
    for (int j = 0; j < count; ++j)
        sum = mul_add(weights[j], features[j], sum);
    return sum;
}

/* Return `sum` plus the first `left` harmonics of a series of `count`, times their weights. */
INLINE real add_series(const real *features, const real *weights, int count, int left, real sum)
{
    for (; count >= BLOCK && left >= BLOCK; left -= BLOCK) {
        features += 2 * BLOCK; /* the loop is shorter if the pointers move first */
        weights += 2 * BLOCK;
        sum = accumulate(features - 2 * BLOCK, weights - 2 * BLOCK, 2 * BLOCK, sum);
    }
    UNROLL(BLOCK)
    for (int m = 0; m < (count < BLOCK ? count : BLOCK - 1); ++m) {
        if (m == left)
            break;
        sum = accumulate(features + 2 * m, weights + 2 * m, 2, sum);
    }
    return sum;
}

/* Return the sum of the maps and the terms, without the harmonics that alias at `speed`. */
NOT_INLINED static real evaluate(const real *features, const real *weights, real speed)
{
    real sum = R(-0.0); /* which, unlike 0, the compiler may leave out of a sum */
    for (int j = SPLIT; j < RC_COLUMNS; j += 2)
        sum = mul_add(weights[j], features[j], sum);
    for (int map = 0; map < SPLIT; map += RC_WIDTH) {
        if (map == 0) /* the constant's feature is 1 */
            sum += weights[0];
        else
            sum = mul_add(weights[map], features[map], sum);
        UNROLL(4)
        for (int i = 0; i < SERIES_COUNT; ++i) {
            const int j = map + 2 * SERIES[i].start, left = unaliased(&SERIES[i], speed);
            sum = add_series(features + j, weights + j, SERIES[i].count, left, sum);
        }
    }
    return sum;
}

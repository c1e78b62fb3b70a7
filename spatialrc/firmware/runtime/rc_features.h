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
    const real fastest = NYQUIST / series->rate.frequency; /* for its first harmonic */
    return speed * (real)series->count <= fastest ? series->count : (int)(fastest / speed);
}

/* Add `count` features, times each of the `sets` of weights, to that set's sum. */
INLINE void accumulate(const real *features, const real *const *weights, int sets, int first,
                       int count, real *sums)
{
    UNROLL(2 * BLOCK)
    for (int j = 0; j < count; ++j) {
        const real feature = features[first + j];
        sums[0] = mul_add(weights[0][first + j], feature, sums[0]);
        if (sets == 2)
            sums[1] = mul_add(weights[1][first + j], feature, sums[1]);
    }
}

/* Add the maps and the terms to `sums`, without the harmonics that alias at `speed`. There are one
 * or two `sets` of weights, each with its own sum; two at once read the features only once. */
INLINE void evaluate(const real *features, real speed, const real *const *weights, int sets,
                     real *sums)
{
    for (int j = SPLIT; j < RC_COLUMNS; j += 2)
        accumulate(features, weights, sets, j, 1, sums);
    for (int map = 0; map <= RC_SCALED; ++map) {
        accumulate(features, weights, sets, map * RC_WIDTH, 1, sums);
        UNROLL(4)
        for (int i = 0; i < SERIES_COUNT; ++i) {
            int column = map * RC_WIDTH + 2 * SERIES[i].start;
            int left = unaliased(&SERIES[i], speed);
            if (SERIES[i].count < BLOCK) {
                UNROLL(BLOCK)
                for (int m = 0; m < SERIES[i].count; ++m) {
                    if (m == left)
                        break;
                    accumulate(features, weights, sets, column + 2 * m, 2, sums);
                }
                continue;
            }
            for (; left >= BLOCK; left -= BLOCK) {
                accumulate(features, weights, sets, column, 2 * BLOCK, sums);
                column += 2 * BLOCK;
            }
            UNROLL(1)
            for (; left > 0; --left) {
                accumulate(features, weights, sets, column, 2, sums);
                column += 2;
            }
        }
    }
}

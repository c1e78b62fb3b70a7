/* Part of rc_step.c: the value of each column at a position, and their weighted sum. */

/* Write the cosine and the sine of a phase. */
INLINE void wave(phase_t turns, real *cosine, real *sine)
{
#if RC_DOUBLE
    const real x = (real)(int64_t)turns * (PI / 9223372036854775808.0);
    *cosine = cos(x);
    *sine = sin(x);
#else /* polynomials, fitted within 1e-7 over a quarter of a cycle to either side */
    const int behind = (turns + 0x40000000u) >> 31 != 0;
    const real x = (real)(int32_t)(behind ? 0x80000000u - turns : turns) * (PI / R(2147483648.0));
    const real y = x * x;
    const real c = mul_add(mul_add(mul_add(2.3189054e-05f, y, -0.0013855658f), y, 0.04166395f), y,
                           -0.4999993f);
    const real s = mul_add(mul_add(mul_add(2.599278e-06f, y, -0.00019806201f), y, 0.008333011f), y,
                           -0.16666657f);
    *cosine = behind ? -mul_add(c, y, 1) : mul_add(c, y, 1);
    *sine = mul_add(s, x * y, x);
#endif
}

/* Loops over lines or columns go in blocks of this many, and then through the rest. A block
 * becomes straight code, which saves a third of the instructions. */
#define BLOCK 6

/* Write `count` lines, each the last one rotated by `first`. `next` is the one to write next. */
INLINE void rotate(const real *first, real *next, real *lines, int count)
{
    UNROLL(BLOCK)
    for (int m = 0; m < count; ++m) {
        const real c = lines[2 * m] = next[0], s = lines[2 * m + 1] = next[1];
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
        real *lines = features + 2 * SERIES[i].start, first[2];
        wave(phase(&SERIES[i].rate, count, part), &first[0], &first[1]);
        real next[2] = {first[0], first[1]};
        for (int block = 0; block < SERIES[i].count / BLOCK; ++block, lines += 2 * BLOCK)
            rotate(first, next, lines, BLOCK);
        rotate(first, next, lines, SERIES[i].count % BLOCK);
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

/* Write how many lines of each series do not alias at `speed`. */
INLINE void unaliased(real speed, int *lines)
{
    UNROLL(4)
    for (int i = 0; i < SERIES_COUNT; ++i) {
        const real fastest = LAW_NYQUIST / SERIES[i].rate.frequency; /* for its first line */
        lines[i] =
            speed * (real)SERIES[i].count <= fastest ? SERIES[i].count : (int)(fastest / speed);
    }
}

/* Return the sum of the maps over those `lines`, and of the terms. */
static real evaluate(const int *lines, const real *features, const real *weights)
{
    real sum = 0;
    for (int j = SPLIT; j < RC_COLUMNS; j += 2)
        sum = mul_add(weights[j], features[j], sum);
    for (int map = 0; map <= RC_SCALED; ++map, features += RC_WIDTH, weights += RC_WIDTH) {
        sum = mul_add(weights[0], features[0], sum);
        UNROLL(4)
        for (int i = 0; i < SERIES_COUNT; ++i) {
            const real *f = features + 2 * SERIES[i].start, *w = weights + 2 * SERIES[i].start;
            int left = lines[i];
            for (; SERIES[i].count >= BLOCK && left >= BLOCK; left -= BLOCK) {
                UNROLL(BLOCK)
                for (int m = 0; m < BLOCK; ++m, f += 2, w += 2)
                    sum = mul_add(w[0], f[0], mul_add(w[1], f[1], sum));
            }
            UNROLL(BLOCK)
            for (int m = 0; m < BLOCK - 1; ++m) {
                if (m == SERIES[i].count || m == left)
                    break;
                sum = mul_add(w[2 * m], f[2 * m], mul_add(w[2 * m + 1], f[2 * m + 1], sum));
            }
        }
    }
    return sum;
}

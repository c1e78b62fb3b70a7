/* Part of rc_service.c.
 *
 * The Gram matrix that the running sums imply, and the solution of its equations.
 *
 * Products of harmonics are harmonics at the sum and the difference of their orders. So the Gram
 * matrix of a map's first TOP harmonics follows from the two rows of harmonic TOP, and only those
 * beyond it need rows of their own. Entries are computed when needed, which saves their memory. */

/* Return the sum of the cosine, or the sine, at `order`. `by_cos` points into the row of harmonic
 * TOP where the other map begins, and `by_sin` into the row below it. */
static real moment(const real *by_cos, const real *by_sin, int order, int sine)
{
    if (order > TOP) {
        const int j = 2 * (order - TOP);
        return sine ? by_sin[j] + by_cos[j + 1] : by_cos[j] - by_sin[j + 1];
    }
    const int j = 2 * (TOP - order);
    return sine ? by_sin[j] - by_cos[j + 1] : by_cos[j] + by_sin[j + 1];
}

/* Return a harmonic's place in its own map. Terms lie beyond all of those. */
static int within(int harmonic)
{
    if (is_term(2 * harmonic))
        return RC_WIDTH / 2;
    return RC_SCALED > 0 ? harmonic % (RC_WIDTH / 2) : harmonic;
}

/* Return the sum of the products of two columns. They belong to the harmonics a and b, which have
 * the places m >= n in their maps. */
static real gram_entry(const real *sums, int row, int column)
{
    const unsigned later = (unsigned)(row > column ? row : column);
    const unsigned earlier = (unsigned)(row > column ? column : row);
    int a = (int)(later / 2), b = (int)(earlier / 2);
    int a_sine = later % 2 == 1, b_sine = earlier % 2 == 1;
    int m = within(a), n = within(b);
    if (RC_SCALED > 0 && n > m) { /* two maps may exchange their signals, and one row is kept */
        const int more = n - m;
        a += more;
        m += more;
        b -= more;
        n -= more;
        a_sine = earlier % 2 == 1;
        b_sine = later % 2 == 1;
    }
    const real *by_cos = sums + (ROW_COUNT > 1 ? ROW_START[a] : ROWS[0].start);
    if (RC_COLUMNS > 2 * TOP + 2 && m > TOP) { /* it has rows of its own */
        const real *own = a_sine ? by_cos + 2 * a + 2 : by_cos;
        return own[b_sine ? 2 * b + 1 : 2 * b];
    }
    if ((a_sine && m == 0) || (b_sine && n == 0))
        return 0;
    by_cos += 2 * (b - n);
    const real *by_sin = by_cos + 2 * (a - m + TOP) + 2;
    const real sum = moment(by_cos, by_sin, m + n, a_sine != b_sine);
    const real difference = moment(by_cos, by_sin, m - n, a_sine != b_sine);
    if (!b_sine)
        return (sum + difference) / 2;
    return (a_sine ? difference - sum : sum - difference) / 2;
}

#define MOST_DAMPINGS 6 /* tries at a factor: undamped, and from DAMPING up to 1 by factors of 10 */

/* Replace a packed matrix with its Cholesky factor, after raising its diagonal by the fraction
 * `damping`. Return 0 if it is not positive definite beyond rounding. */
static int cholesky(real *matrix, int n, real damping)
{
    for (int i = 0; i < n; ++i) {
        real *row = matrix + packed(i, 0);
        row[i] *= 1 + damping;
        const real diagonal = row[i];
        for (int j = 0; j <= i; ++j) {
            const real *other = matrix + packed(j, 0);
            real rest = row[j];
            for (int k = 0; k < j; ++k)
                rest = mul_add(-row[k], other[k], rest);
            if (j == i && !(rest > LEAST_PIVOT * diagonal))
                return 0;
            row[j] = j < i ? rest / other[j] : root(rest);
        }
    }
    return 1;
}

/* Factor the matrix that `assemble` writes. It is damped where rounding leaves it indefinite, or
 * if `accept`, which may be NULL, does not accept the factor. */
static void factor(rc_t *rc, void (*assemble)(rc_t *), int (*accept)(rc_t *))
{
    real damping = 0;
    for (int attempt = 0; attempt < MOST_DAMPINGS; ++attempt) {
        assemble(rc);
        if (cholesky(rc->work.u.matrix, rc->fit.count, damping)
            && (damping > 0 || accept == NULL || accept(rc)))
            return;
        damping = most(10 * damping, DAMPING);
    }
    rc->fit.overflowed = 1;
}

/* Replace the right side `x` with the solution, given the factor from `cholesky`. */
static void solve(const real *matrix, int n, real *x)
{
    for (int i = 0; i < n; ++i) {
        for (int j = 0; j < i; ++j)
            x[i] -= matrix[packed(i, j)] * x[j];
        x[i] /= matrix[packed(i, i)];
    }
    for (int i = n - 1; i >= 0; --i) {
        x[i] /= matrix[packed(i, i)];
        for (int j = 0; j < i; ++j)
            x[j] -= matrix[packed(i, j)] * x[i];
    }
}

/* Return the mean square over position of the maps `weights`, minus the maps `less` unless that
 * is NULL. Each is taken at its largest signal, and the plain one without its constant. */
static real mean_square(const rc_t *rc, const real *weights, const real *less)
{
    real total = 0;
    for (int j = RC_WIDTH > 2 ? 2 : 0; j < SPLIT; ++j) {
        const real size = j < RC_WIDTH ? 1 : rc->ledger.spans[j / RC_WIDTH - 1].largest;
        const real weight = less != NULL ? weights[j] - less[j] : weights[j];
        const int constant = j % RC_WIDTH == 0;
        total += constant ? square(size * weight) : square(size * weight) / 2;
    }
    return total;
}

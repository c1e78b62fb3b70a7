/* Part of rc_service.c: the least-squares fit of one period, equations (5) to (7) of the law.
 * The indices i and k are into the columns that may learn, j is a column, and m is an order. */

/* The powers in `work.u.seen`, with the names of `Seen` in _work.py, which defines each. */
enum { INNOVATION, EARLIER, CHANGE, EXPECTED, OBSERVED, RESIDUAL, OWN_RESIDUAL, DEPARTURE };
enum { DISTURBANCE = DEPARTURE + 1, FEEDFORWARD, ELSEWHERE, STEP, NOISE, USUAL_NOISE };

INLINE int filter_of(int m) { return ANY_ENTANGLED ? FILTER_OF[m] : m; }
INLINE int is_entangled(int m) { return ANY_ENTANGLED && ENTANGLED[m]; }
INLINE int is_held_back(const rc_t *rc) { return ANY_ENTANGLED || rc->fit.covered < 1; }

/* u. The adaptive memory keeps it in the new plan, until that gets its weights. */
INLINE const real *applied(const rc_t *rc) { return rc->plans[rc->newest ^ RC_ADAPTIVE].weights; }

/* Return what a loop `gain` multiplies a harmonic by: (6). */
static complex_t acting(const rc_t *rc, complex_t gain)
{
    if (!rc->fit.steady)
        return number(root(norm(gain)), 0);
    return number(gain.re, -rc->fit.direction * gain.im);
}

/* G as it acts on column j. */
static complex_t loop_gain(const rc_t *rc, int j)
{
    return RC_ADAPTIVE ? acting(rc, rc->ledger.orders[ORDER_OF[j / 2]].loop_gain) : number(1, 0);
}

/* H, for a `direction` of 1 or -1, or its magnitude for 0. It is 1 for a constant. */
static complex_t high_pass(const rc_t *rc, int j, real direction)
{
    const real lead = FREQUENCY[j / 2] > 0 ? rc->high_pass.corner / (2 * PI * FREQUENCY[j / 2]) : 0;
    return inverse(number(direction != 0 ? 1 : root(1 + square(lead)), direction * lead));
}

/* Gamma. */
static real gram(const rc_t *rc, int i, int k)
{
    const rc_work_t *work = &rc->work;
    return rc->fit.per_sample * gram_entry(rc->sums.gram, work->columns[i], work->columns[k]);
}

/* The same, minus what a constant explains if the feedback carries that. */
static real centred(const rc_t *rc, int i, int k)
{
    if (!CARRIED)
        return gram(rc, i, k);
    return i > 0 && k > 0 ? gram(rc, i, k) - gram(rc, i, 0) * gram(rc, k, 0) : 0;
}

/* How much this period excited a column. What a constant signal leaves is only rounding. */
static real fresh(const rc_t *rc, int i)
{
    return centred(rc, i, i) > most(ROUNDING, LEAST_PIVOT) * gram(rc, i, i) ? centred(rc, i, i) : 0;
}

/* Return the factor on column `*j` of the geometry. Beside a free constant, a slow force along a
 * travel shows only by its slope, so its cosine and its sine change places. */
static real past_scale(const rc_t *rc, int *j)
{
    const real visits = most(rc->fit.visits, 1), known = rc->ledger.excitation[*j] / visits;
    if (!TRAVEL || is_term(*j) || known <= 0)
        return root(known / (gram_entry(rc->ledger.geometry, *j, *j) + TINY));
    if (!CARRIED || ORDER_OF[*j / 2] > 0)
        return 1 / root(visits); /* alike for all harmonics */
    const int to_partner = *j % 2 == 1 ? -1 : 1;
    *j += to_partner;
    return (real)-to_partner * PI / root(3 * visits) * PERIOD * FREQUENCY[*j / 2];
}

/* Pi, the Gram matrix of one earlier visit to each place. */
static real past(const rc_t *rc, int i, int k)
{
    int row = rc->work.columns[i], column = rc->work.columns[k];
    const real scale = past_scale(rc, &row) * past_scale(rc, &column);
    return scale * gram_entry(rc->ledger.geometry, row, column);
}

/* Lambda, the damping of a column. */
static real ridge(const rc_t *rc, int j)
{
    if (is_term(j)) { /* by a term's size if the speed changed by itself within one period */
        const real speed = rc->book.top_speed / RC_SAMPLE_TIME;
        real unit = 1;
        for (int n = 0; n < DERIVATIVE[(j - SPLIT) / 2]; ++n)
            unit *= n > 0 ? speed / PERIOD : speed;
        return TERM_RIDGE * square(unit) + TINY;
    }
    if (CARRIED && j == 0)
        return SLOW_ORDERS && rc->high_pass.corner > 0 ? CONSTANT_RIDGE : 0;
    const real hint = least(NOISE_HINT * rc->fit.per_sample, LARGEST_HINT);
    const real base = most(TRAVEL ? TRAVEL_RIDGE : RIDGE, hint);
    const real plain = (base * STIFFNESS[j / 2] + GAP_RIDGE * (1 - rc->fit.covered)) / 2;
    const int map = RC_SCALED > 0 ? j / RC_WIDTH : 0;
    const real largest = map > 0 ? rc->ledger.spans[map - 1].largest : 0;
    return largest > 0 ? plain * SCALED_RIDGE * square(largest) : plain;
}

/* Note the orders about which this period says anything, and the least weight of their past. */
static void prepare(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    rc_ledger_t *ledger = &rc->ledger;
    real common = 0, own = 0;
    for (int n = ROWS[0].start; n < ROWS[0].start + 4 * (TOP + 1); ++n) {
        common += ledger->geometry[n] * rc->sums.gram[n] * rc->fit.per_sample;
        own += square(rc->sums.gram[n] * rc->fit.per_sample);
    }
    rc->fit.visits = most(common / own, 0);
    rc->fit.fraction = least(most(rc->fit.visits, 1) / most(ledger->geometry[0], 1), 1);
    rc->book.top_speed = most(rc->book.top_speed, rc->sums.top_speed);
    for (int m = 0; m < RC_ORDERS; ++m) {
        work->past_weight[m] = HOLD_BACK * (is_entangled(m) ? 1 : 1 - rc->fit.covered);
        work->excited[m] = work->informed[m] = 0;
    }
    for (int i = 0; i < rc->fit.count; ++i) {
        const int j = work->columns[i], m = order_of(rc, i);
        const real known = ledger->excitation[j] / most(rc->fit.visits, 1) + ridge(rc, j);
        if (fresh(rc, i) * (1 - EXCITED) > EXCITED * rc->fit.fraction * known)
            work->excited[m] = work->informed[filter_of(m)] = 1;
    }
}

/* Write the matrix of (5). */
static void assemble_fit(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    for (int i = 0; i < rc->fit.count; ++i) {
        real *row = work->u.matrix + packed(i, 0);
        const real own = CARRIED && i == 0 ? 0 : work->past_weight[order_of(rc, i)];
        for (int k = 0; k <= i; ++k) {
            const real weight = CARRIED && k == 0 ? 0 : own * work->past_weight[order_of(rc, k)];
            row[k] = gram(rc, i, k) + (weight > 0 ? root(weight) * past(rc, i, k) : 0);
        }
        row[i] += ridge(rc, work->columns[i]) * most(own, 1);
    }
}

/* Move `vector` by the fit of the residual minus the one that it predicts: (5) and (7). */
static void correct(rc_t *rc, real *vector)
{
    rc_work_t *work = &rc->work;
    for (int i = 0; i < rc->fit.count; ++i) {
        work->right[i] = rc->fit.per_sample * rc->sums.projection[work->columns[i]];
        if (CORNER > 0 && !CARRIED && work->columns[0] == 0) /* the constant is learned too */
            work->right[i] += rc->fit.per_sample * gram(rc, i, 0) * rc->sums.slow_sum;
    }
    for (int k = 0; k < rc->fit.count; ++k) {
        const int sine = work->columns[k] % 2, j = work->columns[k] - sine;
        const complex_t u = at(applied(rc), j), lag = minus(u, at(old_plan(rc)->weights, j));
        const complex_t left = plus(times(loop_gain(rc, j), minus(at(vector, j), u)), lag);
        const complex_t predicted = times(high_pass(rc, j, rc->fit.direction), left);
        for (int i = 0; i < rc->fit.count; ++i)
            work->right[i] -= gram(rc, i, k) * (sine ? predicted.im : predicted.re);
    }
    factor(rc, assemble_fit, NULL);
    solve(work->u.matrix, rc->fit.count, work->right);
    for (int i = 0; i < rc->fit.count; ++i) {
        const int sine = work->columns[i] % 2, j = work->columns[i] - sine;
        const complex_t step = sine ? number(0, work->right[i]) : number(work->right[i], 0);
        const complex_t gain = times(high_pass(rc, j, rc->fit.direction), loop_gain(rc, j));
        store(vector, j, plus(at(vector, j), times(step, inverse(gain))));
    }
}

/* Write the powers of each order's signals, where the axis went in this period. */
static void measure(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    const real *x = rc->ledger.estimate, *z = rc->ledger.latest, *earlier = work->earlier;
    const real *u = applied(rc), *w = old_plan(rc)->weights, *start = rc->ledger.start;
    const real *const first[] = {z, earlier, z, x, z, z, z, w, z, w}; /* minus the second */
    const real *const second[] = {x, x, earlier, start, start, u, u, start, NULL, NULL};
    memset(work->u.seen, 0, sizeof work->u.seen);
    for (int i = 0; i < rc->fit.count; ++i)
        for (int k = 0; k < rc->fit.count; ++k) {
            const int m = order_of(rc, i), j = work->columns[i], l = work->columns[k];
            const real entry = order_of(rc, k) == m ? centred(rc, i, k) : 0;
            for (int n = 0; order_of(rc, k) == m && n < ELSEWHERE; ++n) {
                const real *a = first[n], *b = second[n];
                real product = b != NULL ? (a[j] - b[j]) * (a[l] - b[l]) : a[j] * a[l];
                product *= n <= OWN_RESIDUAL ? norm(loop_gain(rc, j)) : 1;
                work->u.seen[n < OWN_RESIDUAL ? filter_of(m) : m][n] += entry * product;
                if (n == EXPECTED && is_held_back(rc))
                    work->u.seen[filter_of(m)][ELSEWHERE] += past(rc, i, k) * product;
            }
        }
    for (int m = 0; m < RC_ORDERS; ++m)
        for (int n = 0; n < ELSEWHERE; ++n) {
            rc->fit.overflowed |= !usable(root(work->u.seen[m][n]));
            work->u.seen[m][n] = most(work->u.seen[m][n], 0);
        }
}

/* Return the second highest power n around order m, as one may be a harmonic, or the `highest`.
 * The spectrum of a load step falls with the order, so higher neighbours are scaled up. */
static real around(const rc_t *rc, int m, int n, int highest)
{
    real largest = 0, second = 0;
    for (int k = 0; k < HARMONICS; ++k)
        if (k != m && CYCLES[k] > 0 && magnitude(CYCLES[k] - CYCLES[m]) < NEIGHBOURHOOD) {
            const real tilt = most(CYCLES[k] / most(CYCLES[m], 1), 1);
            const real level = square(tilt) * rc->work.u.seen[k][n];
            second = most(second, least(largest, level));
            largest = most(largest, level);
        }
    return highest ? largest : second;
}

/* Add this period to the geometry. The more often a place was visited, the less it adds. */
static void record_geometry(rc_t *rc)
{
    real *geometry = rc->ledger.geometry, *excitation = rc->ledger.excitation;
    const real retention = TRAVEL ? 1 : GEOMETRY_RETENTION, weight = 1 / (1 + rc->fit.visits);
    for (int n = 0; n < RC_SUMS; ++n)
        geometry[n] = retention * geometry[n] + weight * rc->fit.per_sample * rc->sums.gram[n];
    for (int i = 0; i < rc->fit.count; ++i) {
        const int j = rc->work.columns[i];
        excitation[j] = retention * excitation[j] + weight * fresh(rc, i);
    }
}

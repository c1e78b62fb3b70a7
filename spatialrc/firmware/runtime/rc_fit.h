/* Part of rc_service.c: the least-squares fit of one period, equation (5) of the law.
 *
 * The adaptive memory and the guard both work from this. The indices i and k are into the list of
 * columns that may learn, j is a column, and m is an order or a term. */

/* This period's Gram matrix, per sample. */
static real gram(const rc_t *rc, int i, int k)
{
    const rc_work_t *work = &rc->work;
    return work->per_sample * gram_entry(rc->sums.gram, work->columns[i], work->columns[k]);
}

/* The same, minus what a constant explains if the feedback carries that. */
static real centred_gram(const rc_t *rc, int i, int k)
{
    if (!CARRIED)
        return gram(rc, i, k);
    return i > 0 && k > 0 ? gram(rc, i, k) - gram(rc, i, 0) * gram(rc, k, 0) : 0;
}

/* How much this period excited a column. What a constant signal leaves is only rounding. */
static real fresh(const rc_t *rc, int i)
{
    const real centred = centred_gram(rc, i, i);
    return centred > most(ROUNDING, LEAST_PIVOT) * gram(rc, i, i) ? centred : 0;
}

/* How much one earlier visit to each place excited a column. */
static real known(const rc_t *rc, int j)
{
    return rc->ledger.excitation[j] / most(rc->work.visits, 1);
}

/* Return the factor on column `*j` of the geometry. Beside a free constant, a slow force along a
 * travel shows only by its slope, so its cosine and its sine change places. */
static real past_scale(const rc_t *rc, int *j)
{
    if (known(rc, *j) <= 0)
        return 0;
    if (!TRAVEL || is_term(*j))
        return root(known(rc, *j) / (gram_entry(rc->ledger.geometry, *j, *j) + TINY));
    const real scale = 1 / root(most(rc->work.visits, 1)); /* alike for all harmonics */
    if (!CARRIED || ORDER_OF[*j / 2] > 0)
        return scale;
    const int to_partner = *j % 2 == 1 ? -1 : 1;
    *j += to_partner;
    return (real)-to_partner * scale * PI / root(3) * PERIOD * FREQUENCY[*j / 2];
}

/* The Gram matrix of one earlier visit to each place. */
static real past_gram(const rc_t *rc, int i, int k)
{
    int row = rc->work.columns[i], column = rc->work.columns[k];
    const real scale = past_scale(rc, &row) * past_scale(rc, &column);
    return scale * gram_entry(rc->ledger.geometry, row, column);
}

/* The damping of a column. It shapes a step, and moves no fixed point. */
static real ridge(const rc_t *rc, int j)
{
    if (is_term(j)) { /* by a term's size if the speed changed by itself within one period */
        const real speed = rc->ledger.top_speed / RC_SAMPLE_TIME;
        real unit = 1;
        for (int n = 0; n < DERIVATIVE[(j - SPLIT) / 2]; ++n)
            unit *= n > 0 ? speed / PERIOD : speed;
        return TERM_RIDGE * square(unit) + TINY;
    }
    const real hint = least(NOISE_HINT * rc->work.per_sample, LARGEST_HINT);
    const real base = most(TRAVEL ? TRAVEL_RIDGE : RIDGE, hint);
    const real plain = (base * STIFFNESS[j / 2] + GAP_RIDGE * (1 - rc->work.covered)) / 2;
    if (j < RC_WIDTH || RC_SCALED == 0)
        return CARRIED && j == 0 ? 0 : plain;
    const real factor = SCALED_RIDGE * square(rc->ledger.spans[j / RC_WIDTH - 1].largest);
    return factor > 0 ? plain * factor : plain;
}

/* Whether this period cannot tell all columns apart, so that the past must weigh in. */
static int is_held_back(const rc_t *rc) { return ANY_ENTANGLED || rc->work.covered < 1; }
static int is_entangled(int m) { return ANY_ENTANGLED && ENTANGLED[m]; }

/* Factor the matrix of (5), with each order's `past_weight`. Where rounding leaves it indefinite,
 * it is damped. Return 0 if that does not help. */
static int factor_fit(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    real damping = 0;
    for (int attempt = 0; attempt < MOST_DAMPINGS; ++attempt) {
        for (int i = 0; i < work->count; ++i) {
            real *row = work->matrix + packed(i, 0);
            const real own = work->past_weight[order_of(rc, i)];
            for (int k = 0; k <= i; ++k) {
                const real weight = root(own * work->past_weight[order_of(rc, k)]);
                row[k] = gram(rc, i, k) + (weight > 0 ? weight * past_gram(rc, i, k) : 0);
            }
            row[i] += ridge(rc, work->columns[i]) * most(own, 1);
        }
        if (cholesky(work->matrix, work->count, damping))
            return 1;
        damping = most(10 * damping, DAMPING);
    }
    return 0;
}

/* Replace `vector` with the fit of its own signal plus `residuals`, 0 or 1, times the residuals. */
static void fit(rc_t *rc, real *vector, real residuals)
{
    rc_work_t *work = &rc->work;
    for (int i = 0; i < work->count; ++i) {
        real sum = rc->sums.projection[work->columns[i]];
        if (CORNER > 0) /* the high-pass has removed the constant, which is fitted all the same */
            sum += gram(rc, i, 0) * rc->sums.slow_sum;
        sum *= residuals * work->per_sample;
        for (int k = 0; k < work->count; ++k)
            if (vector[work->columns[k]] != 0)
                sum += gram(rc, i, k) * vector[work->columns[k]];
        work->right[i] = sum;
    }
    solve(work->matrix, work->count, work->right);
    for (int i = 0; i < work->count; ++i)
        vector[work->columns[i]] = work->right[i];
}

/* Fit the period's residual, and note which orders it excited. Return 0 on an overflow. */
static int fit_period(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    rc_ledger_t *ledger = &rc->ledger;
    real common = 0, own = 0;
    for (int n = ROWS[0].start; n < ROWS[0].start + 4 * (TOP + 1); ++n) {
        common += ledger->geometry[n] * rc->sums.gram[n] * work->per_sample;
        own += square(rc->sums.gram[n] * work->per_sample);
    }
    work->visits = most(common / own, 0); /* to the places of this period, before it */
    work->share = least(most(work->visits, 1) / most(ledger->geometry[0], 1), 1);
    ledger->top_speed = most(ledger->top_speed, rc->sums.top_speed);

    for (int m = 0; m < RC_ORDERS; ++m) {
        work->past_weight[m] = HOLD_BACK * (is_entangled(m) ? 1 : 1 - work->covered);
        work->excited[m] = 0;
    }
    for (int i = 0; i < work->count; ++i) {
        const real usual = known(rc, work->columns[i]) + ridge(rc, work->columns[i]);
        if (fresh(rc, i) * (1 - EXCITED) > EXCITED * work->share * usual)
            work->excited[order_of(rc, i)] = 1;
    }
    if (!factor_fit(rc))
        return 0;
    memset(work->residual, 0, sizeof work->residual);
    fit(rc, work->residual, 1);
    return 1;
}

/* Add this period to the geometry. The more often a place was visited, the less it adds. */
static void record_geometry(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    const real retention = TRAVEL ? 1 : GEOMETRY_RETENTION, weight = 1 / (1 + rc->work.visits);
    for (int n = 0; n < RC_SUMS; ++n)
        ledger->geometry[n] =
            retention * ledger->geometry[n] + weight * rc->work.per_sample * rc->sums.gram[n];
    for (int j = 0; j < RC_COLUMNS; ++j)
        ledger->excitation[j] *= retention;
    for (int i = 0; i < rc->work.count; ++i)
        ledger->excitation[rc->work.columns[i]] += weight * fresh(rc, i);
}

/* Part of rc_service.c.
 *
 * What one period says of each order, and how noisy that order is. The adaptive memory and the
 * guard both work from this. Indices i and j are into the columns that may learn. */

/* This period's Gram matrix, per sample. */
static real gram(const rc_t *rc, int i, int j)
{
    return rc->work.per_sample
           * gram_entry(rc->sums.gram, rc->work.columns[i], rc->work.columns[j]);
}

/* The same, less what a constant explains if the feedback carries that. For one order's columns. */
static real centred_gram(const rc_t *rc, int i, int j)
{
    if (!CARRIED)
        return gram(rc, i, j);
    return i && j ? gram(rc, i, j) - gram(rc, i, 0) * gram(rc, j, 0) : 0;
}

/* How much this period excited a column. What a constant signal leaves is only rounding. */
static real fresh_excitation(const rc_t *rc, int i)
{
    const real fresh = centred_gram(rc, i, i);
    return fresh > R(1e-12) * gram(rc, i, i) ? fresh : 0;
}

/* Whether a column is a slow force along a travel, which a period shows only by its slope. */
static int slow(int column)
{
    return TRAVEL && CARRIED && !is_term(column) && !ORDER_OF[column / 2];
}

/* The Gram matrix of one earlier visit to each place. */
static real past_gram(const rc_t *rc, int i, int j)
{
    const int a = rc->work.columns[i], b = rc->work.columns[j];
    return gram_entry(rc->ledger.geometry, a ^ slow(a), b ^ slow(b)) * rc->work.scale[i]
           * rc->work.scale[j];
}

/* Return the mean square of an order of the weights `a`, less `b` unless that is NULL. */
static real order_size(const rc_t *rc, int m, real (*metric)(const rc_t *, int, int), const real *a,
                       const real *b)
{
    const uint16_t *columns = rc->work.columns;
    real size = 0;
    for (int i = 0; i < rc->work.count; ++i)
        for (int j = 0; order_of(rc, i) == m && j <= i; ++j)
            if (order_of(rc, j) == m)
                size += (a[columns[i]] - (b ? b[columns[i]] : 0)) * (j < i ? 2 : 1)
                        * metric(rc, i, j) * (a[columns[j]] - (b ? b[columns[j]] : 0));
    return size;
}

/* How much one earlier visit to each place has excited a column. */
static real known(const rc_t *rc, int i)
{
    return rc->ledger.excited[rc->work.columns[i]] / most(rc->work.visits, 1);
}

static real past_scale(const rc_t *rc, int i)
{
    const int column = rc->work.columns[i];
    if (!TRAVEL || is_term(column))
        return known(rc, i) > 0
                   ? root(known(rc, i) / (gram_entry(rc->ledger.geometry, column, column) + TINY))
                   : 0;
    /* A travel's lines tell places apart only all together, so they are scaled alike. */
    const real scale = known(rc, i) > 0 ? 1 / root(most(rc->work.visits, 1)) : 0;
    const real slope = PI / root(3) * PERIOD * FREQUENCY[column / 2];
    return !slow(column) ? scale : column % 2 ? scale * slope : -scale * slope;
}

/* Return how often, by the weights of the geometry, the places of this period were visited. */
static real visits(const rc_t *rc)
{
    real common = 0, own = 0;
    for (int k = ROWS[0].start; k < ROWS[0].start + 4 * (TOP + 1); ++k) {
        const real fresh = rc->sums.gram[k] * rc->work.per_sample;
        common += rc->ledger.geometry[k] * fresh;
        own += fresh * fresh;
    }
    return most(common / own, 0);
}

/* Return the damping of a column. It shapes a step, and moves no fixed point. */
static real ridge(const rc_t *rc, int i)
{
    const int column = rc->work.columns[i];
    if (is_term(column)) { /* by a term's size if the speed changed by itself within one period */
        const real speed = rc->ledger.top_speed / RC_SAMPLE_TIME;
        real unit = 1;
        for (int k = 0; k < DERIVATIVE[(column - SPLIT) / 2]; ++k)
            unit *= k ? speed / PERIOD : speed;
        return SURVEY_TERM_RIDGE * square(unit) + TINY;
    }
    const real hint = least(NOISE_HINT * rc->work.per_sample, R(0.01));
    const real base = most(TRAVEL ? SURVEY_TRAVEL_RIDGE : SURVEY_RIDGE, hint) / 2;
    const real plain = base * STIFFNESS[column / 2] + SURVEY_GAP_RIDGE / 2 * (1 - rc->work.covered);
    if (column < RC_WIDTH)
        return CARRIED && column == 0 ? 0 : plain;
    const real scaled =
        SURVEY_SCALED_RIDGE * square(rc->ledger.spans[column / RC_WIDTH - 1].largest);
    return scaled > 0 ? plain * scaled : plain;
}

/* Solve for the step from the weights `from` to those that this period observed, into `change`.
 * The past holds each order back by its weight. Unless `tested` is NULL, also solve for the step
 * from it to the weights that were played, into `moved`. Where rounding leaves the matrix
 * indefinite, the steps are damped. Return 0 if that does not help. */
static int solve_steps(rc_t *rc, const real *from, const real *tested)
{
    rc_work_t *work = &rc->work;
    const real *played = old_plan(rc)->weights, *other = tested ? tested : played;
    for (real damping = 0; damping < 2; damping = most(10 * damping, R(1e-4))) {
        for (int i = 0; i < work->count; ++i) {
            const int a = work->columns[i];
            const real own = work->weight[order_of(rc, i)];
            real *row = work->u.matrix + packed(i, 0);
            real change = rc->sums.projection[a] * work->per_sample, moved = 0;
            for (int j = 0; j <= i; ++j) {
                const int b = work->columns[j];
                const real entry = gram(rc, i, j),
                           weight = root(own * work->weight[order_of(rc, j)]);
                row[j] = entry + (weight > 0 ? weight * past_gram(rc, i, j) : 0);
                change += entry * (played[b] - from[b]);
                moved += entry * (played[b] - other[b]);
                work->change[j] += entry * (played[a] - from[a]); /* at j == i, replaced below */
                work->moved[j] += entry * (played[a] - other[a]);
            }
            row[i] += ridge(rc, i) * most(own, 1);
            work->change[i] = change;
            work->moved[i] = moved;
        }
        if (cholesky(work->u.matrix, work->count, damping)) {
            solve(work->u.matrix, work->count, work->change);
            if (tested)
                solve(work->u.matrix, work->count, work->moved);
            return 1;
        }
    }
    return 0;
}

/* Write a column's part of each vector whose mean square is a finding. */
static void compare(const rc_t *rc, int i, real *part)
{
    const rc_ledger_t *ledger = &rc->ledger;
    const int column = rc->work.columns[i];
    const real played = old_plan(rc)->weights[column];
    part[OBSERVED] = ledger->latest[column];
    part[CHANGE] = rc->work.change[i];
    part[MOVED] = rc->work.moved[i];
    part[SURPRISE] = part[OBSERVED] - ledger->estimate[column];
    part[BEFORE] = part[SURPRISE] - part[CHANGE];
    part[RESIDUAL] = part[OBSERVED] - (POOLED ? played : ledger->tested[column]);
    part[ANSWERED] = part[CHANGE] - part[MOVED];
    part[TREND] = ledger->trend[column];
#if RC_GUARD
    part[ANCHORED] = ledger->anchor_residual[column];
    part[STRAYED] = played - ledger->anchor[column];
    part[EXPECTED] = ledger->anchor[column] + part[ANCHORED];
#else
    part[ANCHORED] = part[STRAYED] = part[EXPECTED] = 0;
#endif
}

/* Measure each order by its part of the command where the axis went. Return 0 on an overflow. */
static int sum_by_order(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    memset(work->u.findings, 0, sizeof work->u.findings);
    for (int i = 0; i < work->count; ++i) {
        real *found = work->u.findings[order_of(rc, i)], a[SQUARES], b[SQUARES];
        compare(rc, i, a);
        for (int j = 0; j <= i; ++j) {
            if (order_of(rc, j) != order_of(rc, i))
                continue;
            const real metric = (j < i ? 2 : 1) * centred_gram(rc, i, j);
            compare(rc, j, b);
            for (int k = 0; k < SQUARES; ++k)
                found[k] += a[k] * metric * b[k];
        }
        const real fresh = fresh_excitation(rc, i);
        const real all = fresh + work->share * (known(rc, i) + ridge(rc, i)) + TINY;
        found[EXCITATION] = most(found[EXCITATION], fresh / all);
    }
    for (int m = 0; m < RC_ORDERS; ++m)
        for (int k = 0; k < SQUARES; ++k) {
            if (!usable(root(work->u.findings[m][k])))
                return 0;
            work->u.findings[m][k] = most(work->u.findings[m][k], 0);
        }
    return 1;
}

/* Give all orders the same evidence. Times a signal or along a travel, an order resembles its
 * neighbours within one period, and would stand in for any that had a lower gain. */
static void pool(real (*findings)[RC_FINDINGS])
{
    static const uint8_t shared[] = {SURPRISE, BEFORE, CHANGE, TREND, EXCITATION};
    for (size_t k = 0; k < sizeof shared; ++k) {
        real sum = 0;
        for (int m = 0; m < HARMONICS; ++m)
            sum += findings[m][shared[k]];
        for (int m = 0; m < HARMONICS; ++m) {
            findings[m][shared[k]] = sum / HARMONICS;
            findings[m][MOVED] = 0;
        }
    }
}

static real median(const real *values)
{
    for (int i = 0; i < RC_NOISE_PERIODS; ++i) {
        int below = 0;
        for (int j = 0; j < RC_NOISE_PERIODS; ++j)
            below += values[j] < values[i] || (values[j] == values[i] && j < i);
        if (below == RC_NOISE_PERIODS / 2)
            return values[i];
    }
    return 0;
}

/* Two periods differ by noise, and by what the model gets wrong of the step between them. While
 * learning converges, that is less than the step. */
static real own_noise(const real *found)
{
    return square(most(root(found[CHANGE]) - root(found[MOVED]), 0)) / 2;
}

/* Set each order's usual noise, and its doubt of this period. */
static void assess(rc_order_t *orders, real (*findings)[RC_FINDINGS])
{
    for (int m = 0; m < RC_ORDERS; ++m)
        orders[m].excited = findings[m][EXCITATION] >= SURVEY_EXCITED;
    for (int m = 0; m < RC_ORDERS; ++m) {
        rc_order_t *order = &orders[m];
        real *found = findings[m], total = 0, count = 0;
        if (!order->excited)
            continue;
        /* Noise and glitches are broad, so neighbouring orders tell of each other's. */
        const int first = m < HARMONICS && m > SURVEY_NEIGHBOURS ? m - SURVEY_NEIGHBOURS : 0;
        for (int k = first; k <= first + 2 * SURVEY_NEIGHBOURS && k < HARMONICS; ++k) {
            const int near_by = magnitude(CYCLES[k] - CYCLES[m]) <= SURVEY_NEIGHBOURS;
            if (k != m && CYCLES[k] > 0 && near_by && orders[k].excited)
                total += own_noise(findings[k]), ++count;
        }
        const real pooled = (total + own_noise(found)) / (count + 1);
        order->noises[order->periods % RC_NOISE_PERIODS] = pooled;
        if (++order->periods >= 100 + RC_NOISE_PERIODS)
            order->periods = 100;
        order->noise = median(order->noises);
        found[AROUND] = most(order->noise, total / most(count, 1));
        found[BACKGROUND] = most(order->noise, order->still);
        found[DOUBT] = most(most(order->noise, pooled), own_noise(found));
        if (order->periods == 1 && m >= HARMONICS && count > 0) /* a term may rest for long */
            found[DOUBT] = found[AROUND];
        if (order->periods > 1)
            order->still =
                order->periods > 2 ? least(found[CHANGE], 2 * order->still) : found[CHANGE];
    }
}

/* Fit the period on its own, and compare it with the last and with the estimate. */
static int survey(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    rc_ledger_t *ledger = &rc->ledger;
    ledger->top_speed = most(ledger->top_speed, rc->sums.top_speed);
    work->visits = visits(rc);
    work->share =
        ledger->geometry[0] > 0 ? least(most(work->visits, 1) / ledger->geometry[0], 1) : 1;
    work->hold_back = SURVEY_HOLD_BACK * (MIXED ? 1 : 1 - work->covered);
    for (int i = 0; i < work->count; ++i)
        work->scale[i] = past_scale(rc, i);
    for (int m = 0; m < RC_ORDERS; ++m)
        work->weight[m] = work->hold_back;

    if (!solve_steps(rc, ledger->latest, ledger->tested))
        return 0;
    for (int i = 0; i < work->count; ++i) {
        ledger->latest[work->columns[i]] += work->change[i];
        ledger->tested[work->columns[i]] += work->moved[i];
    }
    if (!sum_by_order(rc))
        return 0;
    if (POOLED)
        pool(work->u.findings);
    assess(ledger->orders, work->u.findings);
    work->residual = 0;
    for (int m = 0; m < HARMONICS; ++m)
        work->residual += work->u.findings[m][RESIDUAL] - 2 * ledger->orders[m].noise;
    work->residual = most(work->residual, 0);
    return 1;
}

/* Add this period to the past. This ends the use of past_gram. */
static void note_period(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    const real retention = TRAVEL ? 1 : SURVEY_GEOMETRY_RETENTION,
               weight = 1 / (1 + rc->work.visits);
    for (int k = 0; k < RC_SUMS; ++k)
        ledger->geometry[k] =
            retention * ledger->geometry[k] + weight * rc->work.per_sample * rc->sums.gram[k];
    for (int j = 0; j < RC_COLUMNS; ++j)
        ledger->excited[j] *= retention;
    for (int i = 0; i < rc->work.count; ++i)
        ledger->excited[rc->work.columns[i]] += weight * fresh_excitation(rc, i);
}

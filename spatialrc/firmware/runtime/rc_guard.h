/* Part of rc_service.c: the divergence guard and the output bound, equations (21) and (22).
 *
 * A large residual alone proves nothing, since disturbances change. So an order whose residual is
 * larger than it was without learning is switched off, which measures that level again. If the
 * residual then falls, and not for the first time, learning is the cause: the guard trips, and the
 * order stays off for longer. "Off" means that the order has the weights it started from. */

/* The mean squares of one order in one period. */
typedef struct {
    real residual;
    real applied;    /* of the weights minus those at the start */
    real background; /* the median residual of its neighbours */
    real limit;      /* that follows from this period, if it was one without learning: (21) */
    real most_limit; /* the same with the most noise that there may be, by which a trip is judged */
    int quiet;       /* whether the orders together are no worse than without learning */
} levels_t;

/* Watch an order that is on, and return whether it must be switched off. */
static int is_over(rc_watch_t *watch, const levels_t *seen, real ripple, int entangled)
{
    if (seen->applied <= seen->residual * (entangled ? SILENT : 1 / square(LARGEST_LOOP_GAIN))) {
        if (seen->quiet || watch->limit == 0)
            watch->limit = entangled ? most(watch->limit, seen->limit) : seen->limit;
        watch->unaided = seen->residual;
        watch->standing = DOUBTFUL;
        watch->over = 0;
        return 0;
    }
    if (seen->residual < IMPROVED * watch->unaided)
        watch->standing = PROVEN;
    else if (seen->residual > watch->unaided)
        watch->standing = DOUBTFUL;
    if (watch->suspect > 0)
        --watch->suspect;
    if (watch->suspect == 0)
        watch->alarms = 0;
    const real material = entangled ? MATERIAL_IF_ENTANGLED : TUNING_MATERIAL;
    const real limit = most(watch->limit, square(material) * ripple);
    const int plausible =
        seen->residual > NARROW * seen->background || (seen->applied > limit && !seen->quiet);
    if (seen->residual <= limit || !plausible)
        watch->over = 0;
    else if (watch->over == 0 || seen->residual > watch->last / square(GROWTH))
        ++watch->over;
    watch->last = seen->residual;
    return watch->over >= PATIENCE || (watch->over > 0 && seen->residual > SEVERE * limit);
}

/* Start the test of order m. Its G may be as large as it takes to explain the residual. */
static void switch_off(rc_t *rc, int m, const levels_t *seen)
{
    rc_watch_t *watch = &rc->ledger.watches[m];
    watch->wait = TEST_PERIODS;
    for (int n = 0; n < watch->alarms; ++n)
        watch->wait *= BACKOFF;
    watch->speed = rc->sums.top_speed;
    watch->over = 0;
#if RC_ADAPTIVE
    rc_order_t *order = &rc->ledger.orders[m];
    if (has_own_gain(m))
        order->gain_variance = most(order->gain_variance, seen->residual / seen->applied);
#else
    (void)seen;
#endif
}

/* Count a period of order m, which is off. Trip if its residual falls once again. */
static void count_down(rc_t *rc, int m, const levels_t *seen)
{
    rc_watch_t *watch = &rc->ledger.watches[m];
    const real speed = rc->sums.top_speed;
    const int same = watch->speed / SPEED_CHANGE < speed && speed < watch->speed * SPEED_CHANGE;
    --watch->wait;
    if (!same) {
        watch->wait = watch->wait > 0 ? 1 : 0;
    } else if (watch->alarms > 0 && !watch->held && seen->most_limit < watch->last) {
        watch->held = rc->tripped = 1;
#if RC_ADAPTIVE
        rc_order_t *order = &rc->ledger.orders[FILTER_OF[m]];
        if (!has_own_gain(m))
            order->gain_variance = CAUTION_AFTER_TRIP * (order->gain_variance + 1) - 1;
#endif
    }
    if (watch->wait > 0)
        return;
    if (seen->quiet) /* otherwise it may be the leak of another order's divergence */
        watch->limit = seen->limit;
    watch->held = 0;
    if (seen->residual < watch->last) {
        if (watch->alarms < MOST_ALARMS)
            ++watch->alarms;
        watch->suspect = SUSPECT_PERIODS;
        watch->standing = DOUBTFUL;
    }
}

/* Raise the bound to the observed power, unless the feedforward may have caused it: (22). Return
 * whether the residual is no larger than it has been without feedforward. */
static int raise_bound(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    real observed = 0, ripple = 0, feedforward = 0, residual = 0;
    for (int m = 0; m < RC_ORDERS; ++m) {
        const real disturbance = power(rc, DISTURBANCE, m);
        observed += disturbance;
        if (CYCLES[m] > 0)
            ripple += disturbance;
        feedforward += power(rc, FEEDFORWARD, m);
        residual += power(rc, RESIDUAL, m);
    }
    if (ledger->ripple == 0)
        ledger->ripple = ripple;
    /* At a resonance, a feedforward that is small beside the residual can still be its cause. */
    const int slight = feedforward <= BOUND * ledger->ripple && feedforward < SILENT * observed;
    const int silent = slight || ledger->largest == 0;
    if (silent)
        ledger->unaided = most(ledger->unaided, observed);
    if (silent || residual < least(COMPENSATED * observed, ledger->unaided))
        ledger->largest = most(ledger->largest, observed);
    const real start = mean_square(rc, ledger->start, NULL) + square(ledger->start[0]);
    new_plan(rc)->bound = BOUND * root(ledger->largest + start);
    return silent || residual < ledger->unaided;
}

/* Judge each order by the period that has just ended. */
static void review(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    rc_ledger_t *ledger = &rc->ledger;
    levels_t seen;
    seen.quiet = raise_bound(rc);
    for (int m = 0; m < RC_ORDERS; ++m) {
        rc_watch_t *watch = &ledger->watches[m];
        if (!work->excited[m])
            continue;
        int count = 0;
        for (int k = 0; k < HARMONICS; ++k) {
            if (tilt(m, k) > 0 && work->excited[k]) {
                work->powers[count] = tilt(m, k) * power(rc, RESIDUAL, k);
                ++count;
            }
        }
        seen.residual = power(rc, RESIDUAL, m);
        seen.applied = power(rc, DEPARTURE, m);
        seen.background = count > 1 ? median(work->powers, count) : 0;
#if RC_ADAPTIVE
        const real noise = ledger->orders[ANY_ENTANGLED ? FILTER_OF[m] : m].noise;
        const real most_noise = noise;
#else /* the paper's memory has no noise level, so a few neighbours must show it */
        const real noise = NARROW * seen.background;
        const real most_noise = NARROW * ranked(work->powers, count, count - 1);
#endif
        seen.limit = square(GROWTH * root(seen.residual) + NOISE_MARGIN * root(noise));
        seen.most_limit = square(GROWTH * root(seen.residual) + NOISE_MARGIN * root(most_noise));
        if (watch->wait > 0)
            count_down(rc, m, &seen);
        else if (is_over(watch, &seen, ledger->ripple, is_entangled(m) || work->covered < 1))
            switch_off(rc, m, &seen);
        for (int j = 0; watch->wait > 0 && j < RC_COLUMNS; ++j) {
            if (ORDER_OF[j / 2] != m)
                continue;
            new_plan(rc)->weights[j] = ledger->start[j];
            if (!RC_ADAPTIVE) /* the paper's memory forgets the order */
                ledger->estimate[j] = ledger->start[j];
        }
    }
}

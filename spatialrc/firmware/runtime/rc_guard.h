/* Part of rc_service.c: the divergence guard and the output bound, equations (20) and (21).
 *
 * An order whose residual is larger than it was without learning is switched off, which measures
 * that level again. If the residual then falls, and not for the first time, the guard trips, and
 * the order stays off for longer. "Off" means that the order has the weights it started from. */

/* Watch an order that is on, and return whether it must be switched off. */
static int is_over(rc_watch_t *watch, const real *seen, real background, real limit)
{
    const real residual = seen[OWN_RESIDUAL];
    if (residual < IMPROVED * watch->unaided)
        watch->standing = PROVEN;
    else if (residual > watch->unaided)
        watch->standing = DOUBTFUL;
    if (watch->suspect == 0 || --watch->suspect == 0)
        watch->alarms = 0;
    if (residual <= limit || (residual <= NARROW * background && seen[DEPARTURE] <= limit))
        watch->over = 0;
    else if (watch->over == 0 || square(GROWTH) * residual > watch->last)
        ++watch->over;
    watch->last = residual;
    return watch->over >= (residual > SEVERE * limit ? 1 : PATIENCE);
}

/* Count a period of order m, which is off. Trip if its residual falls once again. */
static void count_down(rc_t *rc, int m, real limit, int quiet)
{
    rc_watch_t *watch = &rc->ledger.watches[m];
    const real speed = rc->sums.top_speed;
    --watch->wait;
    if (!(watch->speed / SPEED_CHANGE < speed && speed < watch->speed * SPEED_CHANGE)) {
        watch->wait = watch->wait > 0;
    } else if (watch->alarms > 0 && !watch->held && limit < watch->last) {
        real *gain_variance = &rc->ledger.orders[RC_ADAPTIVE ? filter_of(m) : 0].gain_variance;
        watch->held = rc->tripped = 1;
        if (RC_ADAPTIVE && !OWN_GAIN[m])
            *gain_variance = CAUTION_AFTER_TRIP * (*gain_variance + 1) - 1;
    }
    if (watch->wait > 0)
        return;
    watch->limit = quiet ? limit : watch->limit;
    watch->held = 0;
    if (rc->work.u.seen[m][OWN_RESIDUAL] < watch->last) {
        watch->alarms = (uint8_t)(watch->alarms + (watch->alarms < MOST_ALARMS));
        watch->suspect = SUSPECT_PERIODS;
        watch->standing = DOUBTFUL;
    }
}

/* Raise the bound to the observed power, unless the feedforward may have caused it: (21). Return
 * whether the residual is no larger than it has been without feedforward. */
static int raise_bound(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    real observed = 0, ripple = 0, feedforward = 0, residual = 0;
    int suspected = 0; /* after an alarm, a large residual may be ringing */
    for (int m = 0; m < RC_ORDERS; ++m) {
        const real *seen = rc->work.u.seen[m];
        suspected |= ledger->watches[m].alarms > 0;
        observed += seen[DISTURBANCE];
        ripple += CYCLES[m] > 0 ? seen[DISTURBANCE] : 0;
        feedforward += seen[FEEDFORWARD];
        residual += seen[OWN_RESIDUAL];
    }
    if (rc->book.ripple == 0)
        rc->book.ripple = ripple;
    const int silent = rc->book.largest == 0 || (feedforward < SILENT * observed && !suspected);
    if (silent)
        rc->book.unaided = most(rc->book.unaided, observed);
    if (silent || residual < least(COMPENSATED * observed, rc->book.unaided))
        rc->book.largest = most(rc->book.largest, observed);
    const real start = mean_square(rc, ledger->start, NULL) + square(ledger->start[0]);
    new_plan(rc)->bound = BOUND * root(rc->book.largest + start);
    return silent || residual < rc->book.unaided;
}

/* Judge each order by the period that has just ended. */
static void review(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    const int quiet = raise_bound(rc); /* if not, a residual may be the leak of another order's */
    for (int m = 0; m < RC_ORDERS; ++m) {
        rc_watch_t *watch = &ledger->watches[m];
        rc_order_t *order = &ledger->orders[RC_ADAPTIVE ? filter_of(m) : 0];
        if (!rc->work.excited[m])
            continue;
        /* The paper's memory has no noise level, so a few neighbours must show it. */
        const real noise = RC_ADAPTIVE ? order->noise : NARROW * around(rc, m, OWN_RESIDUAL, 1);
        const real *seen = rc->work.u.seen[m], residual = seen[OWN_RESIDUAL];
        const real limit = square(GROWTH * root(residual) + NOISE_MARGIN * root(noise)); /* (20) */
        const int entangled = is_entangled(m) || rc->fit.covered < 1;
        const real material = entangled ? MATERIAL_IF_ENTANGLED : TUNING_MATERIAL;
        const real allowed = most(watch->limit, material * rc->book.ripple);
        if (watch->wait > 0) {
            count_down(rc, m, limit, quiet);
        } else if (seen[DEPARTURE] <= residual * (entangled ? SILENT : NEGLIGIBLE)) {
            if (quiet || watch->limit == 0)
                watch->limit = entangled ? most(watch->limit, limit) : limit;
            watch->unaided = residual;
            watch->standing = DOUBTFUL;
            watch->over = 0;
        } else if (is_over(watch, seen, around(rc, m, OWN_RESIDUAL, 0), allowed)) {
            watch->wait = TEST_PERIODS;
            for (int n = 0; n < watch->alarms; ++n)
                watch->wait = (uint16_t)(watch->wait * BACKOFF);
            watch->speed = rc->sums.top_speed;
            watch->over = 0;
            if (RC_ADAPTIVE && OWN_GAIN[m]) /* G may be what explains the residual */
                order->gain_variance = most(order->gain_variance, residual / seen[DEPARTURE]);
        }
    }
    for (int j = 0; j < RC_COLUMNS; ++j)
        if (ledger->watches[ORDER_OF[j / 2]].wait > 0) {
            new_plan(rc)->weights[j] = ledger->start[j];
            if (!RC_ADAPTIVE) /* the paper's memory forgets the order */
                ledger->estimate[j] = ledger->start[j];
        }
}

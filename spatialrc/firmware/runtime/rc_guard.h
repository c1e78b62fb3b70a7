/* Part of rc_service.c.
 *
 * The divergence guard, order by order, and the bound on the output.
 *
 * An order whose residual grew after its weights moved first stands still for a period. Then its
 * anchor, the last weights that did well, is played again. If the residual stays, the order is
 * cleared. If it falls, the order is held: briefly if that may have been chance, and otherwise
 * with a strike. Levels are the RMS residual of one period. */

static uint8_t one_more(uint8_t count) { return (uint8_t)(count + (count < 100)); }

/* Hold an order at its anchor, and lower the gain with which it is tried again. */
static void hold(rc_t *rc, rc_order_t *order, int strike)
{
    order->stage = HELD;
    order->u.speed = rc->sums.top_speed;
    order->wait = 1;
    order->most_gain = least(order->most_gain, TRIAL_RETRY_GAIN);
    if (strike) {
        order->most_gain = least(TRIAL_RETRY_GAIN * order->strayed / order->peak, order->most_gain);
        order->wait = (int32_t)TRIAL_WAIT << (order->strikes < 16 ? order->strikes : 16);
        order->hasty = 0;
        order->strikes = one_more(order->strikes);
        rc->tripped = 1;
    }
}

/* Return whether a probe drew a clear answer many times its size. */
static int resonates(const rc_order_t *order, const real *found)
{
    const int probed = order->most_gain < R(0.5) && order->played > SURVEY_PROVEN
                       && found[MOVED] > found[BACKGROUND] / 30;
    return probed
           && found[ANSWERED] > most(9 * found[BACKGROUND], square(TRIAL_RESONANT) * found[MOVED]);
}

/* Renew the anchor of an order that does well, and suspect one whose residual has grown. */
static void watch(rc_order_t *order, const real *found, real level, real limit, real noise)
{
    const real strayed = root(found[STRAYED]);
    const int suspect = order->stage == SUSPECT;
    const int near_by = level < TRIAL_MOST_LOOP * strayed || order->strikes > 0;
    const int blamed =
        suspect || (TRIAL_LEAST_LOOP * strayed <= level && near_by && order->stage != CLEARED);
    const int slides = magnitude(root(found[OBSERVED]) - root(found[EXPECTED])) < level / 4;
    const int severe = level > TRIAL_SEVERE * limit && order->played > 0;
    if (level <= most(root(found[ANCHORED]), 2 * noise) || !blamed) {
        order->stage = WATCHING;
        order->anchors = 1;
    } else if (level < limit || slides) { /* a ripple that slides keeps its size */
        order->stage = WATCHING;
    } else if (severe || (suspect && found[RESIDUAL] > TRIAL_CLEAR * found[AROUND])) {
        order->stage = ON_TRIAL;
        order->peak = level;
        order->strayed = strayed;
        order->wait = TRIAL_PATIENCE;
        order->hasty = suspect ? 0 : one_more(order->hasty);
        order->u.needed = most(found[STRAYED] / 2, R(0.75) * TRIAL_CLEAR * found[AROUND]);
    } else { /* a resonance may still be building up */
        order->stage = level > R(1.1) * order->level || !suspect ? SUSPECT : WATCHING;
    }
}

/* Hold an order whose residual falls with its anchor, and clear one whose residual stays. */
static void try_anchor(rc_t *rc, rc_order_t *order, const real *found, real level)
{
    if (found[CHANGE] >= order->u.needed) /* in a loop that diverges, the observation follows */
        order->u.needed = 0;
    order->peak = most(order->peak, level);
    if (level > order->peak / (TRIAL_GROWTH * TRIAL_SEVERE)) /* more than one wild period */
        order->hasty = 0;
    if (level < order->peak / TRIAL_GROWTH) {
        int strike = order->u.needed == 0 && order->hasty != 1;
        if (strike && order->played == 0 && !order->measured) { /* played noise can pass once */
            strike = 0;
            order->measured = 1;
        }
        hold(rc, order, strike);
        return;
    }
    order->wait -= level > R(0.98) * order->level; /* below that, a resonance is ringing down */
    if (order->wait <= 0)
        order->stage = CLEARED;
}

/* Release a held order when its time is up, but not while it still rings. */
static void wait_out(rc_t *rc, rc_order_t *order, real level, real limit)
{
    const real speed = rc->sums.top_speed;
    const int same =
        order->u.speed / TRIAL_SPEED_CHANGE < speed && speed < order->u.speed * TRIAL_SPEED_CHANGE;
    --order->wait;
    if ((order->wait <= 0 || !same) && (level < limit || order->wait < -TRIAL_WAIT)) {
        order->stage = WATCHING;
        order->anchors = 1;
    } else if (order->hasty && level > order->peak) { /* no glitch would still be growing */
        order->peak = level;
        hold(rc, order, 1);
    } else if (level > most(limit, order->peak / TRIAL_GROWTH) && order->strikes) {
        order->anchors = -1; /* it was only lucky */
    }
}

/* Take an order one step through its trial. */
static void judge(rc_t *rc, int m)
{
    rc_order_t *order = &rc->ledger.orders[m];
    real *found = rc->work.u.findings[m];
    order->anchors = 0;
    if (!order->excited)
        return;
    if (!TRACKS) { /* no weights are known to suit the next period, but those at the start */
        if (found[STRAYED] <= found[RESIDUAL] / 100)
            rc->ledger.unplayed[m] = most(rc->ledger.unplayed[m], found[RESIDUAL]);
        found[ANCHORED] = rc->ledger.unplayed[m];
        found[EXPECTED] = 0;
    }
    /* The noise of an order that has diverged before may be its own ringing. */
    const real noise = order->strikes ? 0 : root(order->played > 0 ? found[AROUND] : order->noise);
    const real level = root(found[RESIDUAL]);
    const real material = root(rc->ledger.seen) * (TRACKS ? TRIAL_MATERIAL : TRIAL_UNTRACKED);
    const real limit = most(TRIAL_GROWTH * root(found[ANCHORED]) + TRIAL_MARGIN * noise, material);
    if (order->stage == HELD) {
        wait_out(rc, order, level, limit);
    } else if (order->stage == ON_TRIAL) {
        try_anchor(rc, order, found, level);
    } else if (resonates(order, found) && level > material) {
        order->peak = level;
        order->strayed = root(found[MOVED]);
        order->hasty = one_more(order->hasty);
        hold(rc, order, order->hasty > 1);
    } else {
        watch(order, found, level, limit, noise);
    }
    order->learns = order->stage == WATCHING;
    order->level = level;
    if (!TRACKS)
        order->anchors = 0;
}

/* Raise the bound to what was observed, unless the output may be what caused it. */
static void bound(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    const int first = CYCLES[0] == 0 && HARMONICS > 1; /* order 0 is no ripple */
    real total = 0, ripple = 0, residual = 0, noise = 0, played = 0;
    int quiet = 1;
    for (int m = 0; m < RC_ORDERS; ++m) {
        const real *found = rc->work.u.findings[m];
        total += found[OBSERVED];
        ripple += m >= first && m < HARMONICS ? found[OBSERVED] : 0;
        residual += found[RESIDUAL];
        noise += ledger->orders[m].noise;
        played += order_size(rc, m, centred_gram, old_plan(rc)->weights, NULL);
        quiet &= ledger->orders[m].stage == WATCHING;
    }
    const int explained = residual < least(total / 4, ledger->unaided / 16 + 3 * noise);
    const int innocent = (played < total / 100 && quiet) || ledger->largest == 0;
    if (innocent) /* which a slow runaway cannot raise */
        ledger->unaided = most(ledger->unaided, total);
    if (explained || innocent) {
        ledger->seen = most(ledger->seen, ripple);
        ledger->largest = most(ledger->largest, total);
    }
    const real start = mean_square(rc, ledger->start, NULL) + square(ledger->start[0]);
    new_plan(rc)->bound = GUARD_BOUND * root(ledger->largest + start);
}

/* Judge each order by the period that just ended, and set whether it learns from it. */
static void review(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    for (int m = 0; m < RC_ORDERS; ++m)
        judge(rc, m);
    for (int m = 0; m < RC_ORDERS; ++m) /* a suspect's neighbours stand still, and show its noise */
        for (int k = m - SURVEY_NEIGHBOURS; k <= m + SURVEY_NEIGHBOURS; ++k)
            if (k >= 0 && k < RC_ORDERS && ledger->orders[m].stage == SUSPECT)
                ledger->orders[k].learns = 0;
    bound(rc);
    for (int m = 0; POOLED && m < RC_ORDERS; ++m) { /* fitted together, played or not */
        ledger->orders[m].learns = 1;
        ledger->orders[m].most_gain = 1;
    }
    for (int i = 0; i < rc->work.count; ++i) {
        const int j = rc->work.columns[i], anchors = ledger->orders[order_of(rc, i)].anchors;
        if (anchors > 0) {
            ledger->anchor[j] = old_plan(rc)->weights[j];
            ledger->anchor_residual[j] = ledger->latest[j] - ledger->tested[j];
        } else if (anchors < 0) {
            ledger->anchor[j] = ledger->start[j];
        }
    }
}

/* Play the anchors of the orders that are held or on trial. */
static void enforce(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    for (int i = 0; i < RC_LEARNING; ++i) {
        const int j = LEARNING[i], stage = ledger->orders[ORDER_OF[j / 2]].stage;
        if (stage == ON_TRIAL || stage == HELD)
            new_plan(rc)->weights[j] = ledger->anchor[j];
        if (stage == HELD && !POOLED)
            ledger->estimate[j] = ledger->anchor[j];
    }
}

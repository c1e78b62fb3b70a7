/* Part of rc_service.c.
 *
 * The adaptive memory: a Kalman filter per order, which learns only what repeats.
 *
 * A period counts for as much as it agrees with the last one, so a glitch or a load step counts
 * for nothing. Of each order, only as much is played as stands out from its own uncertainty. */

/* Measure the loop's gain from its answer to a clear step, and keep the order from overshooting. */
static void limit_gain(rc_order_t *order, const real *found)
{
    const int does_well = order->learns && (order->anchors || !TRACKS);
    if (found[MOVED] > most(9 * found[BACKGROUND], found[AROUND])) {
        const real along = (found[MOVED] + found[ANSWERED] - found[CHANGE]) / 2;
        real best = 1;
        if (found[ANSWERED] > found[MOVED]) /* or, if it points backwards, a harmless gain */
            best = most(along / found[ANSWERED], R(0.3) * root(found[MOVED] / found[ANSWERED]));
        const int as_modelled = found[CHANGE] < found[MOVED] / 4 && !order->strikes;
        order->measured = 1;
        order->most_gain = as_modelled ? best : least(best, 2 * order->most_gain);
    } else if (order->played > SURVEY_PROVEN && does_well && !order->strikes) {
        order->most_gain = least((order->measured ? R(1.05) : R(1.5)) * order->most_gain, 1);
    }
}

/* Update an order's variance, and return the weight of its past against this period. Set the
 * share of its surprise that may enter the trend in found[SPARE]. */
static real choose_gain(rc_t *rc, int m)
{
    rc_order_t *order = &rc->ledger.orders[m];
    real *found = rc->work.u.findings[m];
    if (!POOLED && m < HARMONICS && order->periods == 1) { /* models are poor at high frequency */
        const real cycles = most(CYCLES[m] * (rc->sums.top_speed / PERIOD), ADAPTIVE_TRUSTED);
        order->most_gain = most(square(ADAPTIVE_TRUSTED / cycles), ADAPTIVE_PROBE);
    }
    if (order->excited && PROBES[m])
        limit_gain(order, found);
    if (!order->excited || !order->learns)
        return ADAPTIVE_FROZEN;
    const real doubt = most(most(found[DOUBT], R(1e-4) * found[SURPRISE]), TINY);
    if (order->periods == 1) {
        order->variance = doubt;
        return rc->work.hold_back;
    }
    /* When two periods agree against the estimate, the estimate is what must be wrong. */
    const real agreement = (found[SURPRISE] + found[BEFORE] - found[CHANGE]) / 2;
    real variance = most(order->variance, ADAPTIVE_LEAST_GAIN * order->noise);
    variance = most(variance, agreement - ADAPTIVE_SIGNIFICANT * doubt);
    variance = most(variance, found[TREND] - 4 * order->noise / (2 * ADAPTIVE_TREND_PERIODS - 1));
    variance = most(variance, TINY);
    found[SPARE] = least(R(2.5) * root(order->noise / (found[SURPRISE] + TINY)), 1);
    order->variance = 1 / (1 / variance + rc->work.share / doubt);
    return clip(doubt / variance, most(LEAST_WEIGHT, rc->work.hold_back), ADAPTIVE_FROZEN);
}

/* Set the share of each order that is played, and the error of the maps. Return the mean square
 * of what is proven. */
static real choose_shares(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    real *sizes = rc->work.weight, mean = 0, proven = 0; /* the weights have been used */
    for (int m = 0; m < RC_ORDERS; ++m) {
        sizes[m] = order_size(rc, m, centred_gram, ledger->estimate, ledger->start);
        if (rc->work.hold_back > 0) { /* this period may not have shown all of an order */
            const real elsewhere = order_size(rc, m, past_gram, ledger->estimate, ledger->start);
            sizes[m] = most(sizes[m], rc->work.share * elsewhere);
        }
        mean += m < HARMONICS ? sizes[m] / HARMONICS : 0;
        proven += order_size(rc, m, centred_gram, ledger->start, NULL);
    }
    for (int m = 0; m < HARMONICS; ++m) {
        sizes[m] = POOLED ? mean : sizes[m];
        proven += most(sizes[m] - ADAPTIVE_SIGNIFICANT * ledger->orders[m].variance, 0);
    }
    ledger->remaining = 0;
    for (int m = 0; m < RC_ORDERS; ++m) {
        rc_order_t *order = &ledger->orders[m];
        if (order->excited && order->learns) {
            const real variance = most(order->variance, TINY);
            const real expected = most(sizes[m] - ADAPTIVE_SIGNIFICANT * variance, 0)
                                  + least(variance, ADAPTIVE_HARMLESS * proven);
            order->played = expected / (expected + variance);
            order->error = square(order->played) * variance
                           + square(1 - order->played) * most(sizes[m] - variance, 0);
        }
        ledger->remaining += m < HARMONICS ? order->error : 0;
    }
    return proven;
}

/* Move the estimate towards this period's observation, and choose what to play of it. */
static int learn(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    rc_ledger_t *ledger = &rc->ledger;
    real doubt = 0, noise = 0, explained = 0, missed = 0;
    for (int m = 0; m < RC_ORDERS; ++m) {
        const rc_order_t *order = &ledger->orders[m];
        const real *found = work->u.findings[m];
        work->weight[m] = choose_gain(rc, m);
        doubt += order->excited ? found[DOUBT] : 0;
        noise += order->excited ? order->noise : 0;
        explained += ADAPTIVE_EXPLAINED * found[OBSERVED] + ADAPTIVE_SIGNIFICANT * order->noise;
    }
    for (int m = 0; POOLED && m < RC_ORDERS; ++m) /* a resting term gives back what it took */
        if (work->weight[m] == ADAPTIVE_FROZEN)
            work->weight[m] = work->weight[HARMONICS - 1];
    for (int i = 0; i < work->count; ++i) {
        const int j = work->columns[i];
        const real surprise =
            (ledger->latest[j] - ledger->estimate[j]) * work->u.findings[order_of(rc, i)][SPARE];
        ledger->trend[j] += (surprise - ledger->trend[j]) / ADAPTIVE_TREND_PERIODS;
    }

    if (!solve_steps(rc, ledger->estimate, NULL)) /* which overwrites the findings */
        return 0;
    for (int i = 0; i < work->count; ++i)
        ledger->estimate[work->columns[i]] += work->change[i];

    const real proven = choose_shares(rc);
    ledger->doubted =
        noise > 0 && doubt > most(ADAPTIVE_REJECTED * noise, ADAPTIVE_HARMLESS * proven);
    if (ledger->doubted)
        count_up(&rc->rejected);
    for (int m = 0; RC_SCALED > 0 && m < RC_ORDERS; ++m)
        missed += order_size(rc, m, centred_gram, ledger->latest, ledger->estimate);
    if (missed < explained)
        trust_signals(rc);

    /* Where the gain is limited, the estimate waits for what is played, so that only one lags. */
    real *weights = new_plan(rc)->weights;
    for (int i = CARRIED; i < work->count; ++i) {
        const rc_order_t *order = &ledger->orders[order_of(rc, i)];
        const int j = work->columns[i];
        const real wanted =
            ledger->start[j] + order->played * (ledger->estimate[j] - ledger->start[j]);
        const real step = order->learns ? wanted - weights[j] : 0;
        weights[j] += order->most_gain * step;
        if (order->played > SURVEY_PROVEN)
            ledger->estimate[j] -= (1 - order->most_gain) * step;
    }
    return 1;
}

/* Fade from the old weights, at half the rate at which their change varies by itself. */
static void hand_over(rc_t *rc)
{
    rc_plan_t *plan = new_plan(rc);
    real total = 0, spread = 0;
    for (int j = 0; j < RC_WIDTH; ++j) {
        const real change = square(plan->weights[j] - old_plan(rc)->weights[j]);
        total += change;
        spread += change * square(FREQUENCY[j / 2] * PERIOD);
    }
    plan->blend_rate = most(total > 0 ? PI * root(spread / total) : 0, 4) / PERIOD;

    /* A constant that the feedback carries changes no other column. Taking it out of the
     * observations keeps a large load from using up the digits that the ripple needs. */
    if (CARRIED) {
        plan->level = rc->ledger.latest[0] - plan->weights[0];
        rc->ledger.latest[0] -= plan->level;
        rc->ledger.estimate[0] -= plan->level;
    }
}

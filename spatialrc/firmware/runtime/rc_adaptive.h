/* Part of rc_service.c: the adaptive memory, equations (6) to (20). Start at `learn`, below.
 *
 * This file has the vectors, and rc_order.h the scalars. Here m is a Kalman filter: that of one
 * order or term, or that of the lowest of the orders that share one. */

#define FIRST_APPLIED (CARRIED ? 1 : 0) /* of the columns that may learn */

/* Return the power of a signal in all the orders of filter m. */
static real pooled(rc_t *rc, signal_t signal, int m)
{
    if (!ANY_ENTANGLED)
        return power(rc, signal, m);
    real sum = 0;
    for (int k = 0; k < RC_ORDERS; ++k)
        if (FILTER_OF[k] == m)
            sum += power(rc, signal, k);
    return sum;
}

static int has_own_gain(int m) { return OWN_GAIN[m]; }

/* Return the next cosine column of filter m after column j, or -1. Begin with j = -1. */
static int next_harmonic(const rc_t *rc, int m, int j)
{
    for (int i = 0; i < rc->work.count; ++i) {
        const int column = rc->work.columns[i];
        if (column > j && column % 2 == 0 && filter_of(column) == m)
            return column;
    }
    return -1;
}

/* Note how the axis moved in the period that has just ended. */
static void note_motion(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    const real top = rc->sums.top_speed, low = rc->sums.low_speed;
    work->speed = (top + low) / 2;
    work->direction = rc->sums.speed < 0 ? -1 : 1;
    if (low < STOPPED * top)
        work->direction = 0;
    work->steady = low >= STEADY * top;
    work->repeated =
        work->steady && magnitude(work->speed - rc->ledger.steady_speed) < SAME_SPEED * work->speed;
    if (work->steady)
        rc->ledger.steady_speed = work->speed;
}

/* Return minus the residual that x predicts. The sums are of residuals against the weights. */
static complex_t unexpected(const rc_t *rc, int j)
{
    const complex_t u = applied(rc, j);
    return plus(times(gain(rc, j), minus(u, at(rc->ledger.estimate, j))),
                times(high_pass(rc, j), minus(at(old_plan(rc)->weights, j), u)));
}

/* Write what this period shows of filter m, and return u. Only an order with a gain of its own
 * needs u and the phasors, and that has one harmonic. */
static complex_t gather(rc_t *rc, int m, evidence_t *seen)
{
    const int j = next_harmonic(rc, m, -1);
    const real rms = CYCLES[m] > 0 ? root(R(0.5)) : 1;
    const complex_t u = applied(rc, j);
    seen->innovation = pooled(rc, INNOVATION, m);
    seen->before = pooled(rc, BEFORE, m);
    seen->change = pooled(rc, CHANGE, m);
    seen->trend = pooled(rc, TREND, m);
    seen->promised = pooled(rc, PROMISED, m);
    seen->observed = pooled(rc, OBSERVED, m);
    seen->residual = pooled(rc, RESIDUAL, m);
    seen->phasor = scaled(rms, at(rc->work.innovation, j));
    seen->step = scaled(has_own_gain(m) && rc->work.repeated ? rms : 0,
                        times(high_pass(rc, j), minus(u, rc->ledger.orders[m].centre)));
    if (rc->work.direction > 0) {
        seen->phasor.im = -seen->phasor.im;
        seen->step.im = -seen->step.im;
    }
    return u;
}

/* Write what the neighbours of filter m show, and their tilted powers of `signal` into `powers`. */
static void look_around(rc_t *rc, int m, signal_t signal, neighbours_t *around)
{
    rc_work_t *work = &rc->work;
    memset(around, 0, sizeof *around);
    for (int k = 0; k < HARMONICS; ++k) {
        const rc_order_t *neighbour = &rc->ledger.orders[k];
        const real factor = tilt(m, k);
        if (factor == 0 || !neighbour->excited)
            continue;
        work->powers[around->count] = factor * pooled(rc, signal, k);
        work->noises[around->count] = own_noise(neighbour);
        around->noise_sum += work->noises[around->count];
        around->change_sum += factor * neighbour->changes[0];
        ++around->count;
    }
    around->median_noise = median(work->noises, around->count);
    around->broadband = ranked(work->powers, around->count, around->count - 2);
}

/* Give filter m its variance after its first period: (12). An order waits for a second period,
 * unless the model is verified. A term does not, as the motion may not excite it again for long. */
static void start_filter(rc_t *rc, int m)
{
    rc_order_t *order = &rc->ledger.orders[m];
    order->variance = UNKNOWN;
    if (VERIFIED || !has_own_gain(m)) /* these need not earn their payoff */
        order->achieved = order->promised = 1;
    if (!(RC_ORDERS > HARMONICS && m >= HARMONICS) && !(VERIFIED && has_own_gain(m)))
        return;
    neighbours_t around;
    look_around(rc, m, RESIDUAL, &around);
    order->noise = median(rc->work.powers, around.count) / MEDIAN_POWER;
    if (around.count < 2) { /* all that the fit leaves is taken for white noise */
        const real per_sample = rc->work.per_sample;
        real left = rc->sums.power * per_sample - square(rc->sums.projection[0] * per_sample);
        for (int k = CYCLES[0] > 0 ? 0 : 1; k < RC_ORDERS; ++k)
            if (rc->ledger.orders[k].excited)
                left -= pooled(rc, RESIDUAL, k);
        order->noise = 2 * most(left, 0) * per_sample;
    }
    order->variance = order->noise * CLEAR_HARMONIC / SIGNIFICANT;
}

/* Take the excited filter m through (10) to (16). */
static void update_filter(rc_t *rc, int m, outcome_t *outcome)
{
    rc_work_t *work = &rc->work;
    rc_order_t *order = &rc->ledger.orders[m];
    const int own = has_own_gain(m);
    evidence_t seen;
    neighbours_t around;
    const complex_t u = gather(rc, m, &seen);
    if (order->periods == 0) {
        start_filter(rc, m);
        outcome->past_weight = work->past_weight[m];
    } else {
        look_around(rc, m, INNOVATION, &around);
        const real least_weight = most(LEAST_WEIGHT, work->past_weight[m]);
        update(order, &seen, &around, least_weight, work->steady || !own, outcome);
        if (own)
            measure_gain(order, &seen, outcome->variance, work->speed, work->steady);
        if (!(own && work->steady))
            outcome->lead = 0;
        order->variance /= 1 + work->share * order->variance / outcome->variance; /* (13) */
        if (own)
            order->variance += STILL_MOVING * outcome->moved;
    }
    const complex_t away = minus(u, order->centre);
    order->centre = plus(order->centre, scaled(1 / (1 + outcome->past_weight), away));
}

/* Update filter m, and express its vectors with the new loop gain: (16). Replace its part of
 * `before` with the residual that the Kalman step must explain, or fit. Return R. */
static real advance_filter(rc_t *rc, int m)
{
    rc_work_t *work = &rc->work;
    rc_ledger_t *ledger = &rc->ledger;
    rc_order_t *order = &ledger->orders[m];
    outcome_t outcome = {FROZEN, 0, 1, 0, 0, 0};
    const complex_t old_gain = acting(rc, order->loop_gain);
    if (order->excited)
        update_filter(rc, m, &outcome);
    work->past_weight[m] = outcome.past_weight;
    work->lead[m] = outcome.lead;

    const complex_t ratio = over(old_gain, acting(rc, order->loop_gain));
    for (int j = next_harmonic(rc, m, -1); j >= 0; j = next_harmonic(rc, m, j)) {
        const complex_t innovation = at(work->innovation, j), u = applied(rc, j);
        const complex_t offset = minus(at(ledger->estimate, j), order->centre);
        const complex_t change = signal_at(rc, CHANGE, j);
        complex_t step = scaled(1 / (1 + outcome.past_weight), innovation);
        if (is_held_back(rc)) { /* as the old gain predicted it */
            const complex_t gap = minus(u, at(ledger->estimate, j));
            const complex_t difference = minus(times(high_pass(rc, j), old_gain), gain(rc, j));
            step = plus(unexpected(rc, j), times(difference, gap));
        }
        store(work->before, j, step);
        add(ledger->estimate, j, times(minus(ratio, number(1, 0)), offset));
        store(ledger->latest, j, plus(u, times(ratio, minus(at(ledger->latest, j), u))));
        add(ledger->latest, j, over(change, gain(rc, j)));
        store(ledger->trend, j, scaled(outcome.trend_kept, times(ratio, at(ledger->trend, j))));
        add(ledger->trend, j, scaled(outcome.trend_weight, over(innovation, gain(rc, j))));
    }
    return outcome.variance;
}

/* Choose the new weights, (17) to (19), and note how well the map is known. `variance` is the sum
 * of R over the filters. */
static void choose_weights(rc_t *rc, real variance)
{
    rc_ledger_t *ledger = &rc->ledger;
    real *weights = new_plan(rc)->weights;
    real noise = 0, sizes = 0, map_size = 0, in_use = 0, misjudged = 0, unexplained = 0;
    ledger->remaining = 0;
    keep_weights(rc);
    for (int m = 0; m < RC_ORDERS; ++m) {
        rc_order_t *order = &ledger->orders[m];
        const real size = pooled(rc, SIZE, m), used = pooled(rc, IN_USE, m);
        if (order->excited) {
            choose_fraction(order, size);
            noise += order->noise;
            if (order->periods < NOISE_PERIODS)
                ++order->periods;
        }
        sizes += size;
        in_use += used;
        if (order->loop_gain.re < OFF_PHASE * root(norm(order->loop_gain)))
            misjudged += used;
        if (m < HARMONICS) {
            map_size += size;
            ledger->remaining += error_of(order, size);
            unexplained += pooled(rc, RESIDUAL, m) - 2 * order->noise;
        }
        const real kept = least(order->fraction * root(size) / root(used + TINY), 1);
        for (int i = FIRST_APPLIED; i < rc->work.count; ++i) {
            const int j = rc->work.columns[i];
            if (filter_of(j) != m)
                continue;
            const real ahead = ledger->estimate[j] + rc->work.lead[m] * ledger->trend[j];
            const real aim = order->fraction * (ahead - ledger->start[j]);
            const real from = kept * (weights[j] / ledger->overall - ledger->start[j]);
            weights[j] = ledger->start[j] + from + caution(order) * (aim - from);
        }
    }
    choose_overall(rc, misjudged > MISJUDGED * in_use);
    for (int i = FIRST_APPLIED; i < rc->work.count; ++i)
        weights[rc->work.columns[i]] *= ledger->overall;
    ledger->remaining += square(1 - ledger->overall) * map_size + most(unexplained, 0);
    ledger->doubted = noise > 0 && variance > most(REJECTED * noise, IMMATERIAL * sizes);
    if (ledger->doubted)
        count_up(&rc->rejected);
}

/* Trust the range of the scaling signals once the estimate explains a period. */
static void check_signals(rc_t *rc)
{
    real missed = 0, allowed = 0;
    for (int m = 0; m < RC_ORDERS; ++m) {
        missed += power(rc, MISSED, m);
        allowed += EXPLAINED_PERIOD * power(rc, LATEST, m);
        allowed += SIGNIFICANT * rc->ledger.orders[m].noise;
    }
    if (missed < allowed)
        trust_signals(rc);
}

/* Update the estimates and the weights, and leave the residual as it was before the high-pass.
 * Return 0 on an overflow. */
static int learn(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    rc_ledger_t *ledger = &rc->ledger;
    note_motion(rc);
    for (int j = 0; j < RC_COLUMNS; j += 2) { /* (7) */
        store(work->innovation, j, unexpected(rc, j));
        store(work->before, j, times(gain(rc, j), signal_at(rc, MISSED, j)));
    }
    fit(rc, work->innovation, 1);
    fit(rc, work->before, 0);

    for (int m = 0; m < RC_ORDERS; ++m) {
        ledger->orders[m].excited = 0;
        if (work->excited[m])
            ledger->orders[ANY_ENTANGLED ? FILTER_OF[m] : m].excited = 1;
    }
    for (int m = 0; m < RC_ORDERS; ++m) { /* (8) and (9), which the neighbours need */
        rc_order_t *order = &ledger->orders[m];
        evidence_t seen;
        if (!order->excited)
            continue;
        if (has_own_gain(m))
            follow_speed(order, CYCLES[m] * rc->sums.top_speed / PERIOD, work->speed, work->steady);
        gather(rc, m, &seen);
        if (order->periods > 0)
            record_change(order, &seen);
    }
    real variance = 0;
    for (int m = 0; m < RC_ORDERS; ++m)
        variance += advance_filter(rc, m);

    if (is_held_back(rc)) { /* (13), solved for all orders at once */
        for (int m = 0; ANY_ENTANGLED && m < RC_ORDERS; ++m)
            work->past_weight[m] = work->past_weight[FILTER_OF[m]];
        if (!factor_fit(rc))
            return 0;
        fit(rc, work->before, 1);
    }
    for (int m = 0; m < RC_ORDERS; ++m)
        for (int j = next_harmonic(rc, m, -1); j >= 0; j = next_harmonic(rc, m, j))
            add(ledger->estimate, j, over(at(work->before, j), gain(rc, j)));

    choose_weights(rc, variance);
    if (RC_SCALED > 0)
        check_signals(rc);
    for (int j = 0; j < RC_COLUMNS; j += 2)
        store(work->residual, j, over(at(work->residual, j), high_pass(rc, j)));
    return 1;
}

/* Set the state of the high-pass as if the new weights had always been applied: (3). That state
 * has stood still since the period closed, so it is corrected for that place. */
static void carry_high_pass(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    const int starts = rc->high_pass.corner == 0;
    real *features = work->before; /* which has served its purpose */
    rc_describe(rc->sums.place.count, rc->sums.place.part, features);
    rc->high_pass.corner = CORNER;
    work->direction = rc->sums.speed < 0 ? -1 : 1;
    work->steady = 1;
    for (int j = 0; j < SPLIT; j += 2) {
        const complex_t loop_gain = acting(rc, rc->ledger.orders[filter_of(j)].loop_gain);
        const complex_t change = between(old_plan(rc)->weights, new_plan(rc)->weights, j);
        complex_t shift = times(loop_gain, change);
        if (starts) /* from the residual that was fitted */
            shift = plus(shift, at(work->residual, j));
        if (FREQUENCY[j / 2] > 0)
            shift = minus(shift, times(high_pass(rc, j), shift));
        const complex_t wave = at(features, j % RC_WIDTH);
        const real value = wave.re * shift.re + wave.im * shift.im;
        rc->high_pass.slow += j < RC_WIDTH ? value : value * rc->sums.signals[j / RC_WIDTH - 1];
    }
    rc->high_pass.slow -= new_plan(rc)->level;
}

/* Prepare the bumpless transfer to the new weights: (20). */
static void hand_over(rc_t *rc)
{
    rc_plan_t *plan = new_plan(rc);
    real total = 0, spread = 0;
    for (int j = 0; j < RC_WIDTH; ++j) {
        const real change = square(plan->weights[j] - old_plan(rc)->weights[j]);
        total += change;
        spread += change * square(FREQUENCY[j / 2] * PERIOD);
    }
    const real typical = total > 0 ? root(spread / total) : 0; /* in cycles per period */
    plan->blend_rate = most(typical / BLEND_CYCLES, LEAST_BLEND_RATE) / PERIOD;
    const real distance = R(0.5) / plan->blend_rate + (RC_DEPTH - 1) * magnitude(rc->sums.speed);
    rc->ledger.lagging = least(distance / PERIOD, 1);

    /* A constant that the feedback carries changes no other column. Taking it out of the
     * observations keeps a large load from using up the digits that the ripple needs. */
    if (CARRIED) {
        plan->level = rc->work.residual[0];
        rc->ledger.estimate[0] = rc->ledger.latest[0] = plan->weights[0];
    }
    if (CORNER > 0)
        carry_high_pass(rc);
}

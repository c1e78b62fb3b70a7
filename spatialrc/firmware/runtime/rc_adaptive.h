/* Part of rc_service.c: the adaptive memory, equations (6) to (19). Start at `learn`, below.
 * Here m is a Kalman filter: that of one order or term, or of the lowest that share one. */

#define RECOUNT 10001 /* follows the largest count of periods, at the next place in `noises` */

/* Update the trend and G of order m, and keep the residuals that x and z stand for. */
static void update_gain(rc_t *rc, int m, real variance)
{
    rc_order_t *order = &rc->ledger.orders[m];
    const int j = 2 * LINE_OF[m];
    const real *seen = rc->work.u.seen[m];
    const complex_t x = at(rc->ledger.estimate, j), z = at(rc->ledger.latest, j);
    const complex_t u = at(applied(rc), j), before = loop_gain(rc, j);
    follow_trend(order, seen, minus(z, x));
    if (seen[STEP] > TINY) {
        const complex_t missed = times(minus(z, x), inverse(minus(u, order->centre)));
        const complex_t shown = acting(rc, times(before, minus(number(1, 0), missed)));
        measure_gain(order, seen, shown, variance, rc->fit.speed);
    }
    if (rc->fit.steady)
        choose_gain(order, seen);
    const complex_t after = loop_gain(rc, j), more = times(minus(before, after), inverse(after));
    store(rc->ledger.estimate, j, plus(x, times(more, minus(x, order->centre))));
    store(rc->ledger.latest, j, plus(z, times(more, minus(z, u))));
}

/* Update the variances, the loop gain and the weight of the past of filter m. Return R. */
static real update_filter(rc_t *rc, int m)
{
    rc_work_t *work = &rc->work;
    rc_order_t *order = &rc->ledger.orders[m];
    const real *seen = work->u.seen[m];
    const real others = around(rc, m, USUAL_NOISE, 0), broadband = around(rc, m, INNOVATION, 0);
    order->ringing = others > 0 ? clip(seen[USUAL_NOISE] / (RINGING * others), 1, MOST_RINGING) : 1;
    if (order->periods == 0) { /* (10): only the neighbours can show the noise */
        const real first = around(rc, m, RESIDUAL, 0);
        const int judged = first > 0 || m >= HARMONICS || (OWN_GAIN[m] && VERIFIED);
        order->variance = order->noise = most(first, seen[RESIDUAL] * (judged ? FIRST_NOISE : 1));
        return order->noise;
    }
    order->noise = most(seen[USUAL_NOISE], others); /* (10) */
    const int stands_out = seen[INNOVATION] > ISOLATED * most(broadband, order->noise);
    const int isolated = stands_out && broadband > 0 && rc->fit.steady;
    const real now = isolated ? broadband : most(seen[NOISE], around(rc, m, NOISE, 0));
    const real variance = most(order->noise, now) + TINY;
    const int fell = OWN_GAIN[m] && most(seen[OBSERVED], variance) < COLLAPSED * seen[EXPECTED];
    raise_variance(order, seen, variance, isolated || (fell && !rc->fit.steady));

    const real lightest = most(LEAST_WEIGHT, work->past_weight[m]);
    work->past_weight[m] = clip(variance / (order->variance + TINY), lightest, FROZEN);
    real jump = 0;
    if (OWN_GAIN[m]) {
        jump = seen[INNOVATION] - EXPLAINED * (order->gain_variance * seen[STEP] + order->noise);
        update_gain(rc, m, variance);
    }
    const real prior = order->variance, held = prior * square(lightest / (1 + lightest)); /* (15) */
    order->variance = prior / (1 + rc->fit.fraction * prior / variance);
    if (is_entangled(m))
        order->variance = most(order->variance, held);
    order->variance += STILL_MOVING * most(jump, 0) / square(1 + work->past_weight[m]);
    return variance;
}

/* Take each filter through (8) to (15), and note whether the period was a disturbed one. */
static void update_filters(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    for (int m = 0; m < RC_ORDERS; ++m) { /* first what the neighbours need */
        rc_order_t *order = &rc->ledger.orders[m];
        if (OWN_GAIN[m] && rc->fit.steady)
            work->u.seen[m][STEP] = norm(minus(at(applied(rc), 2 * LINE_OF[m]), order->centre)) / 2;
        if (work->informed[m] && OWN_GAIN[m])
            follow_speed(order, CYCLES[m] * rc->sums.top_speed / PERIOD, &rc->fit);
        if (work->informed[m] && order->periods > 0)
            record_noise(order, work->u.seen[m]);
    }
    real usual = 0, total = 0, size = 0;
    for (int m = 0; m < RC_ORDERS; ++m) {
        rc_order_t *order = &rc->ledger.orders[m];
        if (!work->informed[m]) {
            work->past_weight[m] = filter_of(m) == m ? FROZEN : work->past_weight[filter_of(m)];
            continue;
        }
        total += update_filter(rc, m);
        usual += order->noise;
        size += work->u.seen[m][EXPECTED];
        const complex_t u = at(applied(rc), 2 * LINE_OF[m]);
        order->centre = towards(order->centre, u, 1 / (1 + work->past_weight[m]));
        order->periods = (uint16_t)(order->periods < UINT16_MAX ? order->periods + 1 : RECOUNT);
    }
    rc->book.doubted = total > most(EXPLAINED * usual, IMMATERIAL * size);
    if (rc->book.doubted)
        count_up(&rc->rejected);
}

/* Set the factor on all orders: (17). If the model has `misjudged` them, it cannot lower that. */
static void choose_overall(rc_t *rc, int misjudged)
{
    const rc_powers_t *sums = &rc->sums.powers;
    const real kept = 1 - most(1 / BENEFIT_PERIODS, RECENT / ((real)rc->periods + RECENT));
    const real achieved = (sums->cross + sums->effect) / rc->book.overall;
    const real promised = sums->effect / square(rc->book.overall);
    const real without = most(sums->error + 2 * sums->cross + sums->effect, 0);
    const real weight = least(SWAMPED * promised / (without + TINY), 1);
    rc->book.promised = kept * rc->book.promised + weight * promised;
    rc->book.achieved = kept * rc->book.achieved + weight * achieved;
    if (misjudged || (is_held_back(rc) && rc->periods < SEPARATING))
        rc->book.achieved = rc->book.promised;
    rc->book.error = kept * rc->book.error + weight * without;
    const real prior = HARMLESS * rc->book.error + TINY;
    const real best = (rc->book.achieved + prior) / (rc->book.promised + prior);
    rc->book.overall = clip((best - NO_BENEFIT) / (FULL_BENEFIT - NO_BENEFIT), LEAST_OVERALL, 1);
}

/* Step the weights of filter m towards the significant part of x: (16) and (18). They were applied
 * with the factor `before`. Return the mean square error that is left. */
static real step_filter(rc_t *rc, int m, real before)
{
    const rc_ledger_t *ledger = &rc->ledger;
    const rc_order_t *order = &ledger->orders[m];
    const real *seen = rc->work.u.seen[m], gain = norm(order->loop_gain);
    const real size = most(seen[EXPECTED], rc->fit.fraction * seen[ELSEWHERE]);
    const real rings = (order->ringing - 1) * least(order->gain_variance, 1);
    const real variance = order->variance + rings * least(order->variance, order->noise);
    const real few = 1 + FEW_PERIODS / square(most(order->periods, 1));
    const real fraction = significance(size, few * variance);
    const real unit = root(2 * calm_noise(order) / gain); /* a standard deviation, as a weight */
    const real lead = unit * significance(norm(order->trend), LEAD_VARIANCE);
    const real unused = norm(minus(order->measured_gain, order->loop_gain));
    const real doubt = root(order->ringing) * order->gain_variance + unused;
    const int trusted = VERIFIED && order->gain_variance <= 1 + BASE_PRIOR;
    const real caution = !rc->work.informed[m] ? 0 : trusted ? 1 : gain / (gain + doubt);
    for (int i = CARRIED; i < rc->fit.count; ++i) {
        const int j = rc->work.columns[i];
        const real ahead = ledger->estimate[j] + lead * (j % 2 ? order->trend.im : order->trend.re);
        const real aim = ledger->start[j] + fraction * (ahead - ledger->start[j]);
        const real whole = old_plan(rc)->weights[j] / before;
        if (filter_of(order_of(rc, i)) == m)
            new_plan(rc)->weights[j] = rc->book.overall * (whole + caution * (aim - whole));
    }
    const real left_out = square(1 - fraction) * most(size - order->variance, 0);
    const real withheld = square(1 - rc->book.overall) * size;
    return (square(fraction) * order->variance + left_out) / gain + withheld;
}

/* Choose the new weights, note how well the map is known, and trust the range of the scaling
 * signals if x explains the period. */
static void choose_weights(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    const real before = rc->book.overall;
    real in_use = 0, misjudged = 0, unexplained = 0, repeating = 0;
    for (int m = 0; m < RC_ORDERS; ++m) {
        const rc_order_t *order = &ledger->orders[m];
        const real *seen = rc->work.u.seen[m], used = norm(order->loop_gain) * seen[DEPARTURE];
        in_use += used;
        misjudged += order->loop_gain.re < OFF_PHASE * root(norm(order->loop_gain)) ? used : 0;
        unexplained += seen[INNOVATION] - SIGNIFICANT * order->noise;
        unexplained -= EXPLAINED_PERIOD * seen[DISTURBANCE];
        repeating += m < HARMONICS ? seen[RESIDUAL] - 2 * order->noise : 0;
    }
    choose_overall(rc, misjudged > MISJUDGED * in_use);
    keep_weights(rc);
    rc->book.remaining = most(repeating, 0);
    for (int m = 0; m < RC_ORDERS; ++m)
        rc->book.remaining += step_filter(rc, m, before) * (real)(m < HARMONICS);
    if (RC_SCALED > 0 && unexplained < 0)
        trust_signals(rc);
}

/* Update the estimates and the weights. */
static void learn(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    real *x = rc->ledger.estimate, *z = rc->ledger.latest, *u = new_plan(rc)->weights;
    const real top = rc->sums.top_speed, low = rc->sums.low_speed, *w = old_plan(rc)->weights;
    rc->fit.speed = (top + low) / 2;
    rc->fit.steady = low >= STEADY * top;
    rc->fit.direction = low < STOPPED * top ? 0 : rc->sums.speed < 0 ? -1 : 1;
    for (int j = 0; j < RC_COLUMNS; ++j) { /* (6); the new plan has the weights that faded out */
        u[j] = w[j] + rc->book.lagging * (u[j] - w[j]);
        work->earlier[j] = z[j];
    }
    if (CARRIED) /* that constant is fitted anew in each period */
        x[0] = z[0] = u[0];

    prepare(rc);
    correct(rc, z);
    measure(rc);
    update_filters(rc);
    if (is_held_back(rc)) /* (15) for all orders at once */
        correct(rc, x);
    for (int j = 0; !is_held_back(rc) && j < RC_COLUMNS; ++j)
        x[j] += (z[j] - x[j]) / (1 + work->past_weight[ORDER_OF[j / 2]]);
    measure(rc);
    choose_weights(rc);
}

/* Prepare the bumpless transfer to the new weights, and carry the high-pass across it. */
static void hand_over(rc_t *rc)
{
    rc_plan_t *plan = new_plan(rc);
    const real *w = old_plan(rc)->weights;
    real power = TINY, moment = 0;
    for (int j = 0; j < RC_WIDTH; ++j) {
        power += square(plan->weights[j] - w[j]);
        moment += square((plan->weights[j] - w[j]) * FREQUENCY[j / 2] * PERIOD);
    }
    plan->blend_rate = most(root(moment / power), LEAST_BLEND_RATE) / PERIOD; /* (19) */
    const real distance = R(0.5) / plan->blend_rate + (RC_DEPTH - 1) * magnitude(rc->sums.speed);
    rc->book.lagging = least(distance / PERIOD, 1);

    /* (3): its state is set as if the new weights had always been applied. If it starts now, it
     * does so from the residual that was fitted. */
    const real *from = rc->high_pass.corner > 0 ? w : rc->ledger.latest;
    real *features = rc->work.earlier; /* which has served its purpose */
    rc_describe(rc->sums.place.count, rc->sums.place.part, features);
    rc->high_pass.corner = CORNER;
    for (int j = 0; CORNER > 0 && j < SPLIT; j += 2) {
        complex_t shift = times(loop_gain(rc, j), minus(at(from, j), at(plan->weights, j)));
        if (FREQUENCY[j / 2] > 0)
            shift = minus(shift, times(high_pass(rc, j, rc->sums.speed < 0 ? -1 : 1), shift));
        const complex_t wave = at(features, j % RC_WIDTH);
        const real value = wave.re * shift.re + wave.im * shift.im;
        rc->high_pass.slow += j < RC_WIDTH ? value : value * rc->sums.signals[j / RC_WIDTH - 1];
    }
    if (CARRIED) { /* taking the load out keeps it from using up the digits that the ripple needs */
        plan->level = CORNER > 0 ? rc->high_pass.slow : rc->ledger.latest[0] - w[0];
        rc->high_pass.slow = 0;
    }
}

/* Part of rc_service.c: the adaptive law for one order, equations (8) to (14).
 *
 * A period measures the order's residual r = G (x - u) + noise, where u is the feedforward that
 * was applied, x the one that would cancel the ripple, and G the loop gain. A Kalman filter
 * estimates x and G together. `seen` has the powers that this period shows: see rc_fit.h. */

/* Return the fraction of an estimate to use, from 0 to 1: the function s of the law. */
static real significance(real power, real variance)
{
    const real excess = power - SIGNIFICANT * variance;
    return excess > 0 ? excess / (excess + variance) : 0;
}

/* Set the variance of G before its first period, and raise it as the speed changes: (8). */
static void follow_speed(rc_order_t *order, real cycles, const rc_fit_t *fit)
{
    const real rise = VERIFIED ? 0 : square(square(cycles / MODEL_LIMIT));
    const real prior = least(BASE_PRIOR + rise, LARGEST_PRIOR);
    if (order->periods == 0) {
        order->gain_variance = prior;
        order->gain_speed = fit->speed;
    } else if (fit->steady) {
        const real away = SPEED_SENSITIVITY * (fit->speed / order->gain_speed - 1);
        order->gain_variance = most(order->gain_variance, (1 + prior) * least(square(away), 1));
    }
}

/* Whether the doubt about G explains the innovation. */
static int answers_step(const rc_order_t *order, const real *seen)
{
    return seen[INNOVATION] < EXPLAINED * order->gain_variance * seen[STEP];
}

/* Note the order's noise in this period, and the median of the last periods: (9). */
static void record_noise(rc_order_t *order, real *seen)
{
    const int count = order->periods < NOISE_PERIODS ? order->periods : NOISE_PERIODS;
    real *recent = order->noises;
    seen[NOISE] = least(seen[CHANGE] / 2, answers_step(order, seen) ? order->noise : seen[CHANGE]);
    recent[(order->periods - 1) % NOISE_PERIODS] = seen[NOISE];
    for (int i = 0; i < count; ++i) {
        int smaller = 0;
        for (int k = 0; k < count; ++k)
            smaller += recent[k] < recent[i];
        if (2 * smaller < count)
            seen[USUAL_NOISE] = most(seen[USUAL_NOISE], recent[i]);
    }
}

/* Return N, but no more than V implies, so that a series of glitches does not raise it. */
static real calm_noise(const rc_order_t *order)
{
    return least(order->noise, order->variance / FORGETTING);
}

/* Raise V to any evidence that the ripple has changed, in a period of this `variance`: (11). */
static void raise_variance(rc_order_t *order, const real *seen, real variance, int sudden)
{
    order->variance *= 1 + FORGETTING;
    if (answers_step(order, seen))
        return;
    const real common = (seen[INNOVATION] + seen[EARLIER] - seen[CHANGE]) / 2;
    const real agreed = common - AGREEMENT * variance;
    const real trend = norm(order->trend) - SIGNIFICANT * TREND_VARIANCE;
    const real changed = sudden ? seen[INNOVATION] : most(agreed, calm_noise(order) * trend);
    order->variance = most(order->variance, changed);
}

/* Move the trend towards the `innovation` z - x, in standard deviations and clipped: (12). */
static void follow_trend(rc_order_t *order, const real *seen, complex_t innovation)
{
    const real size = least(root(seen[INNOVATION] / (calm_noise(order) + TINY)), TREND_CLIP);
    const complex_t clipped = scaled(size / (root(norm(innovation)) + TINY), innovation);
    order->trend = towards(order->trend, clipped, 1 / TREND_PERIODS);
}

/* Move the measured gain towards the one that the step has `shown`, if that is clear: (13). */
static void measure_gain(rc_order_t *order, const real *seen, complex_t shown, real variance,
                         real speed)
{
    const real doubt = order->gain_variance * seen[STEP];
    if (norm(order->loop_gain) * seen[STEP] + doubt > CLEAR_STEP * order->variance) {
        const real kalman_gain = doubt / (doubt + order->variance + variance);
        order->measured_gain = towards(order->measured_gain, shown, kalman_gain);
        order->gain_speed += kalman_gain * (speed - order->gain_speed);
        order->gain_variance *= (order->variance + variance) / (doubt + order->variance + variance);
    }
}

/* Keep G at 1, unless the measurement contradicts that: (14). */
static void choose_gain(rc_order_t *order, const real *seen)
{
    const real deviation = norm(minus(order->measured_gain, number(1, 0)));
    order->growing = (uint8_t)(seen[RESIDUAL] > order->residual ? order->growing + 1 : 0);
    order->residual = seen[RESIDUAL];
    if (order->growing >= GROWING) {
        order->gain_variance = most(order->gain_variance, deviation);
        order->growing = 0;
    }
    const real used = significance(deviation, order->gain_variance);
    const complex_t gain = towards(number(1, 0), order->measured_gain, used);
    const real raise = most(SMALLEST_LOOP_GAIN / root(norm(gain) + TINY), 1);
    order->loop_gain = norm(gain) > TINY ? scaled(raise, gain) : number(SMALLEST_LOOP_GAIN, 0);
}

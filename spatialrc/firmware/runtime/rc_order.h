/* Part of rc_service.c: the adaptive law for one order, equations (8) to (19).
 *
 * A period measures the order's residual r = G (x - u) + noise, where u is the feedforward that
 * was applied, x the one that would cancel the ripple, and G the loop gain. A Kalman filter
 * estimates x and G together. Powers and variances are mean squares of the residual. */

/* What one period shows of one order: the powers of the signals, and two RMS phasors. */
typedef struct {
    real innovation, before, change, trend, promised, observed, residual;
    complex_t phasor; /* nu, as for forward motion */
    complex_t step;   /* delta likewise, or 0 if this period cannot measure G */
} evidence_t;

/* What the excited neighbours of one order show. Innovations and changes are tilted. */
typedef struct {
    int count;
    real noise_sum, change_sum, median_noise;
    real broadband; /* the second largest innovation, as one neighbour may be a harmonic itself */
} neighbours_t;

/* What one period does to one order. */
typedef struct {
    real past_weight;              /* R / V, which makes the Kalman gain 1 / (1 + past_weight) */
    real trend_weight, trend_kept; /* of nu and of the old trend, in the new trend */
    real lead;                     /* fraction of the trend that is added to x */
    real variance;                 /* R */
    real moved;                    /* power of a step of x that noise does not explain */
} outcome_t;

/* Return the fraction of an estimate to use, from 0 to 1: the function s of the law. */
static real significance(real size, real variance)
{
    const real excess = most(size - SIGNIFICANT * variance, 0);
    return excess / (excess + variance + TINY);
}

/* Return the factor that limits a signal of the power `size` to a few standard deviations. */
static real clipping(real size, real noise)
{
    return least(TREND_CLIP * root(noise / (size + TINY)), 1);
}

/* Set the variance of G before its first period, and raise it as the speed changes: (8). */
static void follow_speed(rc_order_t *order, real cycles, real speed, int steady)
{
    const real rise = VERIFIED ? 0 : square(square(cycles / MODEL_LIMIT));
    const real prior = least(BASE_PRIOR + rise, LARGEST_PRIOR);
    if (order->periods == 0) {
        order->gain_variance = prior;
        order->gain_speed = speed;
    } else if (steady) {
        const real away = least(SPEED_SENSITIVITY * magnitude(speed / order->gain_speed - 1), 1);
        order->gain_variance = most(order->gain_variance, (1 + prior) * square(away));
    }
}

/* Note the order's noise in this period: (9). */
static void record_change(rc_order_t *order, const evidence_t *seen)
{
    for (int n = NOISE_PERIODS - 1; n > 0; --n)
        order->changes[n] = order->changes[n - 1];
    order->changes[0] = least(seen->change / 2, seen->innovation);
    if (seen->innovation < EXPLAINED * order->gain_variance * norm(seen->step))
        order->changes[0] = least(order->changes[0], order->noise);
}

static real own_noise(const rc_order_t *order) { return median(order->changes, order->periods); }

/* Take a period after the first through (10) to (12), which leave the variance V before it. */
static void update(rc_order_t *order, const evidence_t *seen, const neighbours_t *around,
                   real least_weight, int steady, outcome_t *outcome)
{
    const real count = (real)(1 + around->count), own = own_noise(order);
    const real noise = most(own, (own + around->noise_sum) / count); /* (10) */
    real disturbed = most(order->changes[0], (order->changes[0] + around->change_sum) / count);
    real isolated = 0;
    if (around->count > 1) {
        if (steady)
            order->ringing = clip(own / (RINGING * around->median_noise + TINY), 1, MOST_RINGING);
        isolated = seen->innovation - ISOLATED * most(around->broadband, noise);
        if (isolated > 0)
            disturbed = around->broadband;
    }

    real variance = most(noise, disturbed); /* (11) */
    if (!steady) {
        const real size = norm(order->loop_gain);
        const real doubt = UNSTEADY_DOUBT * least(order->gain_variance / size, 1);
        const real turned = 2 - 2 * order->loop_gain.re / root(size); /* |G / |G| - 1|^2 */
        variance += (doubt + turned) * seen->residual;
    }
    variance = most(variance, LEAST_NOISE * seen->innovation + TINY);

    real prior = order->periods == 1 ? least(order->variance, variance) : order->variance;
    prior = most(prior, LEAST_GAIN * noise); /* (12) */
    const real step_doubt = order->gain_variance * norm(seen->step);
    const real trend_noise = noise / (2 * TREND_PERIODS - 1);
    const int answers_step = noise < step_doubt && seen->innovation < EXPLAINED * step_doubt;
    if (!answers_step) {
        const real common = (seen->innovation + seen->before - seen->change) / 2;
        const real agreed = common - SIGNIFICANT * variance;
        const real trend = least(seen->trend, square(TREND_CLIP) * noise);
        const real drift = trend - SIGNIFICANT * trend_noise;
        prior = most(prior, most(isolated, most(agreed, drift)) - step_doubt);
        if (!steady && most(seen->observed, variance) < COLLAPSED * seen->promised)
            prior = most(prior, seen->innovation - step_doubt);
    }

    order->noise = noise;
    order->variance = prior;
    const real unexplained = most(seen->innovation - EXPLAINED * (step_doubt + noise), 0);
    outcome->past_weight = clip(variance / (prior + TINY), least_weight, FROZEN);
    outcome->trend_weight = clipping(seen->innovation, noise) / TREND_PERIODS;
    outcome->trend_kept = clipping(seen->trend, noise) * (1 - 1 / TREND_PERIODS);
    outcome->lead = significance(seen->trend, trend_noise);
    outcome->variance = variance;
    outcome->moved = unexplained / square(1 + outcome->past_weight);
}

/* Return the factor, from 0 to 1, for how well x has predicted new periods: (15). */
static real payoff(const rc_order_t *order)
{
    const real ratio = order->achieved / (order->promised + PAYOFF_PRIOR);
    return clip((ratio - NO_PAYOFF) / (FULL_PAYOFF - NO_PAYOFF), 0, 1);
}

/* Update the loop gain and the payoff, from a period with this `variance`: (14) to (16). */
static void measure_gain(rc_order_t *order, const evidence_t *seen, real variance, real speed,
                         int steady)
{
    real step_doubt = 0;
    const real effect = (norm(order->loop_gain) + order->gain_variance) * norm(seen->step);
    if (effect > most(CLEAR_STEP * order->variance, square(LEAST_STEP) * seen->promised)) {
        step_doubt = order->gain_variance * norm(seen->step); /* (14) */
        const real total = step_doubt + order->variance + variance;
        const complex_t unused = minus(order->measured_gain, order->loop_gain);
        const complex_t missed = plus(seen->phasor, times(unused, seen->step));
        const complex_t correction = scaled(step_doubt / total, over(missed, seen->step));
        order->measured_gain = minus(order->measured_gain, correction);
        order->gain_variance *= (order->variance + variance) / total;
        order->gain_speed += step_doubt / total * (speed - order->gain_speed);
    }

    real weight = least((EXPLAINED * order->noise + seen->promised) / variance, 1); /* (15) */
    weight /= 1 + EXPLAINED * least(step_doubt, seen->innovation) / (variance + seen->promised);
    weight *= least(seen->observed / (seen->promised + TINY), 1);
    weight /= seen->promised + order->noise + TINY;
    const real removed = most(seen->observed - seen->innovation, -seen->promised);
    order->achieved = (1 - 1 / PAYOFF_PERIODS) * order->achieved + weight * removed;
    order->promised = (1 - 1 / PAYOFF_PERIODS) * order->promised + weight * seen->promised;

    const complex_t deviation = minus(order->measured_gain, number(1, 0)); /* (16) */
    if (steady) {
        const int count = seen->residual > EXPLAINED * order->noise ? CLEAR_GROWTH : 1;
        order->growing = (uint8_t)(seen->residual > order->residual ? order->growing + count : 0);
        order->residual = seen->residual;
        if (order->growing >= GROWING || payoff(order) == 0) {
            order->gain_variance = most(order->gain_variance, norm(deviation));
            order->growing = 0;
        }
    }
    const real used = significance(norm(deviation), order->gain_variance);
    order->loop_gain = number(1 + used * deviation.re, used * deviation.im);
    const real size = root(norm(order->loop_gain));
    if (size == 0)
        order->loop_gain.re = SMALLEST_LOOP_GAIN;
    else if (size < SMALLEST_LOOP_GAIN)
        order->loop_gain = scaled(SMALLEST_LOOP_GAIN / size, order->loop_gain);
}

/* Set the fraction of x to aim at, from the power `size` of x: (17). */
static void choose_fraction(rc_order_t *order, real size)
{
    const real ringing = (order->ringing - 1) * least(order->gain_variance, 1)
                         * least(order->variance, order->noise);
    order->fraction = significance(size, order->variance + ringing) * payoff(order);
}

/* Return the mean square error of that fraction of x. */
static real error_of(const rc_order_t *order, real size)
{
    if (order->variance >= UNKNOWN)
        return size;
    const real left_out = square(1 - order->fraction) * most(size - order->variance, 0);
    return (square(order->fraction) * order->variance + left_out) / norm(order->loop_gain);
}

/* Return the fraction of the way to its aim that the next step goes: (19). */
static real caution(const rc_order_t *order)
{
    if (VERIFIED && order->gain_variance <= 1 + BASE_PRIOR)
        return 1;
    const real unused = norm(minus(order->measured_gain, order->loop_gain));
    const real size = norm(order->loop_gain);
    return size / (size + root(order->ringing) * order->gain_variance + unused);
}

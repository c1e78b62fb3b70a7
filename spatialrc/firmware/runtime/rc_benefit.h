/* Part of rc_service.c: what learning does to the error, from the sums of equation (4). */

/* Add the period's sums to the present block of periods. The status reports on the last two. */
static void record_errors(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    if (ledger->block >= rc->periods / BLOCK_GROWTH || ledger->block >= LONGEST_BLOCK) {
        ledger->earlier = ledger->present;
        memset(&ledger->present, 0, sizeof ledger->present);
        ledger->block = 0;
    }
    ledger->present.error += rc->sums.powers.error;
    ledger->present.cross += rc->sums.powers.cross;
    ledger->present.effect += rc->sums.powers.effect;
    ++ledger->block;
}

#if RC_ADAPTIVE
/* Set the factor on all orders: (18). If the model has `misjudged` them, it cannot lower that. */
static void choose_overall(rc_t *rc, int misjudged)
{
    rc_ledger_t *ledger = &rc->ledger;
    const rc_powers_t *sums = &rc->sums.powers;
    const real kept = 1 - most(1 / BENEFIT_PERIODS, RECENT / ((real)rc->periods + RECENT));
    const real achieved = (sums->cross + sums->effect) / ledger->overall;
    const real promised = sums->effect / square(ledger->overall);
    const real without = most(sums->error + 2 * sums->cross + sums->effect, 0);
    const real ratio = without / (promised + TINY);
    const real weight = least(least(ratio, 1), SWAMPED / (ratio + TINY));
    ledger->promised = kept * ledger->promised + weight * promised;
    ledger->achieved = kept * ledger->achieved + weight * achieved;
    if (misjudged || (ANY_ENTANGLED && rc->periods < SEPARATING))
        ledger->achieved = ledger->promised;
    ledger->error = kept * ledger->error + weight * without;
    const real prior = HARMLESS * ledger->error + TINY;
    const real best = (ledger->achieved + prior) / (ledger->promised + prior);
    ledger->overall = clip((best - NO_BENEFIT) / (FULL_BENEFIT - NO_BENEFIT), LEAST_OVERALL, 1);
}

/* Return the power gain of the filter of (4) at `angle` rad per sample, by a series for z. */
static real effect_gain(real angle)
{
    const complex_t delta = number(-square(angle) / 2, angle * (1 - square(angle) / 6));
    complex_t numerator = number(EFFECT_DIRECT, 0), denominator = number(1, 0);
    for (int i = RC_EFFECT_STATES - 1; i >= 0; --i) {
        numerator = times(numerator, delta);
        numerator.re += EFFECT[i][0] + EFFECT_DIRECT * EFFECT[i][1];
        denominator = times(denominator, delta);
        denominator.re += EFFECT[i][1];
    }
    return norm(numerator) / (norm(denominator) + TINY);
}
#endif

/* Return the recent RMS error without learning, divided by that with it. See rc.h. */
static real benefit(const rc_t *rc)
{
    const rc_ledger_t *ledger = &rc->ledger;
    real total = TINY, in_phase = TINY, power_gain = TINY; /* sums of 1, Re G and |G|^2 */
#if RC_ADAPTIVE
    for (int j = 0; ANY_OWN_GAIN && j < RC_WIDTH; ++j) {
        const complex_t loop_gain = ledger->orders[ORDER_OF[j / 2]].loop_gain;
        const real angle = least(2 * PI * FREQUENCY[j / 2] * ledger->steady_speed, 1);
        const real part = effect_gain(angle) * square(old_plan(rc)->weights[j]);
        total += part;
        in_phase += part * loop_gain.re / GAIN;
        power_gain += part * norm(loop_gain) / square(GAIN);
    }
#endif
    const real error = ledger->earlier.error + ledger->present.error;
    const real cross = in_phase / total * (ledger->earlier.cross + ledger->present.cross);
    const real effect = power_gain / total * (ledger->earlier.effect + ledger->present.effect);
    return error > 0 ? root(most(error + 2 * cross + effect, 0)) / root(error) : 1;
}

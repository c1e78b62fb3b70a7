/* Part of rc_service.c: the benefit that the status reports, from the sums of equation (4). */

/* Add the period's sums to the present block of periods. The status reports on the last two. */
static void record_errors(rc_t *rc)
{
    if (rc->book.block >= rc->periods / BLOCK_GROWTH || rc->book.block >= LONGEST_BLOCK) {
        rc->book.earlier = rc->book.present;
        memset(&rc->book.present, 0, sizeof rc->book.present);
        rc->book.block = 0;
    }
    rc->book.present.error += rc->sums.powers.error;
    rc->book.present.cross += rc->sums.powers.cross;
    rc->book.present.effect += rc->sums.powers.effect;
    ++rc->book.block;
}

#if RC_ADAPTIVE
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
    real total = TINY, in_phase = TINY, power_gain = TINY; /* sums of 1, Re G and |G|^2 */
#if RC_ADAPTIVE
    for (int j = 0; ANY_OWN_GAIN && j < RC_WIDTH; ++j) {
        const complex_t loop_gain = rc->ledger.orders[ORDER_OF[j / 2]].loop_gain;
        const real angle = least(2 * PI * FREQUENCY[j / 2] * rc->fit.speed, 1);
        const real part = effect_gain(angle) * square(old_plan(rc)->weights[j]);
        total += part;
        in_phase += part * loop_gain.re / GAIN;
        power_gain += part * norm(loop_gain) / square(GAIN);
    }
#endif
    const real error = rc->book.earlier.error + rc->book.present.error;
    const real cross = in_phase / total * (rc->book.earlier.cross + rc->book.present.cross);
    const real effect = power_gain / total * (rc->book.earlier.effect + rc->book.present.effect);
    return error > 0 ? root(most(error + 2 * cross + effect, 0)) / root(error) : 1;
}

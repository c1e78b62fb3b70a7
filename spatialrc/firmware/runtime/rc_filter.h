/* Part of rc_step.c: the learning filter, and the filters of the reference and the effect. */

#define TAPS_AT_ONCE 5 /* of a delay line, which become straight code */

/* Shift `count` states of a delay line, into which `passed` enters. Add their output to `sum`. */
INLINE real delay(const pair_t *weights, int count, real *state, real value, real *passed, real sum)
{
    UNROLL(TAPS_AT_ONCE)
    for (int i = 0; i < count; ++i) {
        const real delayed = state[i];
        sum = mul_add(weights[i][1], delayed, sum);
        state[i] = mul_add(weights[i][0], value, *passed);
        *passed = delayed;
    }
    return sum;
}

/* Step a filter with `order` states, and return its output. The last `delays` states form a
 * delay line. The `entries` give the other states and then the output, which `next` has room for.
 */
INLINE real advance(const entry_t *entries, int count, int order, int delays, real *state,
                    real value, real *next)
{
    const int others = order - delays;
    const int straight = count <= ENTRIES_AT_ONCE; /* code, in which tests of entries are free */
    UNROLL(ENTRIES_AT_ONCE)
    for (int i = 0; i <= others; ++i)
        next[i] = 0;
    UNROLL(ENTRIES_AT_ONCE)
    for (int i = 0; i < count; ++i) {
        const entry_t entry = entries[i];
        const real source = entry.column < order ? state[entry.column] : value;
        real *sum = &next[entry.row];
        if (straight && (i == 0 || entries[i - 1].row != entry.row)) /* the first of its row */
            *sum = entry.value * source;
        else if (straight && entry.value == 1)
            *sum += source;
        else
            *sum = mul_add(entry.value, source, *sum);
    }
    real result = next[others];
    real passed = delays > 0 ? state[others - 1] : 0;
    int at = 0;
    for (; at + TAPS_AT_ONCE <= delays; at += TAPS_AT_ONCE)
        result = delay(DELAYS + at, TAPS_AT_ONCE, state + others + at, value, &passed, result);
    result = delay(DELAYS + at, delays % TAPS_AT_ONCE, state + others + at, value, &passed, result);
    UNROLL(ENTRIES_AT_ONCE)
    for (int i = 0; i < others; ++i)
        state[i] = next[i];
    return result;
}

/* Return L e, without the error that the nominal loop makes of the reference by design.
 * Clear `valid` if the inputs are not. An invalid error is replaced by the last valid one. */
INLINE real filter_error(rc_head_t *s, const rc_input_t *in, int *valid)
{
    real error = in->e;
    real next[RC_FILTER_STATES - DELAY_COUNT + 1];
    int known = s->measured && usable(in->e);
#if REFERENCE
    real increment = 0;
    real lags[RC_REFERENCE_STATES + 1];
    if (!in->disable && usable(in->r) && usable(rc_increment(in))) {
        increment = (s->referenced ? in->r - s->reference : 0) + rc_increment(in);
        s->reference = in->r;
        s->referenced = 1;
    } else {
        known = 0;
    }
    error -= advance(REFERENCE_FILTER, REFERENCE_ENTRIES, RC_REFERENCE_STATES, 0,
                     s->reference_filter, increment, lags)
             + STATIC_LAG * s->reference;
#endif
    if (known)
        s->error = error;
    else
        *valid = 0;
    /* A pole at 1 is kept apart, as rounding could move it outside the unit circle. */
    const real filtered =
        s->integral
        + advance(FILTER, FILTER_ENTRIES, RC_FILTER_STATES, DELAY_COUNT, s->filter, s->error, next);
    s->integral = mul_add(INTEGRAL_GAIN, s->error, s->integral);
    if (usable(filtered))
        return filtered;
    memset(s->filter, 0, sizeof s->filter);
    memset(s->reference_filter, 0, sizeof s->reference_filter);
    s->integral = s->error = 0;
    *valid = 0;
    return 0;
}

/* Return d, the effect of the feedforward on the error at the sample in the present slot: (4). */
INLINE real filter_effect(rc_head_t *s)
{
    const int slot = s->slot - EFFECT_DELAY;
    const real f = s->history[EFFECT_DELAY > 0 && slot < 0 ? slot + RC_DEPTH : slot].applied;
    real *x = s->effect_filter;
    real effect = EFFECT_DIRECT * f, increment = f;
    UNROLL(4)
    for (int i = 0; i < RC_EFFECT_STATES; ++i) {
        effect = mul_add(EFFECT[i][0], x[i], effect);
        increment = mul_add(-EFFECT[i][1], x[i], increment);
        x[i] += i + 1 < RC_EFFECT_STATES ? x[i + 1] : increment;
    }
    return effect;
}

/* Part of rc_step.c: the learning filter, and the filters of the reference and the effect. */

/* Shift `count` states of a delay line, into which `passed` enters. Add their output to `sum`. */
INLINE real delay(const pair_t *weights, int count, real *state, real value, real *passed, real sum)
{
    UNROLL(4)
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
    UNROLL(ENTRIES_AT_ONCE)
    for (int i = 0; i <= others; ++i)
        next[i] = R(-0.0); /* which, unlike 0, the compiler may leave out of a sum */
    UNROLL(ENTRIES_AT_ONCE)
    for (int i = 0; i < count; ++i) {
        const entry_t entry = entries[i];
        const real source = entry.column < order ? state[entry.column] : value;
        const int copied = count <= ENTRIES_AT_ONCE && entry.value == 1;
        next[entry.row] =
            copied ? source + next[entry.row] : mul_add(entry.value, source, next[entry.row]);
    }
    real result = next[others];
    real passed = delays > 0 ? state[others - 1] : 0;
    int at = 0;
    for (; at + 4 <= delays; at += 4) /* in blocks that become straight code */
        result = delay(DELAYS + at, 4, state + others + at, value, &passed, result);
    result = delay(DELAYS + at, delays % 4, state + others + at, value, &passed, result);
    UNROLL(ENTRIES_AT_ONCE)
    for (int i = 0; i < others; ++i)
        state[i] = next[i];
    return result;
}

/* Return L e, without the error that the nominal loop makes of the reference by design.
 * Clear `valid` if the inputs are not. An invalid error is replaced by the last valid one, or by
 * zero while the output is suspended, so that the filter's integrator does not wind up. */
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
    if (s->suspended)
        s->error = 0;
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

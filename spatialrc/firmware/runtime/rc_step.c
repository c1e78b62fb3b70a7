/* The law, sample by sample: all that runs in the control interrupt. Start at rc_step, below.
 * Every loop has a bound that is fixed by the design. */
#include "rc_private.h"

#include "rc_motion.h"
#include "rc_features.h"
#include "rc_filter.h"

#define TAPER 8 /* samples; see collect */
#define POOLED_CYCLES R(1e-3) /* samples this close, at the highest order, share their features */

/* Return the features of the sample in the present slot. */
INLINE real *features_of(rc_t *rc) { return rc->features[RC_SLOTS > 1 ? rc->head.slot : 0]; }

/* Return the feedforward at `place`: (1). */
INLINE real feedforward(rc_t *rc, rc_place_t place, const real *factors)
{
    rc_head_t *s = &rc->head;
    const rc_plan_t *plan = rc->plans + s->live;
    real *features = features_of(rc);
    rc_describe(place.count, place.part, features);
    for (int i = 0; i < RC_SCALED; ++i)
        scale(features, i, clip(factors[i], plan->trusted[i][0], plan->trusted[i][1]));
    for (int i = RC_SCALED; i < RC_FACTORS; ++i)
        scale(features, i, factors[i]);

    const real speed = magnitude(s->speed);
    real f = evaluate(features, plan->weights, speed);
    /* The other plan is read only until it has faded out, as rc_service then writes to it. */
    if (RC_ADAPTIVE && s->blend > 0) /* bumpless transfer */
        f = mul_add(s->blend, evaluate(features, rc->plans[s->live ^ 1u].weights, speed) - f, f);
    real bound = plan->bound;
    if (FADE_SAMPLES == 0 && s->suspended)
        return 0;
    if ((int32_t)s->ramp < FADE_SAMPLES) {
        f *= (real)s->ramp / FADE;
        bound *= (real)s->ramp / FADE;
    }
    return saturate(f, least(bound, s->limit));
}

/* Count the samples until the learning filter has forgotten those that were not `trusted`. */
INLINE void skip(rc_head_t *s, int trusted)
{
    if (trusted) {
        if (s->blind > 0)
            --s->blind;
    } else if (s->blind < HOLDOFF) {
        s->blind = HOLDOFF;
    } else if (s->blind < MAX_HOLDOFF) {
        ++s->blind;
    }
}

/* Add `count` features, from the column `first` on, to the sums of one of the ROWS: times by[0] to
 * that of its cosine, and times by[1] to that of its sine. The last of the ROWS spans all columns
 * that learn, so it also adds them, times by[2], to the projection. */
INLINE void add_columns(rc_sums_t *sums, int row, const real *by, const real *features, int first,
                        int count)
{
    real *by_cos = sums->gram + ROWS[row].start, *by_sin = by_cos + 2 * ROWS[row].harmonic + 2;
    UNROLL(COLUMNS_AT_ONCE)
    for (int k = 0; k < count; ++k) {
        const int j = first + k;
        by_cos[j] = mul_add(by[0], features[j], by_cos[j]);
        by_sin[j] = mul_add(by[1], features[j], by_sin[j]);
        if (row == ROW_COUNT - 1)
            sums->projection[j] = mul_add(by[2], features[j], sums->projection[j]);
    }
}

/* Add a sample of this `weight` to the Gram sums, and `value` times it to the projection. */
NOT_INLINED static void add_sample(rc_sums_t *RESTRICT sums, const real *RESTRICT features,
                                   real weight, real value)
{
    sums->gram[0] += weight;
    UNROLL(4)
    for (int i = 0; i < ROW_COUNT; ++i) {
        const int last = 2 * ROWS[i].harmonic, rest = last % COLUMNS_AT_ONCE;
        const real by[3] = {weight * features[last], weight * features[last + 1], value};
        add_columns(sums, i, by, features, 0, 1); /* the feature of column 1 is always 0 */
        add_columns(sums, i, by, features, 2, rest);
        for (int j = 2 + rest; j < last + 2; j += COLUMNS_AT_ONCE)
            add_columns(sums, i, by, features, j, COLUMNS_AT_ONCE);
    }
}

/* Return which of `bins` over a cycle contains a count. */
INLINE uint32_t bin_of(const rate_t *rate, uint32_t origin, uint64_t count, uint32_t bins)
{
    const uint32_t turns = (uint32_t)(phase(rate, count, 0) >> (32 - PHASE_SHIFT));
    const uint32_t offset = (uint32_t)(BIN_OFFSET * R(4294967296.0)) / bins;
    return (uint32_t)(((uint64_t)(uint32_t)(turns - origin + offset) * bins) >> 32);
}

/* Note where the axis has been, and the residual there. */
INLINE void visit(rc_t *rc, const rc_past_t *then, real residual)
{
    if (!RC_ADAPTIVE && RC_COLUMNS > SPLIT) /* nothing else uses the sum */
        rc->sums.power += then->weight * residual * residual;
    UNROLL(2)
    for (int i = 0; i < RING_COUNT; ++i) {
        const ring_t *ring = &RINGS[i];
        const uint32_t bins = 32u * (uint32_t)ring->words;
        const uint32_t bin = bin_of(&ring->rate, ring->origin, then->count, bins);
        set_bit(rc->sums.visited + ring->first, (int)bin);
    }
}

/* Return `residual` without slow loads, by a filter over distance: (3). */
INLINE real high_pass(rc_t *rc, const rc_past_t *then, real residual, real taper)
{
    if (CORNER == 0)
        return residual;
    const real distance = rc->high_pass.corner * then->speed * STRIDE * taper;
    const real fast = (residual - rc->high_pass.slow) / mul_add(distance, R(0.5), 1);
    rc->high_pass.slow = mul_add(distance, fast, rc->high_pass.slow);
    if (!CARRIED)
        rc->sums.slow_sum = mul_add(then->weight, residual - fast, rc->sums.slow_sum);
    return fast;
}

/* Add the products of the `error` and the `effect` of the feedforward to their sums. */
INLINE void add_powers(rc_powers_t *sums, real error, real effect)
{
    sums->error = mul_add(error, error, sums->error);
    sums->cross = mul_add(error, effect, sums->cross);
    sums->effect = mul_add(effect, effect, sums->effect);
}

/* Add the `observation` of the oldest sample that is kept to the memory. */
INLINE void add_observation(rc_t *rc, real observation, real taper)
{
    rc_head_t *s = &rc->head;
    const rc_past_t *then = s->history + s->slot;
    real *features = features_of(rc);
    if (RC_SLOTS < RC_DEPTH)
        rc_describe(then->count, 0, features);
    for (int i = 0; i < RC_FACTORS; ++i)
        scale(features, i, s->factors[s->slot * RC_FACTORS + i]);
    const real predicted = evaluate(features, rc->plans[s->live].weights, then->speed);
    const real residual = high_pass(rc, then, observation - predicted, taper); /* (2) */
    visit(rc, then, residual);

    /* In a very long period one sample would be lost in the rounding of the sums. Neighbours
     * that are at nearly the same phase are then added together. */
    const real weight = s->pooled_weight + then->weight;
    const real value = mul_add(then->weight, residual, s->pooled_value);
    if (weight < RESOLUTION * rc->sums.gram[0]) {
        s->pooled_weight = weight;
        s->pooled_value = value;
        s->pooled_travel += then->speed;
        if (s->pooled_travel * HIGHEST < POOLED_CYCLES)
            return;
    }
    add_sample(&rc->sums, features, weight, value);
    s->pooled_weight = s->pooled_value = s->pooled_travel = 0;
}

/* Learn from the oldest sample that is kept, to which the `filtered` error belongs. Return
 * whether a refit is due.
 *
 * The filter amplifies noise, which leaks into all orders at the edges of a period. Where periods
 * adjoin, their leaks cancel. A late service parts them, so their edges are then tapered, in the
 * sums and in the high-pass. */
INLINE int collect(rc_t *rc, real filtered, int learn)
{
    rc_head_t *s = &rc->head;
    rc_past_t *then = s->history + s->slot;
    const real distance = then->distance + s->rounding; /* compensated summation */
    const real travel = s->travel + distance;
    s->rounding = distance - (travel - s->travel);
    s->travel = travel;
    const int complete = travel >= WHOLE_PERIOD * PERIOD;
    real taper = 1;
    if (s->late) {
        if (complete && s->edge < TAPER)
            ++s->edge;
        else if (!complete && s->edge > 0)
            --s->edge;
        taper -= (real)s->edge / TAPER;
        then->weight *= taper;
    }
    if (then->weight > 0 && s->blind == 0 && (STRIDE == 1 || s->stride == 0))
        add_observation(rc, then->applied + GAIN * filtered, taper);
    return learn && complete && (!s->late || s->edge == TAPER);
}

/* Give the sums to rc_service, and with them the spare plan. */
INLINE void close_period(rc_t *rc)
{
    rc_head_t *s = &rc->head;
    if (CORNER > 0) {
        rc->sums.place.count = s->history[s->slot].count;
        rc->sums.place.part = s->history[s->slot].part;
        for (int i = 0; i < RC_SCALED; ++i)
            rc->sums.signals[i] = s->factors[s->slot * RC_FACTORS + i];
    }
    rc->sums.speed = s->speed;
    rc->sums.top_speed = s->top_speed;
    rc->sums.low_speed = s->low_speed;
    s->travel = least(s->travel - PERIOD, s->top_speed);
    s->rounding = s->blend = s->pooled_weight = s->pooled_value = s->pooled_travel = 0;
    s->waiting = 1;
    set_due(rc, 1);
}

/* Apply the plan that rc_service has written, and collect again. */
INLINE void open_period(rc_t *rc)
{
    rc_head_t *s = &rc->head;
    s->live ^= 1u;
    s->waiting = 0;
    s->blend = RC_ADAPTIVE ? 1 : 0;
    s->blend_rate = rc->plans[s->live].blend_rate;
    s->integral -= rc->plans[s->live].level / GAIN;
    s->top_speed = s->low_speed = magnitude(s->speed);
    if (s->disabled) { /* the high-pass is for a place that is no longer known */
        rc->high_pass.corner = rc->high_pass.slow = 0;
        s->disabled = 0;
    }
}

/* After a disabled sample, forget all that depends on where the count has its zero. The
 * unfinished period is discarded, as it may have been observed before a new zero was set. */
RARELY NOT_INLINED static void start_afresh(rc_t *rc)
{
    rc_head_t *s = &rc->head;
    s->located = s->referenced = 0;
    s->blind = MAX_HOLDOFF; /* the learning filter must settle again */
    s->travel = s->rounding = s->top_speed = s->low_speed = 0;
    s->pooled_weight = s->pooled_value = s->pooled_travel = 0;
    s->edge = TAPER;
    if (s->waiting) { /* the sums are a whole period, and rc_service owns them */
        s->disabled = 1;
        return;
    }
    memset(&rc->sums, 0, sizeof rc->sums);
    rc->high_pass.corner = rc->high_pass.slow = 0; /* it starts again at the next refit */
}

NOT_INLINED real rc_output(rc_t *rc, const rc_input_t *in)
{
    rc_head_t *s = &rc->head;
    if (s->waiting && !is_due(rc))
        open_period(rc);

    real *factors = s->factors + s->slot * RC_FACTORS;
    if (RC_FACTORS > 0)
        s->valid = (uint8_t)keep_factors(s, in, factors);
    if (in->invalid || in->disable) {
        s->measured = 0;
        s->suspended = in->disable || !s->located || s->missed >= COAST_SAMPLES;
        coast(s);
    } else {
        s->measured = 1;
        s->suspended = 0;
        s->moved = locate(s, (uint32_t)(in->count % WRAP));
    }
    rc_place_t place = s->place;
    const int inside = confine(&place);

    /* Keep this sample until its filtered error arrives, RC_DEPTH - 1 samples later. */
    rc_past_t *now = s->history + s->slot;
    now->count = place.count;
    now->part = place.part;
    if (TRAVEL)
        s->inside = (uint8_t)inside;
    now->applied = feedforward(rc, place, factors);
    return now->applied;
}

NOT_INLINED void rc_update(rc_t *rc, const rc_input_t *in)
{
    rc_head_t *s = &rc->head;
    int valid = RC_FACTORS == 0 || s->valid;
    if (s->suspended)
        suspend(s);
    else if ((int32_t)s->ramp < FADE_SAMPLES)
        ++s->ramp;
    const real filtered = filter_error(s, in, &valid);
    if (!valid && !in->disable)
        count_shared(&s->skipped);
    const int smooth = s->measured && track(s);
    skip(s, valid && smooth && !in->pause);

    rc_past_t *now = s->history + s->slot;
    now->speed = magnitude(s->speed);
    weigh(s, now);
    if (TRAVEL && !s->inside)
        now->distance = now->weight = 0;
    if (RC_ADAPTIVE)
        s->blend = mul_add(-s->blend_rate, now->speed, s->blend);
    const real effect = filter_effect(s);
    s->slot = s->slot + 1 < RC_DEPTH ? s->slot + 1 : 0;
    if (s->lead_in > 0) {
        --s->lead_in;
        s->history[s->slot].distance = 0;
    }

    if (s->waiting) {
        s->late = 1;
        s->edge = TAPER;
    }
    if (in->disable) {
        start_afresh(rc);
    } else if (!s->waiting) {
        add_powers(&rc->sums.powers, s->error, effect);
        if (collect(rc, filtered, !in->pause))
            close_period(rc);
    }
    if (STRIDE > 1)
        s->stride = (s->stride > 0 ? s->stride : STRIDE) - 1;
}

real rc_step(rc_t *rc, const rc_input_t *in)
{
    const real f = rc_output(rc, in);
    rc_update(rc, in);
    return f;
}

RARELY void rc_set_limit(rc_t *rc, real limit)
{
    rc->head.limit = limit > 0 ? least(limit, LIMIT) : 0;
}

/* The law, sample by sample: all that runs in the control interrupt. Start at rc_step, below.
 * Every loop has a bound that is fixed by the design. */
#include "rc_private.h"

#include "rc_motion.h"
#include "rc_features.h"
#include "rc_filter.h"

#define TAPER 8 /* samples; see collect */
#define POOLED_CYCLES R(1e-3) /* samples this close, at the highest order, share their features */

/* Return the features of the sample in the present slot. */
INLINE real *features_of(rc_head_t *s) { return s->features[RC_SLOTS > 1 ? s->slot : 0]; }

/* Return the feedforward at `place`: (1). */
INLINE real feedforward(rc_t *rc, rc_place_t place, const real *factors)
{
    rc_head_t *s = &rc->head;
    const rc_plan_t *plan = &rc->plans[s->live];
    real *features = features_of(s);
    rc_describe(place.count, place.part, features);
    for (int i = 0; i < RC_SCALED; ++i)
        scale(features, i, clip(factors[i], plan->trusted[i][0], plan->trusted[i][1]));
    for (int i = RC_SCALED; i < RC_FACTORS; ++i)
        scale(features, i, factors[i]);

    /* The other plan is read only until it has faded out, as rc_service then writes to it. */
    const rc_plan_t *previous = s->blend > 0 ? &rc->plans[1 - s->live] : plan;
    const real *const weights[2] = {plan->weights, previous->weights};
    real maps[2] = {0, 0};
    evaluate(features, magnitude(s->speed), weights, RC_ADAPTIVE ? 2 : 1, maps);
    real f = mul_add(s->blend, maps[1] - maps[0], maps[0]); /* bumpless transfer */
    f = saturate(f, plan->bound);
    if (FADE_SAMPLES == 0 && s->suspended)
        f = 0;
    else if ((int32_t)s->ramp < FADE_SAMPLES)
        f *= (real)s->ramp / FADE;
    return saturate(f, s->limit);
}

/* Move the output's ramp by one sample: down while it is suspended, and otherwise up. */
INLINE void fade(rc_head_t *s)
{
    if (!s->suspended) {
        if ((int32_t)s->ramp < FADE_SAMPLES)
            ++s->ramp;
    } else if (s->ramp > 0) {
        --s->ramp;
    }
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

/* Add a sample of this `weight` to the Gram sums, and `value` times it to the projection. */
INLINE void add_sample(rc_sums_t *sums, const real *features, real weight, real value)
{
    sums->gram[0] += weight;
    UNROLL(4)
    for (int i = 0; i < ROW_COUNT; ++i) {
        const int length = 2 * ROWS[i].harmonic + 2;
        const real c = weight * features[length - 2], s = weight * features[length - 1];
        real *by_cos = sums->gram + ROWS[i].start, *by_sin = by_cos + length;
        UNROLL(COLUMNS_AT_ONCE)
        for (int j = 0; j < length; ++j) {
            const real feature = features[j];
            if (length <= COLUMNS_AT_ONCE && j == 1)
                continue; /* this feature is always 0, and in straight code the test is free */
            by_cos[j] = mul_add(c, feature, by_cos[j]);
            by_sin[j] = mul_add(s, feature, by_sin[j]);
            if (i == ROW_COUNT - 1) /* that row spans all columns that learn */
                sums->projection[j] = mul_add(value, feature, sums->projection[j]);
        }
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
    if (!RC_ADAPTIVE || VERIFIED || RC_COLUMNS > SPLIT) /* nothing else uses the sum */
        rc->sums.power += then->weight * residual * residual;
    UNROLL(2)
    for (int i = 0; i < RING_COUNT; ++i) {
        const ring_t *ring = &RINGS[i];
        const uint32_t bins = 32u * (uint32_t)ring->words;
        const uint32_t bin = bin_of(&ring->rate, ring->origin, then->count, bins);
        rc->sums.visited[(uint32_t)ring->first + bin / 32] |= (uint32_t)1 << (bin % 32);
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
    const rc_past_t *then = &s->history[s->slot];
    const real *const weights = rc->plans[s->live].weights;
    real *features = features_of(s);
    if (RC_SLOTS < RC_DEPTH)
        rc_describe(then->count, 0, features);
    for (int i = 0; i < RC_FACTORS; ++i)
        scale(features, i, s->factors[s->slot * RC_FACTORS + i]);
    real predicted = 0;
    evaluate(features, then->speed, &weights, 1, &predicted);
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
    rc_past_t *then = &s->history[s->slot];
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
    s->live = (uint8_t)(1 - s->live);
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
    rc_past_t *now = &s->history[s->slot];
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
    int smooth = 0;
    fade(s);
    const real filtered = filter_error(s, in, &valid);
    if (!valid && !in->disable)
        count_shared(&s->skipped);
    if (s->measured) {
        smooth = track(s);
    } else if (s->suspended) {
        s->tracked = 0; /* the speed will be measured anew */
        if (s->ramp == 0)
            stop_coasting(s);
    }
    skip(s, valid && smooth && !in->pause);

    rc_past_t *now = &s->history[s->slot];
    now->speed = magnitude(s->speed);
    weigh(s, now);
    if (TRAVEL && !s->inside)
        now->distance = now->weight = 0;
    if (RC_ADAPTIVE)
        s->blend = most(mul_add(-s->blend_rate, now->speed, s->blend), 0);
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

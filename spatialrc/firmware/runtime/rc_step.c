/* The law, sample by sample: all that runs in the control interrupt. Start at rc_step, below.
 * Every loop has a bound that is fixed by the design. */
#include "rc_private.h"

#include "rc_motion.h"
#include "rc_features.h"
#include "rc_filter.h"

#define TAPER 8 /* samples; see collect */

/* Return the feedforward at `place`. */
INLINE real feedforward(rc_t *rc, rc_place_t place, const real *factors)
{
    rc_head_t *s = &rc->head;
    const rc_plan_t *plan = &rc->plans[s->live];
    real *features = s->features[RC_SLOTS > 1 ? s->slot : 0];
    rc_describe(place.count, place.part, features);
    for (int i = 0; i < RC_SCALED; ++i)
        scale(features, i, clip(factors[i], plan->trusted[i][0], plan->trusted[i][1]));
    for (int i = RC_SCALED; i < RC_FACTORS; ++i)
        scale(features, i, factors[i]);

    int lines[SERIES_COUNT];
    unaliased(magnitude(s->speed), lines);
    real f = evaluate(lines, features, plan->weights);
    if (s->blend > 0) /* bumpless transfer from the previous map */
        f += s->blend * (evaluate(lines, features, rc->plans[!s->live].weights) - f);
    f = clip(f, -plan->bound, plan->bound);
    if (FADE_SAMPLES == 0 && s->suspended)
        f = 0;
    else if ((int32_t)s->ramp < FADE_SAMPLES)
        f *= (real)s->ramp / FADE;
    const real limit = s->limit;
    return clip(f, -limit, limit);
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
    if (trusted)
        s->blind -= s->blind > 0;
    else
        s->blind = s->blind < HOLDOFF ? HOLDOFF : s->blind + (s->blind < MAX_HOLDOFF);
}

/* Add a sample of this `weight` to the Gram sums, and `value` times it to the projection. */
INLINE void add_sample(rc_sums_t *sums, const real *features, real weight, real value)
{
    sums->gram[0] += weight;
    UNROLL(4)
    for (int i = 0; i < ROW_COUNT; ++i) {
        const int length = 2 * ROWS[i].line + 2, last = i == ROW_COUNT - 1;
        const real c = weight * features[length - 2], s = weight * features[length - 1];
        real *by_cos = sums->gram + ROWS[i].start, *by_sin = by_cos + length;
        UNROLL(COLUMNS_AT_ONCE)
        for (int j = 0; j < length; ++j) {
            const real feature = features[j];
            if (length <= COLUMNS_AT_ONCE
                && j == 1) /* always 0, and free to skip in straight code */
                continue;
            by_cos[j] = mul_add(c, feature, by_cos[j]);
            by_sin[j] = mul_add(s, feature, by_sin[j]);
            if (last) /* that row spans all columns that learn */
                sums->projection[j] = mul_add(value, feature, sums->projection[j]);
        }
    }
}

/* Return which of `bins` over a cycle holds a sample. The odd offset keeps round values off the
 * edges. */
INLINE uint32_t bin_of(const rate_t *rate, uint32_t origin, const rc_past_t *then, uint32_t bins)
{
    const uint32_t turns = (uint32_t)(phase(rate, then->count, then->part) >> (32 - PHASE_SHIFT));
    const uint64_t scaled = (uint64_t)(uint32_t)(turns - origin) * bins;
    const uint32_t bin = (uint32_t)((scaled + (uint32_t)(LAW_BIN_OFFSET * R(4294967296.0))) >> 32);
    return bin < bins ? bin : 0;
}

/* Note where the axis has been, and what it left there. */
INLINE void visit(rc_t *rc, const rc_past_t *then, real residual)
{
    if (!RC_ADAPTIVE)
        rc->sums.power += then->weight * residual * residual;
    UNROLL(2)
    for (int i = 0; i < RING_COUNT; ++i) {
        const ring_t *ring = &RINGS[i];
        const uint32_t bin = bin_of(&ring->rate, ring->origin, then, 32u * (uint32_t)ring->words);
        rc->sums.visited[(uint32_t)ring->first + bin / 32] |= (uint32_t)1 << bin % 32;
    }
}

/* Add the `observation` of the oldest sample that is kept to the memory. */
INLINE void add_observation(rc_t *rc, real observation)
{
    rc_head_t *s = &rc->head;
    const rc_past_t *then = &s->history[s->slot];
    const real *weights = rc->plans[s->live].weights;
    real *features = s->features[RC_SLOTS > 1 ? s->slot : 0];
    if (RC_SLOTS < RC_DEPTH)
        rc_describe(then->count, then->part, features);
    for (int i = 0; i < RC_FACTORS; ++i)
        scale(features, i, s->factors[s->slot * RC_FACTORS + i]);
    int lines[SERIES_COUNT];
    unaliased(then->speed, lines);
    const real residual = observation - evaluate(lines, features, weights);
    visit(rc, then, residual);

    /* In a very long period one sample would be lost in the rounding of the sums. Neighbours
     * that are at nearly the same phase are then added together. */
    s->pooled_weight += then->weight;
    s->pooled_value += then->weight * residual;
    s->pooled_travel += then->speed;
    if (s->pooled_weight < RESOLUTION * rc->sums.gram[0] && s->pooled_travel * HIGHEST < R(1e-3))
        return;
    add_sample(&rc->sums, features, s->pooled_weight, s->pooled_value);
    s->pooled_weight = s->pooled_value = s->pooled_travel = 0;
}

/* Learn from the oldest sample that is kept, of which the `filtered` error tells. Return whether
 * a refit is due.
 *
 * The filter amplifies noise, which leaks into all orders at the edges of a period. Where periods
 * adjoin, their leaks cancel. A late service parts them, so their edges are then tapered. */
INLINE int collect(rc_t *rc, real filtered, int learn)
{
    rc_head_t *s = &rc->head;
    rc_past_t *then = &s->history[s->slot];
    const real distance = then->weight * then->speed + s->lost, travel = s->travel + distance;
    s->lost = distance - (travel - s->travel);
    s->travel = travel;
    const int complete = travel >= LAW_WHOLE_PERIOD * PERIOD;
    if (s->late) {
        s->edge = (uint8_t)(complete ? s->edge + (s->edge < TAPER) : s->edge - (s->edge > 0));
        then->weight *= 1 - (real)s->edge / TAPER;
    }
    if (then->weight > 0 && s->blind == 0 && (STRIDE == 1 || s->stride == 0))
        add_observation(rc, then->applied + GAIN * filtered);
    return learn && complete && (!s->late || s->edge == TAPER);
}

/* Give the sums to rc_service, and with them the spare plan. */
INLINE void close_period(rc_t *rc)
{
    rc_head_t *s = &rc->head;
    rc->sums.top_speed = s->top_speed;
    rc->sums.low_speed = s->low_speed;
    s->travel = least(s->travel - PERIOD, s->top_speed);
    s->lost = s->blend = s->pooled_weight = s->pooled_value = s->pooled_travel = 0;
    s->waiting = 1;
    set_due(rc, 1);
}

/* Play the plan that rc_service has written, and collect again. */
INLINE void open_period(rc_t *rc)
{
    rc_head_t *s = &rc->head;
    s->live = !s->live;
    s->waiting = 0;
    s->blend = RC_ADAPTIVE;
    s->integral -= rc->plans[s->live].level / GAIN;
    s->top_speed = s->low_speed = magnitude(s->speed);
}

/* After a disabled sample, forget all that depends on where the count has its zero. The
 * unfinished period is discarded, as it may have been observed before a new zero was set. */
RARELY static void start_afresh(rc_t *rc)
{
    rc_head_t *s = &rc->head;
    s->located = s->referenced = 0;
    s->blind = MAX_HOLDOFF; /* the learning filter must settle again */
    s->travel = s->lost = s->top_speed = s->low_speed = 0;
    s->pooled_weight = s->pooled_value = s->pooled_travel = 0;
    s->edge = TAPER;
    if (!s->waiting) /* otherwise the sums are a whole period, and rc_service owns them */
        memset(&rc->sums, 0, sizeof rc->sums);
}

NOT_INLINED real rc_output(rc_t *rc, const rc_input_t *in)
{
    rc_head_t *s = &rc->head;
    if (s->waiting && !is_due(rc))
        open_period(rc);

    real *factors = s->factors + s->slot * RC_FACTORS;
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
    now->weight = inside ? 1 : 0;
    now->applied = feedforward(rc, place, factors);
    return now->applied;
}

NOT_INLINED void rc_update(rc_t *rc, const rc_input_t *in)
{
    rc_head_t *s = &rc->head;
    int valid = s->valid;
    int smooth = 0;
    fade(s);
    const real filtered = filter_error(s, in, &valid);
    if (!valid && !in->disable)
        count_shared(&s->skipped);
    if (s->measured) {
        smooth = track(s, s->moved);
    } else if (s->suspended) {
        s->tracked = 0; /* the speed will be measured anew */
        if (s->ramp == 0)
            stop_coasting(s);
    }
    skip(s, valid && smooth && !in->pause);

    rc_past_t *now = &s->history[s->slot];
    now->speed = magnitude(s->speed);
    now->weight *= weigh(s);
    if (s->blend > 0)
        s->blend -= rc->plans[s->live].blend_rate * now->speed;
    s->slot = s->slot + 1 < RC_DEPTH ? s->slot + 1 : 0;
    count_up(&s->clock);

    if (s->waiting) {
        s->late = 1;
        s->edge = TAPER;
    }
    if (in->disable)
        start_afresh(rc);
    else if (!s->waiting && collect(rc, filtered, !in->pause))
        close_period(rc);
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

/* The law, sample by sample: all that runs in the control interrupt. Start at rc_step, below.
 * Every loop has a bound that is fixed by the design. */
#include "rc_private.h"

#include "rc_motion.h"
#include "rc_features.h"
#include "rc_filter.h"

#define TAPER 8 /* samples; see update */

/* Return the feedforward at `place`. */
INLINE real output(rc_t *rc, rc_place_t place, const real *factors)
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
    real f = play(lines, features, plan->weights);
    if (s->blend > 0) /* a new map takes over without a kick */
        f += s->blend * (play(lines, features, rc->plans[!s->live].weights) - f);
    f = clip(f, -plan->bound, plan->bound);
    if (s->clock < s->fade)
        f *= (real)s->clock / FADE;
    return clip(f, -LIMIT, LIMIT);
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
    const uint32_t bin = (uint32_t)((scaled + (uint32_t)(0.381966 * 4294967296.0)) >> 32);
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
    const real residual = observation - play(lines, features, weights);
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
INLINE int update(rc_t *rc, real filtered, int learn)
{
    rc_head_t *s = &rc->head;
    rc_past_t *then = &s->history[s->slot];
    const real distance = then->weight * then->speed + s->lost, travel = s->travel + distance;
    s->lost = distance - (travel - s->travel);
    s->travel = travel;
    const int complete = travel >= R(1 - 1e-9) * PERIOD;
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

real rc_step(rc_t *rc, const rc_input_t *in)
{
    rc_head_t *s = &rc->head;
    if (s->waiting && !is_due(rc))
        open_period(rc);

    real *factors = s->factors + s->slot * RC_FACTORS;
    int valid = keep_factors(s, in, factors);
    real step = 0;
    if (in->invalid)
        coast(s);
    else
        step = locate(s, (uint32_t)(in->count % WRAP));
    rc_place_t place = s->place;
    const int inside = confine(&place);
    const real f = output(rc, place, factors);
    const real filtered = filter_error(s, in, &valid);

    /* Remember this sample until the filtered error tells of it, RC_DEPTH - 1 samples on. */
    const int smooth = !in->invalid && track(s, step);
    if (!valid && s->skipped < UINT32_MAX)
        write_count(&s->skipped, s->skipped + 1);
    skip(s, valid && smooth && !in->pause);
    rc_past_t *now = &s->history[s->slot];
    now->count = place.count;
    now->part = place.part;
    now->applied = f;
    now->speed = magnitude(s->speed);
    now->weight = weigh(s) * (real)inside;
    if (s->blend > 0)
        s->blend -= rc->plans[s->live].blend_rate * now->speed;
    s->slot = s->slot + 1 < RC_DEPTH ? s->slot + 1 : 0;
    count_up(&s->clock);

    if (s->waiting) {
        s->late = 1;
        s->edge = TAPER;
    } else if (update(rc, filtered, !in->pause)) {
        close_period(rc);
    }
    if (STRIDE > 1)
        s->stride = (s->stride > 0 ? s->stride : STRIDE) - 1;
    return f;
}

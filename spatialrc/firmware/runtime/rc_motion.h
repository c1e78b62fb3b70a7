/* Part of rc_step.c: what the law makes of the count, and of the signals that scale maps. */

/* Return the counts from `last` to `count`, the shorter way round. Both are below WRAP. */
INLINE int32_t counts_between(uint32_t last, uint32_t count)
{
    const uint32_t ahead = count - last + (count < last ? (uint32_t)WRAP : 0u);
    return (int32_t)(ahead > (WRAP - 1) / 2 ? ahead - (uint32_t)WRAP : ahead);
}

/* Advance at the last speed, as this sample has no count to use. */
RARELY NOT_INLINED static void coast(rc_head_t *s)
{
    if (s->missed == 0) {
        s->last_place = s->place.count;
        s->last_count = s->count;
    }
    count_up(&s->missed);

    const real limit = least((real)(WRAP / 2 - 1), R(2e9)); /* which also fits an int32_t */
    const real counts = s->place.part + saturate(s->speed / UNIT, limit);
    const int32_t whole = below(counts);
    int64_t count = (int64_t)s->count + whole;
    if (count < 0)
        count += (int64_t)WRAP;
    else if (count >= (int64_t)WRAP)
        count -= (int64_t)WRAP;
    s->count = (uint32_t)count;
    s->place.count += (uint64_t)(int64_t)whole;
    s->place.part = counts - (real)whole;
}

/* Fade the output out by one sample. When it is zero, return to the last valid count and wait
 * there. The next one is unwrapped to the nearest place. */
RARELY NOT_INLINED static void suspend(rc_head_t *s)
{
    s->error = 0;   /* so that the learning filter's integrator does not wind up */
    s->tracked = 0; /* the speed will be measured anew */
    if (s->ramp > 0)
        --s->ramp;
    if (s->ramp > 0)
        return;
    s->place.count = s->last_place;
    s->place.part = 0;
    s->count = s->last_count;
    s->speed = s->step = s->pace = s->trend = 0;
}

/* Advance to a valid count, and return the distance. */
INLINE real locate(rc_head_t *s, uint32_t count)
{
    if (s->missed > 0) {
        if (!s->located) { /* read the count afresh, as the one nearest to HOME */
            s->place.count = HOME;
            s->count = (uint32_t)HOME_COUNT;
        }
        s->located = 1;
        s->missed = 0;
    }
    const int32_t counts = counts_between(s->count, count);
    const real step = ((real)counts - s->place.part) * UNIT;
    s->count = count;
    s->place.count += (uint64_t)(int64_t)counts;
    s->place.part = 0;
    return step;
}

/* Clip a position to the travel, if there is one. Return whether it was inside. */
INLINE int confine(rc_place_t *place)
{
#if TRAVEL
    const int64_t after = (int64_t)(place->count - START_COUNT);
    const int64_t beyond = (int64_t)(place->count - STOP_COUNT);
    if (after < 0 || (after == 0 && place->part < START_PART)) {
        place->count = START_COUNT;
        place->part = START_PART;
        return 0;
    }
    if (beyond > 0 || (beyond == 0 && place->part > STOP_PART)) {
        place->count = STOP_COUNT;
        place->part = STOP_PART;
        return 0;
    }
#endif
    (void)place;
    return 1;
}

/* Judge a step that is one of the first two, or that differs much from the speed. Take whole
 * periods out of it, and return whether it is motion, and not a jump. */
RARELY NOT_INLINED static int is_motion(rc_head_t *s)
{
    if (s->tracked == 0)
        s->moved = 0;
    const int wrapped = magnitude(s->moved - s->speed) > PERIOD / 2;
    if (wrapped) /* a period has 16 counts or more, so the quotient fits an int32_t */
        s->moved -= PERIOD * (real)below((s->moved - s->speed) / PERIOD + R(0.5));
    if (s->tracked == 1) {
        s->speed = s->pace = s->moved;
        s->low_speed = magnitude(s->moved);
    }
    /* A sudden change of speed looks like a jump only until the next step repeats it. */
    const int smooth = magnitude(s->moved - s->speed) <= JUMP * PERIOD
                       || magnitude(s->moved - s->step) <= JUMP * PERIOD;
    if (s->tracked > 0 && (wrapped || !smooth))
        count_shared(&s->jumps);
    if (s->tracked < 2)
        ++s->tracked;
    return smooth;
}

/* Take in this sample's step. Return whether it is motion, and not a jump. */
INLINE int track(rc_head_t *s)
{
    const int usual = s->tracked == 2 && magnitude(s->moved - s->speed) <= JUMP * PERIOD;
    const int smooth = usual || is_motion(s);
    const real step = s->moved;
    s->step = step;
    if (!smooth)
        return 0;
    s->speed += (step - s->speed) / SMOOTHING;
    if (magnitude(s->speed) > s->top_speed)
        s->top_speed = magnitude(s->speed);
    if (magnitude(s->speed) < s->low_speed)
        s->low_speed = magnitude(s->speed);
    if (RC_SCALED > 0) {
        const real innovation = step - s->pace - s->trend;
        s->pace += s->trend + PACE_GAIN * innovation;
        s->trend += TREND_GAIN * innovation;
        s->heading = clip(s->heading + step / (TURNING * PERIOD), -1, 1);
    }
    return 1;
}

/* Set the distance and the weight of this sample. Both fade to 0 in standstill or dither. The
 * weight also falls while the axis is far slower than it was in this period, as friction and
 * settling then make up most of the error, and would bias the map at that place. */
INLINE void weigh(rc_head_t *s, rc_past_t *now)
{
    const real zone = ZONE * PERIOD;
    const real pulled = s->slack + s->speed;
    s->drift += s->speed;
    count_up(&s->dwell);
    s->slack = saturate(pulled, BACKLASH * zone);
    s->wander += magnitude(pulled - s->slack);
    now->distance = now->speed;
    now->weight = 1;
    if (magnitude(s->drift) > ZONE_MARGIN * zone) {
        const real dwell = least((real)s->dwell, LONGEST_DWELL * s->patience);
        s->patience = most(SLOWDOWN * dwell, LEAST_PATIENCE);
        s->drift = s->wander = 0;
        s->dwell = 0;
        return;
    }
    if ((real)s->dwell > s->patience || s->wander > DITHER * zone) {
        const real idle = most((real)s->dwell / s->patience, s->wander / (DITHER * zone));
        now->weight = most(2 - idle, 0); /* from 1 to 0 as idle goes from 1 to 2 */
        now->distance *= now->weight;
    }
    const real distance = s->top_speed * (real)s->dwell; /* at the top speed */
    if (CRAWLS && distance > zone / CRAWL)
        now->weight *= zone / CRAWL / distance;
}

/* Return the value of a factor at this sample. An invalid input keeps its last value. */
INLINE real read_factor(const rc_head_t *s, int i, const rc_input_t *in)
{
    const factor_t factor = FACTORS[i];
    if (factor.kind == SPEED_SQUARED)
        return square((s->pace + COMMAND_LEAD * s->trend) / RC_SAMPLE_TIME);
    if (factor.kind == DIRECTION)
        return s->heading;
    const real given = rc_signal(in, factor.source);
    const real value = usable(given) ? given : s->last[i];
    if (factor.kind == SIGN)
        return sign(value);
    if (factor.kind == LEAD && s->started) /* the zero-order hold lags half a sample */
        return value + (value - s->last[i]) / 2;
    return value;
}

/* Write this sample's factors into `values`. Return whether its inputs were valid. */
INLINE int keep_factors(rc_head_t *s, const rc_input_t *in, real *values)
{
    int valid = 1;
    for (int i = 0; i < RC_FACTORS; ++i) {
        values[i] = read_factor(s, i, in);
        if (FACTORS[i].source < 0)
            continue;
        if (usable(rc_signal(in, FACTORS[i].source)))
            s->last[i] = rc_signal(in, FACTORS[i].source);
        else
            valid = 0;
    }
    s->started = 1;
    return valid;
}

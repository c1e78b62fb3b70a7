/* The law, period by period: from the running sums to new weights. Start at rc_service, below. */

/* This file takes most of the flash and has no deadline, so GCC optimises it for size, and without
 * two passes that lengthen it. Before version 12, the pragma would also reset other options. */
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 12 && defined(__OPTIMIZE__)
#pragma GCC optimize("Os", "no-move-loop-invariants", "no-caller-saves")
#endif
#define FOR_SIZE

#include "rc_private.h"

#include "rc_period.h"
#include "rc_algebra.h"
#include "rc_gaps.h"
#include "rc_complex.h"
#include "rc_benefit.h"
#if FITTED
#include "rc_fit.h"
#endif
#if RC_ADAPTIVE
#include "rc_order.h"
#include "rc_adaptive.h"
#else
#include "rc_posterior.h"
#endif
#if RC_GUARD
#include "rc_guard.h"
#endif
#include "rc_status.h"
#include "rc_block.h"

/* Set up a ledger that is zero but for its start, and for the known range of each signal. */
RARELY static void open_ledger(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    rc->book.remaining = -1;
    copy_bytes(new_plan(rc)->weights, ledger->start, sizeof ledger->start);
    copy_bytes(ledger->estimate, ledger->start, sizeof ledger->start);
#if RC_ADAPTIVE
    copy_bytes(ledger->latest, ledger->start, sizeof ledger->start);
    rc->book.overall = 1;
    for (int m = 0; m < RC_ORDERS; ++m) {
        rc_order_t *order = &ledger->orders[m];
        order->loop_gain.re = order->measured_gain.re = 1;
    }
#endif
    for (int i = 0; i < RC_SCALED; ++i) {
        rc_span_t *span = &ledger->spans[i];
        span->low = PERIOD_HUGE;
        span->high = -PERIOD_HUGE;
        if (usable(span->known_high))
            span->largest = most(-span->known_low, span->known_high);
    }
    trust_signals(rc);
}

/* Set up a state that is zero but for what open_ledger needs. */
RARELY static void begin(rc_t *rc, uint32_t ramp)
{
    rc->head.missed = 1; /* so that the first valid count is read afresh */
    rc->head.ramp = ramp;
    rc->head.limit = LIMIT;
    rc->head.patience = FIRST_PATIENCE;
    rc->head.blind = HOLDOFF + 1; /* the filter knows nothing of the error yet */
    rc->head.lead_in = LEAD_IN;
    new_plan(rc)->bound = PERIOD_HUGE;
    new_plan(rc)->blend_rate = LEAST_BLEND_RATE / PERIOD;
    open_ledger(rc);
    copy_bytes(&rc->plans[0], &rc->plans[1], sizeof(rc_plan_t));
    rc_mark_saved(rc);
}

RARELY void rc_init(rc_t *rc)
{
    memset(rc, 0, sizeof *rc);
    copy_bytes(rc->ledger.start, START, sizeof START); /* START leaves out zeros at its end */
    for (int i = 0; i < RC_SCALED; ++i) {
        rc->ledger.spans[i].known_low = RANGES[i][0];
        rc->ledger.spans[i].known_high = RANGES[i][1];
    }
    begin(rc, FIRST_RAMP);
}

RARELY rc_restored_t rc_restore(rc_t *rc, const void *block, size_t size)
{
    const unsigned char *const bytes = (const unsigned char *)block;
    const rc_restored_t result = check_block(bytes, size);
    if (result != RC_RESTORED) {
        rc_init(rc);
        return result;
    }
    memset(rc, 0, sizeof *rc);
    for (int j = 0; j < RC_COLUMNS; ++j)
        rc->ledger.start[j] = get_number(bytes, j);
    for (int i = 0; i < RC_SCALED; ++i) {
        rc->ledger.spans[i].known_low = get_number(bytes, RC_COLUMNS + 2 * i);
        rc->ledger.spans[i].known_high = get_number(bytes, RC_COLUMNS + 2 * i + 1);
    }
    begin(rc, 0);
    return result;
}

/* Begin the new plan as the old one, whose level has been taken out already. Its weights stay those
 * before the old plan's, which the adaptive memory needs. */
RARELY static void copy_plan(rc_t *rc)
{
    rc_plan_t *plan = new_plan(rc);
    plan->bound = old_plan(rc)->bound;
    plan->blend_rate = old_plan(rc)->blend_rate;
    plan->level = 0;
    if (RC_SCALED > 0)
        copy_bytes(plan->trusted, old_plan(rc)->trusted, sizeof plan->trusted);
}

/* After an overflow, forget all but the map that is applied. */
RARELY static void restart(rc_t *rc)
{
    rc_span_t spans[RC_SOME(RC_SCALED)];
    for (int i = 0; i < RC_SCALED; ++i)
        spans[i] = rc->ledger.spans[i];
    memset(&rc->book, 0, sizeof rc->book);
    memset(&rc->ledger, 0, sizeof rc->ledger);
    for (int i = 0; i < RC_SCALED; ++i)
        rc->ledger.spans[i] = spans[i];
    copy_bytes(rc->ledger.start, old_plan(rc)->weights, sizeof rc->ledger.start);
    copy_plan(rc);
    open_ledger(rc);
    rc->high_pass.corner = rc->high_pass.slow = 0;
    rc->converged = 0;
    count_up(&rc->failed);
}

/* List the columns that may learn at the speeds of this period. */
static void list_free_columns(rc_t *rc)
{
    const real fast = rc->sums.top_speed, slow = rc->sums.low_speed;
    /* N observations settle at most N unknowns, which is half an order short of Nyquist. */
    const real band = clip(NYQUIST / STRIDE - fast / 2 / PERIOD, 0, BAND);
    rc_work_t *work = &rc->work;
    rc->fit.count = 0;
    for (int i = 0; i < RC_LEARNING; ++i) {
        const real frequency = FREQUENCY[LEARNING[i] / 2];
        int allowed = frequency * fast <= band;
        for (int k = 0; k < NOTCH_COUNT; ++k)
            if (frequency * fast >= NOTCHES[k][0] && frequency * slow <= NOTCHES[k][1])
                allowed = 0;
        if (allowed) {
            work->columns[rc->fit.count] = LEARNING[i];
            ++rc->fit.count;
        }
    }
}

/* Note the values that the scaling signals typically had in this period. */
static void measure_signals(rc_t *rc)
{
    for (int i = 0; i < RC_SCALED; ++i) {
        rc_span_t *span = &rc->ledger.spans[i];
        const int constant = (1 + i) * RC_WIDTH; /* the column that is the signal itself */
        const real samples = gram_entry(rc->sums.gram, 0, 0);
        const real mean = gram_entry(rc->sums.gram, constant, 0) / samples;
        const real squares = gram_entry(rc->sums.gram, constant, constant) / samples;
        const real spread = root(most(squares - square(mean), 0));
        span->low = mean - spread;
        span->high = mean + spread;
        span->largest = most(span->largest, magnitude(mean) + spread);
    }
}

/* Write the new plan. Return 0 if a number overflowed. */
RARELY static int refit(rc_t *rc)
{
    rc_plan_t *plan = new_plan(rc);
    rc->fit.per_sample = 1 / rc->sums.gram[0];
    rc->fit.overflowed = 0;
    list_free_columns(rc);
    find_gaps(rc);
    measure_signals(rc);
#if RC_ADAPTIVE
    if (rc->fit.count == 0) {
        keep_weights(rc);
        return 1;
    }
#endif
    learn(rc);
#if RC_GUARD && !RC_ADAPTIVE /* the guard needs z, which is w plus the residual here */
    list_free_columns(rc); /* again with the orders that are off */
    copy_bytes(rc->ledger.latest, old_plan(rc)->weights, sizeof rc->ledger.latest);
    prepare(rc);
    correct(rc, rc->ledger.latest);
    measure(rc);
#endif
#if RC_GUARD
    if (rc->fit.count > 0)
        review(rc);
#endif
#if RC_ADAPTIVE
    hand_over(rc);
#endif
#if FITTED
    record_geometry(rc);
#endif
    for (int j = 0; j < RC_COLUMNS; ++j)
        if (!usable(plan->weights[j]) || !usable(rc->ledger.estimate[j]))
            return 0;
    return !rc->fit.overflowed && usable(plan->level) && usable(rc->high_pass.slow)
           && plan->blend_rate < PERIOD_HUGE && plan->bound <= PERIOD_HUGE;
}

RARELY int rc_service(rc_t *rc)
{
    if (!is_due(rc))
        return 0;
    const int observed = rc->sums.gram[0] > 0;
    int sound = usable(root(rc->sums.powers.error + rc->sums.powers.effect));
    copy_plan(rc);
    record_errors(rc);
    if (!observed)
        keep_weights(rc);
    else if (sound)
        sound = refit(rc);
    if (!sound)
        restart(rc);
    rc->newest = (uint8_t)(1 - rc->newest);
    if (observed && sound) {
        verdict(rc);
        compare_with_saved(rc);
    }
    count_up(&rc->periods);
    memset(&rc->sums, 0, sizeof rc->sums);
    set_due(rc, 0);
    return 1;
}

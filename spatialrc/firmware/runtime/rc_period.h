/* Part of rc_service.c: what the steps of a refit share. */

/* The plan that is being applied, and the one that a refit is writing. For the background task. */
HELPER const rc_plan_t *old_plan(const rc_t *rc) { return &rc->plans[rc->newest]; }
HELPER rc_plan_t *new_plan(rc_t *rc) { return &rc->plans[1 - rc->newest]; }

/* Copy `size` bytes. The library's memcpy is faster, but takes 300 bytes of flash. */
RARELY NOT_INLINED static void copy_bytes(void *target, const void *source, size_t size)
{
    for (size_t i = 0; i < size; ++i)
        ((unsigned char *)target)[i] = ((const unsigned char *)source)[i];
}

/* Begin the new weights as the old ones. */
static void keep_weights(rc_t *rc)
{
    copy_bytes(new_plan(rc)->weights, old_plan(rc)->weights, sizeof rc->plans[0].weights);
}

/* Where the entry (i, j) of a lower triangle lies. */
static inline int packed(int i, int j) { return i * (i + 1) / 2 + j; }

static inline int is_term(int column) { return RC_COLUMNS > SPLIT && column >= SPLIT; }

/* The order of the column with the index i in the scratch vectors. */
static inline int order_of(const rc_t *rc, int i) { return ORDER_OF[rc->work.columns[i] / 2]; }

/* Apply the scaled maps over the range of their signals so far, and some way beyond. */
static void trust_signals(rc_t *rc)
{
    for (int i = 0; i < RC_SCALED; ++i) {
        rc_span_t *span = &rc->ledger.spans[i];
        span->known_low = least(span->known_low, span->low);
        span->known_high = most(span->known_high, span->high);
        const real low = span->known_low, high = span->known_high;
        const real beyond = high >= low ? high - low + LEEWAY * span->largest : 0;
        new_plan(rc)->trusted[i][0] = least(low - beyond, 0);
        new_plan(rc)->trusted[i][1] = most(high + beyond, 0);
    }
}

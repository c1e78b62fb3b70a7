/* Part of rc_service.c: the status. None of it changes what is learned. */

/* Judge whether the design's orders are known to be close to what repeats. That is not known while
 * any is kept from learning, by the guard, the cutoff, an excluded band or aliasing. */
static void verdict(rc_t *rc)
{
    const real *weights = old_plan(rc)->weights, size = mean_square(rc, weights, NULL);
    count_up(&rc->book.calm);
    if (mean_square(rc, weights, new_plan(rc)->weights) > square(RESIDUALS_MATERIAL) * size)
        rc->book.calm = 0;
    int sure = rc->fit.count == RC_LEARNING && !rc->book.doubted && all_visited(rc);
#if RC_GUARD
    if (!RC_ADAPTIVE && rc->tripped) /* the paper's memory goes back to what diverged */
        sure = 0;
    for (int m = 0; m < RC_ORDERS; ++m)
        if (rc->ledger.watches[m].wait > 0 || rc->ledger.watches[m].over > 0)
            sure = 0;
#endif
    rc->converged =
        sure && (real)rc->book.calm >= PASSES && rc->book.remaining < square(CONVERGED) * size;
}

/* Return the weight of column j, or the one it started from if its order has not yet reduced its
 * residual. So short runs between power cycles cannot build on steps that were never tested. */
static real weight_to_save(const rc_t *rc, int j)
{
#if RC_GUARD
    if (rc->ledger.watches[ORDER_OF[j / 2]].standing == DOUBTFUL)
        return rc->ledger.start[j];
#endif
    return old_plan(rc)->weights[j];
}

/* Judge whether a save would differ materially from the last. Each column counts by its power in
 * this period, which puts maps and terms in the same unit. */
static void compare_with_saved(rc_t *rc)
{
    real size = 0, change = 0;
    for (int i = 0; i < RC_LEARNING; ++i) {
        const int j = LEARNING[i];
        const real sum = gram_entry(rc->sums.gram, j, j), weight = weight_to_save(rc, j);
        size += sum * square(weight);
        change += sum * square(weight - rc->saved[j]);
    }
    rc->unsaved = change > square(CONVERGED) * size;
}

RARELY rc_status_t rc_status(const rc_t *rc)
{
    rc_status_t status;
    status.periods = rc->periods;
    status.rejected = rc->rejected;
    status.skipped = read_count(&rc->head.skipped);
    status.jumps = read_count(&rc->head.jumps);
    status.failed = rc->failed;
    status.held = 0;
    status.lowest_held = -1;
    status.tripped = rc->tripped;
    status.converged = rc->converged;
    status.benefit = benefit(rc);
    status.worth_saving = rc->unsaved && status.benefit > WORTHWHILE;
#if RC_GUARD
    for (int m = 0; m < RC_ORDERS; ++m) {
        if (!rc->ledger.watches[m].held)
            continue;
        if (status.held == 0 && m < HARMONICS)
            status.lowest_held = CYCLES[m];
        ++status.held;
    }
#endif
    return status;
}

/* Part of rc_service.c: the status. None of it changes what is learned. */

/* Judge whether the design's orders are known to be close to what repeats. That is not known while
 * any is kept from learning, by the guard, the cutoff, an excluded band or aliasing. */
static void verdict(rc_t *rc)
{
    rc_ledger_t *ledger = &rc->ledger;
    const real *weights = new_plan(rc)->weights, size = mean_square(rc, weights, NULL);
    count_up(&ledger->calm);
    if (mean_square(rc, weights, old_plan(rc)->weights) > square(REPEATS_MATERIAL) * size)
        ledger->calm = 0;
    int sure = rc->work.count == RC_LEARNING && !ledger->doubted && all_visited(rc);
#if RC_GUARD
    if (!RC_ADAPTIVE && rc->tripped) /* the paper's memory goes back to what diverged */
        sure = 0;
    for (int m = 0; m < RC_ORDERS; ++m)
        if (ledger->orders[m].stage != WATCHING)
            sure = 0;
#endif
    rc->converged = sure && (real)ledger->calm >= PASSES
                    && ledger->remaining + rc->work.residual < square(VERDICT_CONVERGED) * size;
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
#if RC_GUARD
    for (int m = 0; m < RC_ORDERS; ++m) {
        if (rc->ledger.orders[m].stage != HELD)
            continue;
        if (status.held == 0 && m < HARMONICS)
            status.lowest_held = CYCLES[m];
        ++status.held;
    }
#endif
    return status;
}

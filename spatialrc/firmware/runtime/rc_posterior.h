/* Part of rc_service.c.
 *
 * The paper's memory: the exact posterior of a Gaussian process, from the running sums.
 *
 * With G the Gram matrix, P the prior precision and r the residuals against the weights w,
 *     (retention G_old + G_new + P) step = features' r - (1 - retention) P w.
 * In this form an order is frozen by leaving it out, and damping moves no fixed point. */

/* Give each bin of a gap an observation equal to the present map. Only the matrix changes. */
static void pin(rc_t *rc, int ring)
{
    rc_work_t *work = &rc->work;
    const uint32_t *filled = rc->sums.visited + RINGS[ring].first;
    const int bins = 32 * RINGS[ring].words;
    real seen = 0;
    for (int bin = 0; bin < bins; ++bin)
        if (bit(filled, bin))
            seen += 1;
    for (int bin = 0; bin < bins; ++bin) {
        if (bit(filled, bin))
            continue;
        const real counts = (real)bin * (RINGS[ring].length / (real)bins) / UNIT;
        rc_describe((uint64_t)counts, counts - (real)(uint64_t)counts, work->features);
        for (int i = 0; i < rc->fit.count; ++i) {
            const int a = work->columns[i], map = a / RC_WIDTH;
            if (RING_OF[a / 2] != ring)
                continue;
            const real size = map > 0 ? square(rc->ledger.spans[map - 1].largest) : 1;
            const real own =
                GAP_WEIGHT * rc->sums.gram[0] / seen * size * work->features[a % RC_WIDTH];
            for (int j = 0; j <= i; ++j) {
                const int b = work->columns[j];
                if (RING_OF[b / 2] == ring && b / RC_WIDTH == map)
                    work->u.matrix[packed(i, j)] += own * work->features[b % RC_WIDTH];
            }
        }
    }
}

/* Return the noise and the unlearned part of the map, which must not drive a term that the motion
 * hardly excites. */
static real term_variance(rc_t *rc)
{
    const real samples = rc->sums.gram[0];
    real *residual = new_plan(rc)->weights; /* free until the end of learn */
    memset(residual, 0, RC_COLUMNS * sizeof *residual);
    for (int i = 0; i < RC_LEARNING; ++i) {
        const int j = LEARNING[i];
        residual[j] = rc->sums.projection[j] / (samples / 2 + PRECISION[j / 2]);
    }
    const real unlearned = mean_square(rc, residual, NULL) + square(residual[0] / 2);
    return rc->sums.power / samples
           + TERM_DAMPING * samples * rc->fit.covered * unlearned;
}

/* Write the matrix, and the roots of its diagonal into `scale`. */
static void assemble(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    const rc_ledger_t *ledger = &rc->ledger;
    const real variance = RC_COLUMNS > SPLIT ? term_variance(rc) : 0;
    const real retained = most(RETENTION, ANY_ENTANGLED ? SHAPE_WEIGHT : 0);
    for (int i = 0; i < rc->fit.count; ++i)
        for (int j = 0; j <= i; ++j) {
            const int a = work->columns[i], b = work->columns[j];
            real entry = gram_entry(rc->sums.gram, a, b);
            if (retained > 0 && ledger->evidence[0] > 0) /* each column by what it learned from */
                entry += retained * root(ledger->learned[a]) * root(ledger->learned[b])
                         / ledger->evidence[0] * gram_entry(ledger->evidence, a, b);
            work->u.matrix[packed(i, j)] = entry;
        }
    for (int ring = 0; !TRAVEL && ring < RING_COUNT; ++ring)
        pin(rc, ring);
    for (int i = 0; i < rc->fit.count; ++i) {
        const int j = work->columns[i];
        real *diagonal = &work->u.matrix[packed(i, i)];
        *diagonal += PRECISION[j / 2];
        if (is_term(j)) {
            const real size = TERM_SCALE[(j - SPLIT) / 2];
            *diagonal +=
                size > 0 ? variance / square(size) : TERM_DAMPING * rc->sums.gram[0];
        }
        if (*diagonal <= 0)
            *diagonal = 1;
        work->scale[i] = root(*diagonal);
    }
}

/* Judge the matrix by its factor, as if scaled to a unit diagonal. */
static int well_conditioned(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    real determinant = 1;
    for (int i = 0; i < rc->fit.count; ++i)
        determinant *= square(work->u.matrix[packed(i, i)] / work->scale[i]);
    for (int i = 0; determinant <= LARGE_DETERMINANT && i < rc->fit.count; ++i) {
        real sum = 0; /* of one column of the inverse, for its 1-norm */
        memset(work->right, 0, sizeof work->right);
        work->right[i] = work->scale[i];
        solve(work->u.matrix, rc->fit.count, work->right);
        for (int j = 0; j < rc->fit.count; ++j)
            sum += magnitude(work->right[j] * work->scale[j]);
        if (sum > WORST_CONDITION)
            return 0;
    }
    return 1;
}

/* Move the estimate to the posterior mean. */
static void learn(rc_t *rc)
{
    rc_work_t *work = &rc->work;
    rc_ledger_t *ledger = &rc->ledger;
#if RC_GUARD
    int kept = 0;
    for (int i = 0; i < rc->fit.count; ++i) {
        if (ledger->watches[order_of(rc, i)].wait == 0) {
            work->columns[kept] = work->columns[i];
            ++kept;
        }
    }
    rc->fit.count = kept;
#endif
    factor(rc, assemble, well_conditioned);
    for (int i = 0; i < rc->fit.count; ++i) { /* the prior pulls only on what was observed */
        const int j = work->columns[i];
        const real pull = (1 - RETENTION) * rc->fit.covered * PRECISION[j / 2];
        work->right[i] = rc->sums.projection[j] - pull * (ledger->estimate[j] - ledger->start[j]);
    }
    solve(work->u.matrix, rc->fit.count, work->right);

    real *weights = new_plan(rc)->weights; /* for now, the error that the step suggests */
    memset(weights, 0, RC_COLUMNS * sizeof *weights);
    for (int i = 0; i < rc->fit.count; ++i) {
        const int j = work->columns[i];
        ledger->estimate[j] += work->right[i];
        ledger->learned[j] = RETENTION * ledger->learned[j] + rc->sums.gram[0];
        weights[j] = work->right[i] / GAIN * (TRAVEL ? 1 : ledger->learned[j] * rc->fit.per_sample);
    }
    rc->book.remaining = mean_square(rc, weights, NULL);
    copy_bytes(weights, ledger->estimate, sizeof ledger->estimate);
    real fade = RETENTION;
    if (TRAVEL)
        fade = most(fade, TRAVEL_RETENTION);
    else if (ANY_ENTANGLED)
        fade = most(fade, SHAPE_RETENTION);
    for (int k = 0; k < RC_SUMS; ++k)
        ledger->evidence[k] = fade * ledger->evidence[k] + rc->sums.gram[k];
    trust_signals(rc);
}

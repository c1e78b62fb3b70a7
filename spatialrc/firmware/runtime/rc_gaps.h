/* Part of rc_service.c.
 *
 * Where the axis has not been. A fit would extrapolate far into such gaps. */

/* Return the most bins in a row that may be empty and yet no gap: the distance between
 * observations, or what the learning harmonics can bridge. */
static real longest(const rc_t *rc, int ring)
{
    const real length = RINGS[ring].length;
    real highest = LEAST_ORDER / length;
    for (int i = 0; i < rc->fit.count; ++i)
        if (RING_OF[rc->work.columns[i] / 2] == ring)
            highest = most(highest, FREQUENCY[rc->work.columns[i] / 2]);
    const real bridge = TRAVEL ? PERIOD / 2 : R(0.5) / highest;
    return most(bridge, rc->sums.top_speed * STRIDE) / (length / (real)(32 * RINGS[ring].words));
}

/* Note the bins of a ring that lie in no gap as visited. Return how many do lie in one. */
static int long_runs(rc_t *rc, int ring)
{
    const int first = RINGS[ring].first, bins = 32 * RINGS[ring].words;
    uint32_t *filled = rc->sums.visited + first;
    for (int i = 0; TRAVEL && i < bins / 32; ++i) /* which one period never covers */
        filled[i] |= rc->ledger.visited[first + i];

    /* A run may span the end of the ring, so runs are judged in a second pass around it. */
    const real bridged = longest(rc, ring);
    int run = 0, missing = 0;
    for (int end = 0; end < 2 * bins; ++end) {
        if (!bit(filled, end % bins)) {
            ++run;
            continue;
        }
        if (end >= bins && (real)run <= bridged)
            for (int i = end - run; i < end; ++i)
                set_bit(filled, i % bins);
        else if (end >= bins)
            missing += run;
        run = 0;
    }
    for (int i = 0; i < bins / 32; ++i)
        rc->ledger.visited[first + i] |= filled[i];
    return run < bins ? missing : bins; /* a longer run means that no bin is filled */
}

/* Set the fraction of the period that was covered. Bits that stay clear in the sums are gaps. */
static void find_gaps(rc_t *rc)
{
    rc->fit.covered = 1;
    for (int i = 0; i < RING_COUNT; ++i) {
        const real missing = (real)long_runs(rc, i) / (real)(32 * RINGS[i].words);
        if (!TRAVEL)
            rc->fit.covered = least(rc->fit.covered, 1 - missing);
    }
}

static int all_visited(const rc_t *rc)
{
    for (int i = 0; i < RC_WORDS; ++i)
        if (rc->ledger.visited[i] != UINT32_MAX)
            return 0;
    return 1;
}

/* Part of rc_service.c: the signals of equations (6) and (7), and their power in each order.
 *
 * A harmonic is one complex number: the weight of its cosine column j, plus the imaginary unit
 * times that of its sine. A loop gain acts on it as its conjugate while the axis moves forward.
 * Signals are computed when they are needed, which saves their memory. */

typedef enum {
    RESIDUAL,    /* r */
    FEEDFORWARD, /* w, the weights during this period */
    DEPARTURE,   /* w - w0 */
    DISTURBANCE, /* w + r */
    INNOVATION,  /* nu */
    BEFORE,      /* nu', the innovation that the last period would give now */
    CHANGE,      /* nu - nu' */
    TREND,       /* tau */
    PROMISED,    /* b */
    OBSERVED,    /* b + nu */
    LATEST,      /* the last observation of x */
    MISSED,      /* that minus x */
    SIZE,        /* b, and the same for the weights in place of x. The power of these two is no */
    IN_USE       /* less than over the places that were visited before. */
} signal_t;

#if RC_ADAPTIVE
static int filter_of(int j) { return ANY_ENTANGLED ? FILTER_OF[ORDER_OF[j / 2]] : ORDER_OF[j / 2]; }

/* H. It is 1 for a constant, which is fitted as it was before the filter. */
static complex_t high_pass(const rc_t *rc, int j)
{
    const real angle = 2 * PI * FREQUENCY[j / 2];
    const real lead = angle > 0 ? rc->high_pass.corner / angle : 0;
    if (rc->work.direction == 0)
        return number(1 / root(1 + square(lead)), 0);
    return over(number(1, 0), number(1, rc->work.direction * lead));
}

/* What a loop gain multiplies a harmonic by. */
static complex_t acting(const rc_t *rc, complex_t loop_gain)
{
    if (!rc->work.steady)
        return number(root(norm(loop_gain)), 0);
    return number(loop_gain.re, -rc->work.direction * loop_gain.im);
}

/* g, from the feedforward to the residual: (6). */
static complex_t gain(const rc_t *rc, int j)
{
    return times(high_pass(rc, j), acting(rc, rc->ledger.orders[filter_of(j)].loop_gain));
}

/* u. The new plan still has the weights that faded out at the start of this period. */
static complex_t applied(const rc_t *rc, int j)
{
    const real *previous = rc->plans[1 - rc->newest].weights, *weights = old_plan(rc)->weights;
    return plus(at(weights, j), scaled(rc->ledger.lagging, between(previous, weights, j)));
}
#endif

static complex_t signal_at(const rc_t *rc, signal_t signal, int j)
{
    const rc_work_t *work = &rc->work;
    const rc_ledger_t *ledger = &rc->ledger;
    const real *weights = old_plan(rc)->weights;
    switch (signal) {
    case FEEDFORWARD: return at(weights, j);
    case DEPARTURE: return between(weights, ledger->start, j);
    case DISTURBANCE: return plus(at(weights, j), at(work->residual, j));
#if RC_ADAPTIVE
    case INNOVATION: return at(work->innovation, j);
    case BEFORE: return at(work->before, j);
    case CHANGE: return between(work->innovation, work->before, j);
    case TREND: return times(gain(rc, j), at(ledger->trend, j));
    case SIZE:
    case PROMISED: return times(gain(rc, j), between(ledger->estimate, ledger->start, j));
    case OBSERVED:
        return plus(times(gain(rc, j), between(ledger->estimate, ledger->start, j)),
                    at(work->innovation, j));
    case LATEST: return at(ledger->latest, j);
    case MISSED: return between(ledger->latest, ledger->estimate, j);
    case IN_USE:
        return times(gain(rc, j),
                     minus(scaled(1 / ledger->overall, at(weights, j)), at(ledger->start, j)));
#endif
    default: return at(work->residual, j);
    }
}

/* Return the mean square of order m of a signal, where the axis went in this period. */
static real power(rc_t *rc, signal_t signal, int m)
{
    rc_work_t *work = &rc->work;
    real here = 0, elsewhere = 0;
    for (int i = 0; i < work->count; ++i) {
        if (order_of(rc, i) != m)
            continue;
        const int sine = work->columns[i] % 2;
        const complex_t value = signal_at(rc, signal, work->columns[i] - sine);
        work->right[i] = sine ? value.im : value.re;
        for (int k = 0; k <= i; ++k) {
            if (order_of(rc, k) != m)
                continue;
            const real twice = k < i ? 2 * work->right[k] : work->right[k];
            here += work->right[i] * centred_gram(rc, i, k) * twice;
            if (signal >= SIZE && is_held_back(rc))
                elsewhere += work->right[i] * past_gram(rc, i, k) * twice;
        }
    }
    if (!usable(root(here)))
        work->overflowed = 1;
    return most(most(here, work->share * elsewhere), 0);
}

/* Return the factor on the power of order k as a neighbour of m, or 0 if it is none. The spectrum
 * of a load step falls with the order, so higher neighbours are scaled up. */
static real tilt(int m, int k)
{
    if (k == m || CYCLES[k] == 0 || magnitude(CYCLES[k] - CYCLES[m]) >= NEIGHBOURHOOD)
        return 0;
    return square(most(CYCLES[k] / most(CYCLES[m], 1), 1));
}

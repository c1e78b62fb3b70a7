#include "table.h"

#include "axis_private.h"
#include "axis_filter.h"

/* Return the bin below a count, and set the share of the way to the next. */
static unsigned bin_of(uint32_t count, float *share)
{
    const uint32_t turns = count * (uint32_t)(RINGS[0].rate.high >> 32);
    *share = (float)(turns & 0xFFFFFF) / 16777216.0f;
    return turns >> 24;
}

float table_step(table_t *t, const axis_input_t *in)
{
    int valid = 1;
    t->filter.measured = !in->invalid;
    const uint32_t count = in->count;
    const float residual = filter_error(&t->filter, in, &valid);
    float share;

    t->past[t->slot] = count;
    t->slot = t->slot + 1 < AXIS_DEPTH ? t->slot + 1 : 0;
    unsigned bin = bin_of(t->past[t->slot], &share);
    t->sum[bin] += (1 - share) * residual;
    t->weight[bin] += 1 - share;
    t->sum[(bin + 1) % BINS] += share * residual;
    t->weight[(bin + 1) % BINS] += share;

    bin = bin_of(count, &share);
    return t->table[bin] + share * (t->table[(bin + 1) % BINS] - t->table[bin]);
}

/* For scale: the interrupt's part of a table that learns, with the same learning filter. */
#include "axis.h"

#define BINS 256

typedef struct {
    float table[BINS], sum[BINS], weight[BINS];
    axis_head_t filter; /* only its filter is used */
    uint32_t past[AXIS_DEPTH];
    int slot;
} table_t;

float table_step(table_t *t, const axis_input_t *in);

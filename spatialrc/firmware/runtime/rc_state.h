/* The state, declared here only so that the caller can allocate it. Do not use its fields.
 *
 * The map is a weighted sum of columns. A harmonic is two neighbouring columns, the cosine and
 * the sine of one frequency; harmonic 0 is the constant. The plain map's RC_WIDTH columns come
 * first, then those of each scaled map, then two per term, of which the second is unused. Speeds
 * are in position units per sample.
 */
#ifndef RC_STATE_H_INCLUDED
#define RC_STATE_H_INCLUDED

#include "rc_design.h"

#define RC_SOME(n) ((n) > 0 ? (n) : 1) /* C has no empty arrays */

/* A position: the unwrapped count in two's complement, and a fraction of a count from 0 to 1. */
typedef struct {
    uint64_t count;
    rc_real_t part;
} rc_place_t;

/* A sample that waits for its observation. Only those at a whole count are learned from. */
typedef struct {
    uint64_t count;
    rc_real_t applied, weight, speed;
} rc_past_t;

/* Owned by rc_step. */
typedef struct {
    rc_place_t place;
    uint64_t last_place; /* the last valid position while it coasts: unwrapped, and as it wraps */
    uint32_t last_count;
    uint32_t count;     /* the position, as it wraps */
    uint32_t ramp;      /* progress of the fade in samples, from 0 (no output) to all */
    uint32_t missed;    /* samples since the last valid count */
    uint32_t jumps;     /* samples at which the count jumped */
    uint32_t skipped;   /* samples that were not valid */
    uint32_t dwell;     /* samples in the present zone */
    int32_t blind;      /* samples until observations can be trusted again */
    int32_t slot;       /* of this sample in the history */
    int32_t stride;     /* samples until the next one that is learned from */
    uint8_t tracked;    /* valid counts since the output was last suspended, up to 2 */
    uint8_t located;    /* whether there has been a valid count since the start or `disable` */
    uint8_t measured;   /* whether this sample has a count to use */
    uint8_t suspended;  /* whether the output must go to zero at this sample */
    uint8_t valid;      /* whether this sample's signals are valid */
    uint8_t referenced; /* whether there has been a valid reference */
    uint8_t inside;     /* whether it lies within the travel */
    uint8_t started;    /* whether the signals have had a first sample */
    uint8_t live;       /* the plan that is applied */
    uint8_t waiting;    /* for rc_service */
    uint8_t late;       /* whether that has ever taken longer than a sample */
    uint8_t edge;       /* samples by which the weight of observations falls short of full */
    volatile rc_real_t limit;   /* on the output */
    rc_real_t moved;            /* distance from the last sample to this one */
    rc_real_t error, reference; /* the last valid ones */
    rc_real_t integral;         /* the learning filter's pole at 1, less the constant load */
    rc_real_t travel, rounding; /* distance observed in this period, and its rounding error */
    rc_real_t pooled_weight, pooled_value, pooled_travel;
    rc_real_t blend; /* fraction of the previous weights that is still applied */
    rc_real_t step, speed, top_speed, low_speed;
    rc_real_t pace, trend; /* speed without lag, and its change per sample */
    rc_real_t heading;     /* direction, from -1 to 1 */
    rc_real_t drift, slack, wander, patience;
    rc_real_t last[RC_SOME(RC_FACTORS)]; /* valid input of each factor */
    rc_real_t filter[RC_SOME(RC_FILTER_STATES)];
    rc_real_t reference_filter[RC_SOME(RC_REFERENCE_STATES)];
    rc_real_t factors[RC_SOME(RC_DEPTH * RC_FACTORS)];
    rc_real_t features[RC_SLOTS][RC_COLUMNS];
    rc_past_t history[RC_DEPTH];
} rc_head_t;

/* One period's observations. Owned by rc_service while `due` is set, else by rc_step. */
typedef struct {
    rc_real_t top_speed, low_speed;
    rc_real_t power;                     /* sum of the squared residuals */
    rc_real_t gram[RC_SUMS];             /* the total weight, then some rows of the Gram matrix */
    rc_real_t projection[RC_COLUMNS];    /* residuals times the features */
    uint32_t visited[RC_SOME(RC_WORDS)]; /* a bit per bin of position */
} rc_sums_t;

/* The result of a refit. rc_step applies one copy, and rc_service writes the other while `due`. */
typedef struct {
    rc_real_t weights[RC_COLUMNS];
    rc_real_t bound;                          /* on the output */
    rc_real_t blend_rate;                     /* per distance */
    rc_real_t level;                          /* constant to take out of all later observations */
    rc_real_t trusted[RC_SOME(RC_SCALED)][2]; /* a map is scaled by no value outside these */
} rc_plan_t;

/* The values of a scaling signal: in the last period, and over which its map has been valid. */
typedef struct {
    rc_real_t low, high, largest, known_low, known_high;
} rc_span_t;

/* What is known of one order or term. Variances are those of its part of the command. */
typedef struct {
    rc_real_t noises[RC_NOISE_PERIODS];
    rc_real_t noise;    /* their median */
    rc_real_t still;    /* the least that it has lately changed from period to period */
    rc_real_t variance; /* of the estimate */
    rc_real_t most_gain;
    rc_real_t played;               /* share of the estimate */
    rc_real_t error;                /* of what is played */
    rc_real_t level, peak, strayed; /* the guard's, up to `anchors` */
    union {
        rc_real_t needed; /* on trial: the change that shows the observation to follow the map */
        rc_real_t speed;  /* when held */
    } u;
    int32_t wait; /* periods */
    uint8_t stage, hasty, strikes, learns;
    int8_t anchors;   /* 1 renews the anchor, and -1 drops it */
    uint8_t periods;  /* in which it was excited; from 100 on, only the remainder counts */
    uint8_t measured; /* whether most_gain comes from the answer to a step */
    uint8_t excited;  /* in this period */
} rc_order_t;

/* Owned by the background task: what lasts from one refit to the next. */
typedef struct {
    rc_real_t remaining; /* estimated mean square error of the map, or -1 */
    rc_real_t seen,
        largest;         /* mean square of the ripple at its largest, and of all that is played */
    rc_real_t unaided;   /* the latter, in the first period and those with next to no output */
    rc_real_t top_speed; /* of all periods */
    uint32_t calm;       /* periods since the map last changed materially */
    uint8_t doubted;     /* whether the last period was rejected */
    uint32_t visited[RC_SOME(RC_WORDS)];
    rc_span_t spans[RC_SOME(RC_SCALED)];
    rc_real_t start[RC_COLUMNS], estimate[RC_COLUMNS];
#if RC_ADAPTIVE || RC_GUARD
    rc_order_t orders[RC_ORDERS];
    rc_real_t geometry[RC_SUMS];   /* Gram sums of past periods, each per sample */
    rc_real_t excited[RC_COLUMNS]; /* their diagonal, less what a constant explains */
    rc_real_t latest[RC_COLUMNS];  /* what the last visit to each place observed */
    rc_real_t tested[RC_COLUMNS];  /* what was played on that visit */
    rc_real_t trend[RC_COLUMNS];   /* running mean of the observation less the estimate */
#endif
#if RC_GUARD
    rc_real_t anchor[RC_COLUMNS], anchor_residual[RC_COLUMNS]; /* weights that did well */
    rc_real_t unplayed[RC_SOME(RC_UNTRACKED)]; /* per order: its largest residual at the start */
#endif
#if !RC_ADAPTIVE
    rc_real_t learned[RC_COLUMNS]; /* how many samples each weight rests on */
    rc_real_t evidence[RC_SUMS];   /* Gram sums of past periods */
#endif
} rc_ledger_t;

#define RC_FINDINGS 16

/* Scratch of one refit. Its vectors and its matrix are over the `count` columns that may learn. */
typedef struct {
    int32_t count;
    rc_real_t covered;    /* share of the period that was observed */
    rc_real_t per_sample; /* one over the number of samples */
    rc_real_t residual;   /* mean square of what the orders left, beyond their noise */
    rc_real_t visits, share, hold_back;
    uint16_t columns[RC_LEARNING + 1];
    rc_real_t scale[RC_LEARNING], change[RC_LEARNING], moved[RC_LEARNING];
    rc_real_t weight[RC_ORDERS]; /* of each order's past, against this period */
    union {                      /* never needed at the same time */
        rc_real_t matrix[RC_LEARNING * (RC_LEARNING + 1) / 2]; /* the lower triangle, by rows */
        rc_real_t findings[RC_ORDERS][RC_FINDINGS];
    } u;
#if !RC_ADAPTIVE
    rc_real_t features[RC_WIDTH];
#endif
} rc_work_t;

typedef struct {
    volatile uint32_t due;
    rc_head_t head;
    rc_plan_t plans[2];
    rc_sums_t sums;
    /* The rest is the background task's. */
    uint32_t periods, rejected, failed;
    uint8_t newest; /* of the plans */
    uint8_t tripped, converged;
    rc_ledger_t ledger;
    rc_work_t work;
} rc_t;

#endif

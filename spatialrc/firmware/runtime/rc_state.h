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

typedef struct {
    rc_real_t re, im;
} rc_complex_t;

/* A sample that waits for its observation. Only those at a whole count are learned from. */
typedef struct {
    uint64_t count;
    rc_real_t part;
    rc_real_t applied, weight, speed;
    rc_real_t distance; /* that it adds to the period */
} rc_past_t;

/* Sums of e^2, e d and d^2, where d is the effect of the feedforward on the error e. */
typedef struct {
    rc_real_t error, cross, effect;
} rc_powers_t;

/* Owned by rc_step. */
typedef struct {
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
    uint8_t disabled;   /* whether `disable` was set during this wait */
    uint8_t edge;       /* samples by which the weight of observations falls short of full */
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
    int32_t lead_in;    /* samples until the first period starts */
    int32_t slot;       /* of this sample in the history */
    int32_t stride;     /* samples until the next one that is learned from */
    volatile rc_real_t limit;   /* on the output */
    rc_real_t moved;            /* distance from the last sample to this one */
    rc_real_t error, reference; /* the last valid ones */
    rc_real_t integral;         /* the learning filter's pole at 1, less the constant load */
    rc_real_t travel, rounding; /* distance observed in this period, and its rounding error */
    rc_real_t pooled_weight, pooled_value, pooled_travel;
    rc_real_t blend; /* fraction of the previous weights that is still applied, if above 0 */
    rc_real_t blend_rate;
    rc_real_t step, speed, top_speed, low_speed;
    rc_real_t pace, trend; /* speed without lag, and its change per sample */
    rc_real_t heading;     /* direction, from -1 to 1 */
    rc_real_t drift, slack, wander, patience;
    rc_real_t last[RC_SOME(RC_FACTORS)]; /* valid input of each factor */
    rc_real_t filter[RC_SOME(RC_FILTER_STATES)];
    rc_real_t reference_filter[RC_SOME(RC_REFERENCE_STATES)];
    rc_real_t effect_filter[RC_SOME(RC_EFFECT_STATES)];
    rc_real_t factors[RC_SOME(RC_DEPTH * RC_FACTORS)];
    rc_past_t history[RC_DEPTH];
} rc_head_t;

/* One period's observations. Owned by rc_service while `due` is set, else by rc_step. */
typedef struct {
    rc_place_t place;                      /* of the last observation */
    rc_real_t signals[RC_SOME(RC_SCALED)]; /* that scaled the maps there */
    rc_real_t speed, top_speed, low_speed; /* `speed` is the last, with its sign */
    rc_powers_t powers;
    rc_real_t slow_sum;                  /* of what the high-pass took from the residuals */
    rc_real_t power;                     /* sum of the squared residuals */
    rc_real_t gram[RC_SUMS];             /* the total weight, then some rows of the Gram matrix */
    rc_real_t projection[RC_COLUMNS];    /* residuals times the features */
    uint32_t visited[RC_SOME(RC_WORDS)]; /* a bit per bin of position */
} rc_sums_t;

/* The high-pass of equation (3). It has the same owner as the sums. */
typedef struct {
    rc_real_t corner; /* in rad per position unit, or 0 until a refit starts the filter */
    rc_real_t slow;   /* its state */
} rc_high_pass_t;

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

/* What the adaptive memory knows of one order, of one term, or of all orders that share a filter.
 * The symbols are those of the law. */
typedef struct {
    rc_real_t noises[RC_NOISE_PERIODS];  /* n of the last periods */
    rc_real_t variance, noise, ringing;  /* V, N and kappa */
    rc_complex_t loop_gain;              /* G as it is used, for forward motion */
    rc_complex_t measured_gain;          /* the Kalman filter's estimate of G */
    rc_real_t gain_variance, gain_speed; /* P, and the speed at which G was measured */
    rc_complex_t centre;                 /* c, the mean feedforward at which x was measured */
    rc_complex_t trend;                  /* tau, in standard deviations */
    rc_real_t residual;                  /* of the last steady period */
    uint16_t periods;                    /* in which it was excited */
    uint8_t growing;                     /* steady periods in a row with a growing residual */
} rc_order_t;

/* What the guard knows of one order or term. Levels are mean squares of the residual. */
typedef struct {
    rc_real_t limit;
    rc_real_t unaided; /* residual of the last period at the starting weights */
    rc_real_t last;  /* residual of the last period in which it was on */
    rc_real_t speed; /* at which it was switched off */
    uint16_t wait;   /* periods for which it stays off */
    uint8_t over;    /* periods in a row above the limit */
    uint8_t held;    /* 1 while it is off after a trip */
    uint8_t alarms;  /* times that the residual fell when it was switched off */
    uint8_t suspect; /* periods of learning until those are forgotten */
    int8_t standing; /* PROVEN once its weights have reduced the residual, DOUBTFUL until then */
} rc_watch_t;

/* Owned by the background task: the scalars that last from one refit to the next. */
typedef struct {
    rc_real_t remaining;          /* estimated mean square error of the map, or -1 */
    rc_powers_t earlier, present; /* over the last whole block of periods, and the present one */
    rc_real_t top_speed;          /* of all periods */
    rc_real_t lagging;            /* fraction of this period that shows the previous weights */
    rc_real_t overall, achieved, promised, error; /* gamma, and the running sums behind it */
    rc_real_t ripple;  /* mean square in the first period */
    rc_real_t largest; /* that of the largest disturbance seen */
    rc_real_t unaided; /* the same, in the first period and those with next to no output */
    uint32_t block;    /* periods in the present block */
    uint32_t calm;     /* periods since the map last changed materially */
    uint8_t doubted;   /* whether the last period was rejected */
} rc_book_t;

/* The same for the arrays. */
typedef struct {
    uint32_t visited[RC_SOME(RC_WORDS)];
    rc_span_t spans[RC_SOME(RC_SCALED)];
    rc_real_t start[RC_COLUMNS], estimate[RC_COLUMNS]; /* w0 and x */
#if RC_ADAPTIVE || RC_GUARD
    rc_real_t geometry[RC_SUMS];      /* Gram sums of past periods, each per sample */
    rc_real_t excitation[RC_COLUMNS]; /* their diagonal, minus what a constant explains */
    rc_real_t latest[RC_COLUMNS];     /* z, the last observation of x at each place */
    rc_order_t orders[RC_ADAPTIVE ? RC_ORDERS : 1];
#endif
#if RC_GUARD
    rc_watch_t watches[RC_ORDERS];
#endif
#if !RC_ADAPTIVE
    rc_real_t learned[RC_COLUMNS]; /* how many samples each weight rests on */
    rc_real_t evidence[RC_SUMS];   /* Gram sums of past periods */
#endif
} rc_ledger_t;

/* What a refit knows of the period that has just ended. */
typedef struct {
    rc_real_t covered;          /* fraction of the period that was observed */
    rc_real_t per_sample;       /* one over the number of samples */
    rc_real_t speed, direction; /* the direction is 1 or -1, or 0 if the axis may have reversed */
    rc_real_t visits;           /* to the places of this period, before it */
    rc_real_t fraction;         /* of all visited places that one period covers */
    int32_t count;              /* of the columns that may learn */
    uint8_t steady;             /* whether one loop gain applies to the whole period */
    uint8_t overflowed;         /* whether a number was too large for its type */
} rc_fit_t;

/* Scratch of one refit. `right`, `scale` and the matrix are over the columns that may learn. */
typedef struct {
#if RC_ADAPTIVE || RC_GUARD
    rc_real_t earlier[RC_COLUMNS];    /* z before this period */
    rc_real_t past_weight[RC_ORDERS]; /* of each order's past, against this period */
    uint8_t excited[RC_ORDERS];       /* whether this period says anything about the order, */
    uint8_t informed[RC_ORDERS];      /* or about any order of its filter */
#endif
#if !RC_ADAPTIVE
    rc_real_t features[RC_WIDTH], scale[RC_LEARNING];
#endif
    uint16_t columns[RC_LEARNING + 1];
    rc_real_t right[RC_LEARNING]; /* a right side, then its solution */
    union {                       /* the powers are measured after the equations are solved */
        rc_real_t matrix[RC_LEARNING * (RC_LEARNING + 1) / 2]; /* the lower triangle, by rows */
        rc_real_t seen[RC_ORDERS][RC_POWERS];                  /* see rc_fit.h */
    } u;
} rc_work_t;

/* Small fields come first, as a processor reaches those with shorter instructions. */
typedef struct {
    volatile uint32_t due;
    /* These are the background task's. */
    uint8_t newest; /* of the plans */
    uint8_t tripped, converged;
    uint8_t unsaved; /* whether a save would differ materially from `saved` */
    rc_head_t head;
    rc_high_pass_t high_pass;
    rc_fit_t fit; /* these two are the background task's */
    rc_book_t book;
    rc_sums_t sums;
    rc_plan_t plans[2];
    rc_real_t features[RC_SLOTS][RC_COLUMNS]; /* rc_step's, of the history or of one sample */
    /* The rest is the background task's too. */
    uint32_t periods, rejected, failed;
    rc_real_t saved[RC_COLUMNS]; /* the weights that were last saved or restored */
    rc_ledger_t ledger;
    rc_work_t work;
} rc_t;

#endif

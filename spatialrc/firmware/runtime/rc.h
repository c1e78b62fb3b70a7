/* A repetitive controller that learns over position, exported by spatialrc.
 *
 * The code is in rc_step.c and rc_service.c, each of which includes its parts. Numbers in
 * parentheses are those of the equations on the page "The learning law" of spatialrc's manual.
 *
 * Two contexts may call it. The control interrupt calls rc_step, or its two halves. One
 * background task, such as the main loop, calls everything else. rc_step may interrupt that task
 * anywhere, or run on another core. Nothing is allocated, and all that changes lives in the
 * caller's rc_t.
 *
 * Memory ordering. One flag, `due`, says who owns the sums and the spare copy of the weights.
 * rc_step sets it and rc_service clears it, each with a release store; each reads it with an
 * acquire load. GCC and Clang get these from their atomic builtins, or from a fence where the
 * processor has no atomic instructions. Other compilers get a volatile access and a compiler
 * barrier, which is enough on one core; for two cores, define RC_BARRIER() as the processor's
 * memory barrier, and keep the state in coherent memory.
 */
#ifndef RC_H_INCLUDED
#define RC_H_INCLUDED

#include <stddef.h>
#include <stdint.h>

#include "rc_design.h" /* rc_real_t, rc_input_t and the sizes */
#include "rc_state.h"  /* rc_t */

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    uint32_t periods;      /* refits so far, one per period of travel */
    uint32_t rejected;     /* periods discarded, as they did not repeat */
    uint32_t skipped;      /* samples that were invalid */
    uint32_t failed;       /* refits that overflowed; the map stayed and learning began anew */
    uint32_t held;         /* orders and terms that the guard has frozen now */
    rc_real_t lowest_held; /* in cycles per period, or -1 if no order is frozen */
    uint8_t tripped;       /* the guard has caught a divergence at some time */
    uint8_t converged;     /* 1: the design's orders are within about 5% of the map. 0: not known */
    uint32_t jumps;        /* samples at which the count jumped; check the wrap if this grows */
    rc_real_t benefit;     /* recent RMS error without learning, divided by that with it */
    uint8_t worth_saving;  /* the map helps, and is over 5% from the last saved or restored one */
} rc_status_t;

typedef enum {
    RC_RESTORED = 0,
    RC_NO_BLOCK,      /* too short, or not a block at all, such as erased flash */
    RC_OTHER_VERSION, /* of the block's format */
    RC_DAMAGED,       /* the checksum fails, or a number is out of range */
    RC_OTHER_DESIGN   /* other orders, maps, terms, counts per period or precision */
} rc_restored_t;

/* Start from the design's initial map. rc_step must not run meanwhile. */
void rc_init(rc_t *rc);

/* Take one sample, and return what to add to the command. It is always finite, and takes a
 * bounded time. Call it once every RC_SAMPLE_TIME seconds. */
rc_real_t rc_step(rc_t *rc, const rc_input_t *in);

/* rc_step in two halves, for the shortest delay from the count to the command. Call rc_output,
 * write the command, and then call rc_update, once each per sample and from the same context.
 * rc_output does not read `e`, `r`, `dr` or `pause`, so those may be filled in between the two. */
rc_real_t rc_output(rc_t *rc, const rc_input_t *in);
void rc_update(rc_t *rc, const rc_input_t *in);

/* Bound the output by `limit` from the next sample on, or by the design's limit if that is lower.
 * A negative limit or a NaN counts as 0. rc_init and rc_restore return to the design's limit.
 * Either context may call this if the processor stores an rc_real_t in one access. */
void rc_set_limit(rc_t *rc, rc_real_t limit);

/* Refit if a period has ended, and return whether one had. Until then rc_step goes on applying
 * the map that it has, and collects nothing, so a late or missing call only delays learning. */
int rc_service(rc_t *rc);

/* Return the status. `skipped` and `jumps` are current, and the rest is as of the last refit.
 *
 * `benefit` is an estimate from the model, corrected by the mean of the measured loop gains. Each
 * order counts in that mean by its part in the error. That part is approximated here, for the last
 * steady speed, so the result can differ a little from Python's. */
rc_status_t rc_status(const rc_t *rc);

/* Write the maps and terms to `block`, which needs no alignment. Return RC_BLOCK_BYTES, or 0 if
 * `size` is less than that. With the guard, an order that has not yet halved its residual is
 * written as it was at the start, so that short runs cannot build on untested steps. */
size_t rc_save(const rc_t *rc, void *block, size_t size);

/* Note that the block of rc_save has been stored. This clears `worth_saving`. */
void rc_mark_saved(rc_t *rc);

/* Like rc_init, but start from a saved block, which fades in. If the result is not RC_RESTORED,
 * the state is that of rc_init. rc_step must not run meanwhile. */
rc_restored_t rc_restore(rc_t *rc, const void *block, size_t size);

#ifdef __cplusplus
}
#endif

#endif

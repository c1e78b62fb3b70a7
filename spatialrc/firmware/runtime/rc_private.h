/* What rc_step.c and rc_service.c share. The application does not include this. */
#ifndef RC_PRIVATE_H_INCLUDED
#define RC_PRIVATE_H_INCLUDED

#include "rc.h"

/* With -ffreestanding or -fno-builtin, a compiler turns even fabsf into a call of the C library.
 * Asking for its builtin functions by name keeps the step fast under any flags. */
#if defined(__GNUC__) || defined(__clang__)
#define GNU_C 1
#define MATH(function) __builtin_##function
#else
#define GNU_C 0
#define MATH(function) function
#include <math.h>
#endif

#if GNU_C && !__STDC_HOSTED__ /* the C library's headers may be absent */
#define memcpy __builtin_memcpy
#define memset __builtin_memset
#else
#include <string.h>
#endif

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "these files test for NaN; compile them with -fno-fast-math"
#endif

typedef rc_real_t real;
#if RC_DOUBLE
typedef uint64_t phase_t;
#define PHASE_SHIFT 0
#else
typedef uint32_t phase_t;
#define PHASE_SHIFT 32
#endif
#define R(x) ((real)(x)) /* a literal, converted by the compiler */

/* Cycles per count as a binary fraction of 96 bits, and cycles per position unit. */
typedef struct {
    uint64_t high;
    uint32_t low;
    real frequency;
} rate_t;

/* Harmonics at 1, 2, ... `count` times `rate`. The first has the index `start`. */
typedef struct {
    rate_t rate;
    int start, count;
} series_t;

/* Bins of position over one cycle of `rate`, which starts at the phase `origin`, in 32 bits. */
typedef struct {
    rate_t rate;
    uint32_t origin;
    real length;
    int first, words;
} ring_t;

/* An entry of a filter's matrix [[A, B], [C, D]]. */
typedef struct {
    uint16_t row, column;
    real value;
} entry_t;

/* A harmonic whose rows of the Gram matrix are summed, and where they start. */
typedef struct {
    int harmonic, start;
} row_t;

/* A signal that scales a map or a term. `source` is its place among the inputs, or -1. */
typedef struct {
    int kind, source;
} factor_t;

typedef real pair_t[2]; /* low and high, or the input and output weights of a delay */

/* The design's constants. The thresholds of the law, such as SIGNIFICANT, have the names of their
 * definitions in spatialrc/controllers/spatial, mostly in tuning.py, which gives the reason for
 * each. A name that two modules use has that of its module in front. The others are listed here. */
/* clang-format off */
/*
 * Position
 *   PERIOD, UNIT       Position units in one period, and in one count.
 *   WRAP               The count runs from 0 to WRAP - 1.
 *   HOME, HOME_COUNT   A count that is read afresh is unwrapped to the position nearest to HOME.
 *                      HOME_COUNT is the count there.
 *   TRAVEL             1 if the map covers a travel, and 0 if it repeats.
 *   START_COUNT, START_PART, STOP_COUNT, STOP_PART
 *                      The ends of the travel, each as a count and a fraction of a count.
 *   PASSES             The length of the travel in periods, or 1.
 *
 * Output
 *   LIMIT              The design's bound on the output.
 *   FADE, FADE_SAMPLES The length of a fade in samples: exact, and rounded up.
 *   FIRST_RAMP         How many of those samples count as done after rc_init.
 *   COAST_SAMPLES      Samples without a valid count before the output fades.
 *
 * Learning
 *   GAIN, RETENTION    The learning gain, and the forgetting factor per period.
 *   STRIDE             One sample in this many is learned from.
 *   HOLDOFF, MAX_HOLDOFF
 *                      The fewest and the most samples that are discarded after an invalid one.
 *   HIGHEST            The highest frequency of the map, in cycles per position unit.
 *   BAND, NOTCHES      The highest frequency that may learn, and the excluded bands, in cycles
 *                      per sample.
 *   CARRIED            1 if the constant is fitted but not applied, as the feedback supplies it.
 *   CRAWLS             1 if samples lose weight below CRAWL times the top speed.
 *   LEAD_IN            Samples after rc_init that do not count towards the first period.
 *   CORNER             Of the high-pass, in rad per position unit, or 0 without one.
 *   VERIFIED           1 if the design is from a measured frequency response.
 *   LEAST_WEIGHT       Of an order's past against one period, from the forgetting factor.
 *   NOISE_HINT         The declared noise variance, divided by that of the prior.
 *   SLOW_ORDERS        1 if that corner is at an order below 1.
 *   ENTANGLED, OWN_GAIN, FILTER_OF, LINE_OF
 *                      Per order: whether it takes several periods to tell it from the others,
 *                      whether its loop gain can be measured, the index of its Kalman filter, and
 *                      one of its harmonics.
 *   ANY_ENTANGLED, ANY_OWN_GAIN
 *                      1 if that holds for any order.
 *   WORTHWHILE         The benefit from which a map is worth saving.
 *
 * Filters
 *   FILTER, DELAYS     The learning filter's matrix, and the weights of its delay line.
 *   INTEGRAL_GAIN      The gain of its integrator, which runs in parallel.
 *   REFERENCE          1 if the design has the reference as an input.
 *   REFERENCE_FILTER, STATIC_LAG
 *                      The nominal error from increments of the reference, and from its value.
 *   EFFECT, EFFECT_DIRECT, EFFECT_DELAY
 *                      The filter of equation (4): its numerator and denominator in rising powers
 *                      of z - 1, its direct term, and its delay in samples.
 *
 * Weights (rc_state.h describes their order)
 *   SERIES, TOP        The series of harmonics of one map, and the length of the first.
 *   ROWS, ROW_START    The rows of the Gram matrix that are summed, and where each one starts.
 *   RINGS              The bins that record where the axis has been.
 *   FACTORS, RANGES    The signals of the scaled maps and terms, and the maps' initial ranges.
 *   LEARNING, START    The columns that learn, and the initial weights.
 *   HARMONICS, CYCLES  The number of orders, and each one in cycles per period.
 *   FREQUENCY, PRECISION, ORDER_OF, RING_OF
 *                      Per harmonic: cycles per position unit, the inverse of its prior variance,
 *                      and the indices of its order and its ring.
 *
 * Limits of the number type
 *   LARGEST            An input of this magnitude or more is invalid.
 *   TINY               Keeps divisors away from zero.
 *   LEAST_PIVOT        A pivot below this fraction of its diagonal entry is only rounding error.
 *   RESOLUTION         Adding less than this fraction to a sum would lose too many digits.
 */
/* clang-format on */
#include "rc_constants.h"

typedef char int_must_have_32_bits[sizeof(int) >= 4 ? 1 : -1];

#define SPLIT ((1 + RC_SCALED) * RC_WIDTH) /* the first column of the terms */
#define FITTED (RC_ADAPTIVE || RC_GUARD)
#define PI R(3.14159265358979323846)

/* What both contexts touch: the flag `due` (see rc.h), and the counts of the status. Processors
 * without atomic instructions, such as the Cortex-M0, would need a library for the builtins. */
#if GNU_C && !defined(RC_BARRIER) && __GCC_ATOMIC_INT_LOCK_FREE == 2
static inline uint32_t is_due(const rc_t *rc)
{
    return __atomic_load_n(&rc->due, __ATOMIC_ACQUIRE);
}
static inline void set_due(rc_t *rc, uint32_t due)
{
    __atomic_store_n(&rc->due, due, __ATOMIC_RELEASE);
}
static inline uint32_t read_count(const uint32_t *n)
{
    return __atomic_load_n(n, __ATOMIC_RELAXED);
}
static inline void write_count(uint32_t *n, uint32_t value)
{
    __atomic_store_n(n, value, __ATOMIC_RELAXED);
}
#else
#if GNU_C && !defined(RC_BARRIER)
#define RC_BARRIER() __atomic_thread_fence(__ATOMIC_ACQ_REL)
#elif !defined(RC_BARRIER) /* no compiler moves an access across a call that it cannot see into */
static inline void nothing(void) {}
#define RC_BARRIER()                                                                               \
    do {                                                                                           \
        void (*volatile call)(void) = nothing;                                                     \
        call();                                                                                    \
    } while (0)
#endif
static inline uint32_t is_due(const rc_t *rc)
{
    const uint32_t due = rc->due;
    RC_BARRIER();
    return due;
}
static inline void set_due(rc_t *rc, uint32_t due)
{
    RC_BARRIER();
    rc->due = due;
}
static inline uint32_t read_count(const uint32_t *n) { return *(const volatile uint32_t *)n; }
static inline void write_count(uint32_t *n, uint32_t value) { *(volatile uint32_t *)n = value; }
#endif

/* Hints: rc_step is compiled for speed, even at -Os, and what runs RARELY for size. An array that
 * is marked RESTRICT overlaps no other argument. None of these changes a result. */
#if GNU_C && defined(__OPTIMIZE__)
#define INLINE static inline __attribute__((always_inline))
#define NOT_INLINED __attribute__((noinline))
#define RARELY __attribute__((cold))
#define RESTRICT __restrict
#else
#define INLINE static inline
#define NOT_INLINED
#define RARELY
#define RESTRICT
#endif
/* A file that defines FOR_SIZE calls each HELPER, as a call takes less flash than its code. */
#if GNU_C && defined(FOR_SIZE)
#define HELPER __attribute__((noinline, unused)) static
#else
#define HELPER INLINE
#endif
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 8
#define PRAGMA(text) _Pragma(#text)
#define UNROLL(n) PRAGMA(GCC unroll n)
#else
#define UNROLL(n)
#endif

#if RC_DOUBLE
INLINE real magnitude(real x) { return MATH(fabs)(x); }
INLINE real root(real x) { return MATH(sqrt)(magnitude(x)); }
#else
INLINE real magnitude(real x) { return MATH(fabsf)(x); }
INLINE real root(real x)
{
#if GNU_C && defined(__arm__) && defined(__ARM_FP) /* sqrtf would link in errno */
    __asm__("vsqrt.f32 %0, %1" : "=t"(x) : "t"(magnitude(x)));
    return x;
#else
    return MATH(sqrtf)(magnitude(x));
#endif
}
#endif

/* Unless it optimises, GCC calls the library's fmaf, which may work in software doubles. */
#if !RC_DOUBLE && GNU_C && defined(__FP_FAST_FMAF) && defined(__OPTIMIZE__)
INLINE real mul_add(real a, real b, real c) { return __builtin_fmaf(a, b, c); }
#else
INLINE real mul_add(real a, real b, real c) { return a * b + c; }
#endif

HELPER real least(real a, real b) { return a < b ? a : b; }
HELPER real most(real a, real b) { return a > b ? a : b; }
INLINE real clip(real x, real low, real high) { return least(most(x, low), high); }
INLINE real square(real x) { return x * x; }

INLINE real sign(real x)
{
    if (x > 0)
        return 1;
    return x < 0 ? -1 : 0;
}

/* Clip x to plus or minus `bound`. A NaN becomes the lower end. */
INLINE real saturate(real x, real bound)
{
    if (magnitude(x) <= bound)
        return x;
    return x > 0 ? bound : -bound;
}

/* Round down. The magnitude of x must be below 2^31. */
INLINE int32_t below(real x)
{
    const int32_t truncated = (int32_t)x;
    return x < (real)truncated ? truncated - 1 : truncated;
}

/* Count up, and stop at the largest value. */
HELPER void count_up(uint32_t *n)
{
    if (*n < UINT32_MAX)
        ++*n;
}

/* The same, for a number that the background task reads. */
INLINE void count_shared(uint32_t *n)
{
    if (*n < UINT32_MAX)
        write_count(n, *n + 1);
}

/* Read and set bit i of an array. */
INLINE int bit(const uint32_t *words, int i)
{
    return ((words[(unsigned)i / 32] >> ((unsigned)i % 32)) & 1u) != 0;
}
INLINE void set_bit(uint32_t *words, int i)
{
    words[(unsigned)i / 32] |= (uint32_t)1 << ((unsigned)i % 32);
}

/* Whether x is a number, and small enough for sums of its squares. */
HELPER int usable(real x) { return magnitude(x) < LARGEST; }

/* Return the phase at a position, as a binary fraction of a cycle. Whole cycles drop out of the
 * integer product, so it is as exact after any number of turns as in the first. */
INLINE phase_t phase(const rate_t *rate, uint64_t count, real part)
{
    const uint64_t cycles = count * rate->high + (((count & UINT32_MAX) * rate->low) >> 32)
                            + (uint64_t)((int32_t)(count >> 32) * (int64_t)rate->low);
    return (phase_t)(cycles >> PHASE_SHIFT)
           + (phase_t)(part * (real)(phase_t)(rate->high >> PHASE_SHIFT));
}

/* Write the plain map's features at a position. */
void rc_describe(uint64_t count, real part, real *features);

#endif

/* What rc_step.c and rc_service.c share. The application does not include this. */
#ifndef RC_PRIVATE_H_INCLUDED
#define RC_PRIVATE_H_INCLUDED

#include <math.h>
#include <string.h>

#include "rc.h"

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

/* Lines at 1, 2, ... `count` times `rate`, from line `start` on. */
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

/* A line whose rows of the Gram matrix are summed, and where they start. */
typedef struct {
    int line, start;
} row_t;

/* A signal that scales a map or a term. `source` is its place among the inputs, or -1. */
typedef struct {
    int kind, source;
} factor_t;

typedef real pair_t[2]; /* low and high, or the input and output weights of a delay */

/* The design's constants. Those named after a module of the Python law, such as SURVEY_RIDGE, are
 * explained there. The others:
 *
 * PERIOD, UNIT      position units in a period, and in a count
 * WRAP, HOME        where the count wraps; the first is unwrapped to the one nearest HOME
 * TRAVEL            whether there is one; its ends are START_COUNT and STOP_COUNT, each plus a PART
 * HIGHEST, BAND     the highest line, in cycles per unit; the most that learns, in cycles per
 * sample HOLDOFF           the fewest samples to distrust after a bad one CARRIED           whether
 * the constant is fitted but not played, as the feedback carries it MIXED, POOLED     whether one
 * period cannot settle all columns; whether orders share one gain TRACKS            whether orders
 * are the same in each period, unlike with a travel, a signal or a term PROBES            per
 * order, whether its answer to a step tells of its loop gain HARMONICS, CYCLES the number of
 * orders, which the terms follow, and their cycles per period LEARNING          the columns that
 * learn. FREQUENCY, ORDER_OF, RING_OF and others are per line LARGEST, TINY     inputs beyond the
 * first are invalid; the second keeps divisors from zero LEAST_PIVOT       share of its diagonal
 * entry, below which a pivot is mere rounding RESOLUTION        share of a sum, below which an
 * addition would lose too many digits
 */
#include "rc_constants.h"

typedef char int_must_have_32_bits[sizeof(int) >= 4 ? 1 : -1];

#define SPLIT ((1 + RC_SCALED) * RC_WIDTH) /* the first column of the terms */
#define SURVEYED (RC_ADAPTIVE || RC_GUARD)
#define PI R(3.14159265358979323846)

/* What both contexts touch: the flag `due` (see rc.h), and the count of skipped samples. */
#if defined(__GNUC__) && !defined(RC_BARRIER)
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
#ifndef RC_BARRIER /* no compiler moves an access across a call that it cannot see into */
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

/* Hints: rc_step is compiled for speed, and what runs RARELY for size. They change no result. */
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 8 && !defined(__OPTIMIZE_SIZE__)
#define PRAGMA(text) _Pragma(#text)
#define UNROLL(n) PRAGMA(GCC unroll n)
#define INLINE static inline __attribute__((always_inline))
#define NOT_INLINED __attribute__((noinline))
#define RARELY __attribute__((cold))
#else
#define UNROLL(n)
#define INLINE static inline
#define NOT_INLINED
#define RARELY
#endif

#if RC_DOUBLE
INLINE real magnitude(real x) { return fabs(x); }
INLINE real root(real x) { return sqrt(fabs(x)); }
#else
INLINE real magnitude(real x) { return fabsf(x); }
INLINE real root(real x)
{
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP) /* sqrtf would link in errno */
    __asm__("vsqrt.f32 %0, %1" : "=t"(x) : "t"(fabsf(x)));
    return x;
#else
    return sqrtf(fabsf(x));
#endif
}
#endif

#if !RC_DOUBLE && (defined(FP_FAST_FMAF) || defined(__FP_FAST_FMAF))
INLINE real mul_add(real a, real b, real c) { return fmaf(a, b, c); }
#else
INLINE real mul_add(real a, real b, real c) { return a * b + c; }
#endif

INLINE real least(real a, real b) { return a < b ? a : b; }
INLINE real most(real a, real b) { return a > b ? a : b; }
INLINE real clip(real x, real low, real high) { return least(most(x, low), high); }
INLINE real square(real x) { return x * x; }
INLINE real sign(real x) { return (real)((x > 0) - (x < 0)); }
INLINE int32_t below(real x) { return (int32_t)x - (x < (real)(int32_t)x); } /* for |x| < 2^31 */
INLINE void count_up(uint32_t *n) { *n += *n != UINT32_MAX; }

/* Count up a number that the background task reads. */
INLINE void count_shared(uint32_t *n)
{
    if (*n < UINT32_MAX)
        write_count(n, *n + 1);
}

/* Whether x is a number, and small enough for sums of its squares. */
INLINE int usable(real x) { return magnitude(x) < LARGEST; }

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

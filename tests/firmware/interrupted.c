/* Replay the samples on stdin twice. First axis_step interrupts the background task at seeded
 * random branches, for which axis_service.c is compiled with -fsanitize-coverage=trace-pc. Then
 * each refit runs whole, before the sample at which it had ended. The outputs must be the same. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "axis.h"

enum { MOST = 100000 };

static axis_input_t samples[MOST];
static axis_real_t outputs[MOST];
static unsigned char due[MOST];
static axis_t *state;
static size_t count, done, inside;
static uint32_t seed = 1, odds;

static uint32_t draw(void) { return (seed = seed * 1664525u + 1013904223u) >> 8; }

static void step(void)
{
    due[done] = (unsigned char)state->due;
    outputs[done] = axis_step(state, &samples[done]);
    ++done;
}

void __sanitizer_cov_trace_pc(void)
{
    if (odds && done < count && draw() % (state->due ? odds : 50) == 0) {
        inside += state->due;
        step();
    }
}

static void require(int condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "%s\n", what);
        exit(1);
    }
}

int main(void)
{
    unsigned char block[AXIS_BLOCK_BYTES + 1];
    count = fread(samples, sizeof *samples, MOST, stdin);
    state = malloc(sizeof *state);
    axis_init(state);
    while (done < count) {
        odds = 300 + draw() % 10000;
        if (axis_service(state)) {
            axis_status(state);
            require(axis_save(state, block + 1, AXIS_BLOCK_BYTES), "not saved");
        }
        if (done < count)
            step();
    }
    odds = 0;
    const axis_status_t status = axis_status(state);

    axis_init(state);
    for (size_t k = 0; k < count; ++k) {
        if (!due[k])
            axis_service(state);
        const axis_real_t f = axis_step(state, &samples[k]);
        require(isfinite(f), "an output is not finite");
        require(f == outputs[k], "an interruption changed an output");
    }

    require(axis_restore(state, block + 1, AXIS_BLOCK_BYTES) == AXIS_RESTORED, "not restored");
    for (size_t size = 0; size < AXIS_BLOCK_BYTES; size += 1 + size / 16) {
        unsigned char *cut = malloc(size + !size);
        memcpy(cut, block + 1, size);
        require(axis_restore(state, cut, size) != AXIS_RESTORED, "a short block was restored");
        free(cut);
        block[1 + size] ^= 16;
        require(axis_restore(state, block + 1, AXIS_BLOCK_BYTES), "a damaged block was restored");
        block[1 + size] ^= 16;
    }
    printf("%zu %u %u\n", inside, (unsigned)status.periods, (unsigned)status.skipped);
    free(state);
    return 0;
}

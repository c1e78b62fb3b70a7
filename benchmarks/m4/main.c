/* Replay recorded samples on QEMU's mps2-an386, and count instructions with SysTick. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "axis.h"
#include "table.h"

static const axis_input_t samples[] = {
#include "samples.inc"
};

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define TICKS REGISTER(0xE000E018)
#define SINCE(before) (((before) - TICKS) & 0xFFFFFF)
#define PAINT 0xA5A5A5A5u
#define PAINTED 1024

extern void _start(void);

static void reset(void)
{
    REGISTER(0xE000ED88) |= 0xFu << 20; /* the FPU */
    __asm volatile("dsb\n isb");
    _start();
}

static void fault(void) { _Exit(1); }

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))0x20400000, reset, fault, fault};

static axis_t state;
static table_t table;
static uint32_t worst_step, worst_refit, worst_table, worst_output, total, empty;
static volatile float sink;

static void note(uint32_t *worst, uint32_t ticks)
{
    if (ticks - empty > *worst)
        *worst = ticks - empty;
}

__attribute__((noinline)) static void replay(const axis_input_t *in)
{
    uint32_t before = TICKS;
    const float f = axis_step(&state, in);
    const uint32_t ticks = SINCE(before);
    note(&worst_step, ticks);
    total += ticks - empty;
    sink = f;

    before = TICKS;
    axis_service(&state);
    note(&worst_refit, SINCE(before));
}

int main(void)
{
    const unsigned count = sizeof samples / sizeof *samples;
    volatile uint32_t *stack;
    REGISTER(0xE000E014) = 0xFFFFFF;
    REGISTER(0xE000E010) = 5;
    while (!TICKS) {
    }
    uint32_t before = TICKS;
    empty = SINCE(before);
    before = TICKS;
    __asm volatile(".rept 1000\n nop\n .endr");
    const uint32_t thousand = SINCE(before) - empty;

    __asm volatile("mov %0, sp" : "=r"(stack));
    for (int i = 1; i <= PAINTED; ++i)
        stack[-i] = PAINT;
    axis_init(&state);
    for (unsigned k = 0; k < count; ++k)
        replay(&samples[k]);
    int words = PAINTED;
    while (stack[-words] == PAINT)
        --words;

    for (unsigned k = 0; k < count; ++k) {
        before = TICKS;
        sink = table_step(&table, &samples[k]);
        note(&worst_table, SINCE(before));
    }
    const axis_status_t status = axis_status(&state);

    axis_init(&state);
    for (unsigned k = 0; k < count; ++k) {
        before = TICKS;
        sink = axis_output(&state, &samples[k]);
        note(&worst_output, SINCE(before));
        axis_update(&state, &samples[k]);
        axis_service(&state);
    }
    printf("%lu %lu %lu %lu %lu %lu %u %d %lu %lu\n", thousand, worst_step, total / count,
           worst_refit, worst_table, worst_output, (unsigned)sizeof state, 4 * words,
           status.periods, status.failed);
    return 0;
}

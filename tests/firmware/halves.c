/* One axis takes its output first and is given the error afterwards; another takes whole steps.
 * The count comes from an angle that wraps at plus and minus pi, as in the manual. */
#include <math.h>
#include <stdio.h>

#include "axis.h"

static axis_t halves, whole;

int main(void)
{
    axis_init(&halves);
    axis_init(&whole);
    for (int k = 0; k < 2000; ++k) {
        const float angle = (float)remainder(0.0201 * k - 1, 6.283185307179586);
        axis_input_t in = {.count = (uint32_t)(int32_t)(angle * (1048576.0f / 6.2831853f))};
        const float f = axis_output(&halves, &in);
        in.e = 1e-4f * sinf(12 * angle);
        axis_update(&halves, &in);
        printf("%.9g %.9g %.9g %.9g\n", f, axis_step(&whole, &in), angle, in.e);
        axis_service(&halves);
        axis_service(&whole);
    }
    return 0;
}

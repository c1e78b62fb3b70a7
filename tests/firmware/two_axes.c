/* Two designs in one program, which is valid as C and as C++. */
#include <stdio.h>
#include <string.h>

#include "axis.h"
#include "Feed_2.h"
#include "axis.h"

static axis_t axis;
static Feed_2_t feed;

int main(void)
{
    axis_input_t first;
    Feed_2_input_t second;
    double a = 0, b = 0;
    memset(&first, 0, sizeof first);
    memset(&second, 0, sizeof second);
    axis_init(&axis);
    Feed_2_init(&feed);
    for (uint32_t k = 0; k < 2000; ++k) {
        first.count = second.count = 512 * k;
        second.e = second.rc_load = (double)(k % 256) * 1e-6;
        first.e = (float)second.e;
        a = (double)axis_step(&axis, &first);
        b = Feed_2_step(&feed, &second);
        axis_service(&axis);
        Feed_2_service(&feed);
    }
    printf("%.17g %.17g %u %u\n", a, b, (unsigned)sizeof axis, (unsigned)sizeof feed);
    return 0;
}

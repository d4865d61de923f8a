/* How long before a departure to wake up. It follows how late the timer really fires. */
#pragma once

#include "util/nanos.h"

#define MARGIN_FIRST (50 * MICROSECOND)
#define MARGIN_LEAST (3 * MICROSECOND)
#define MARGIN_MOST (150 * MICROSECOND)

/* It settles where one wake-up in ten is later than the margin. */
static inline nanos margin_after(nanos margin, nanos overslept)
{
    nanos step = margin / 128;
    return nanos_min(nanos_max(margin + (overslept > margin ? 9 * step : -step), MARGIN_LEAST),
                     MARGIN_MOST);
}

/* What a trial's run shows, and whether the device or the tester limited it. */
#pragma once

#include "lab/trial/trial.h"

/* `judged` is the part of `whole` that the limits are on. A burst's `duration` is NEVER. */
void trial_judge(struct trials *trials, const struct run_stats *whole,
                 const struct run_stats *judged, nanos duration, struct trial *trial);

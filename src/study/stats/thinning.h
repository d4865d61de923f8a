/* How to thin a correlated sample, for tests that assume independence. */
#pragma once

#include "study/stats/sample.h"

/*
 * The least spacing at which the values are nearly uncorrelated, or 1 if they never were much.
 * `strongest` is the largest autocorrelation at the first few lags.
 */
size_t thinning_stride(struct sample sample, double *strongest);

/* Describes a sample in a few dozen numbers, without a family. */
#pragma once

#include <jansson.h>

#include "study/stats/sample.h"

/*
 * A constant, a choice, bins, or a mixture of the last two, with the sample's mean. The sample is
 * sorted, not empty and not negative. Each value stands for an interval of `step`, which may be 0.
 */
json_t *bins_fit(struct sample sorted, double step);

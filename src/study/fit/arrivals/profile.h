/* Turns a trace's trend or slow cycle into a source's `profile`. */
#pragma once

#include <jansson.h>

#include "study/stats/workload.h"

/* All is empty for a steady rate or a table of values. */
struct fitted_profile {
    json_t *json;   /* whose factor has a mean of 1 over the trace */
    json_t *notes;  /* on what was found */
    bool is_slight; /* a trend so small that it may be chance */

    /* The trace on the clock of the factor's integral. It borrows the sizes and the flows. */
    struct workload steady;
};

struct fitted_profile fit_profile(const struct workload *workload);
void fitted_profile_free(struct fitted_profile *profile);

#include "fit/fit_sizes.h"

#include <math.h>

#include "base/compiler.h"

json_t *fit_sizes(struct sample sizes)
{
    return json_integer(llround(sample_mean(sizes)));
}

json_t *fit_sizes_by_state(UNUSED struct sample sizes, UNUSED const uint16_t *states,
                           UNUSED const double *shares, UNUSED size_t order)
{
    return NULL;
}

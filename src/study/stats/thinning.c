#include "study/stats/thinning.h"

#include <math.h>

#define STRONG_CORRELATION 0.2
#define WEAK_CORRELATION 0.05
#define CHECKED_LAGS 10
#define MOST_STRIDE 1000
#define LEAST_KEPT 30

size_t thinning_stride(struct sample sample, double *strongest)
{
    double noise = 1 / sqrt((double)sample.count);
    struct sample acf = sample_autocorrelation(sample, CHECKED_LAGS);
    *strongest = 0;
    for (size_t lag = 1; lag < acf.count; lag++)
        *strongest = fabs(acf.at[lag]) > fabs(*strongest) ? acf.at[lag] : *strongest;
    sample_free(&acf);
    if (fabs(*strongest) <= fmax(STRONG_CORRELATION, 3 * noise))
        return 1;
    size_t most = (size_t)fmax(fmin((double)sample.count / LEAST_KEPT, MOST_STRIDE), 2);
    acf = sample_autocorrelation(sample, 2 * most);
    double weak = fmax(WEAK_CORRELATION, 2 * noise);
    size_t stride = 2;
    while (stride < most && fmax(fabs(acf.at[stride]), fabs(acf.at[2 * stride])) > weak)
        stride++;
    sample_free(&acf);
    return stride;
}

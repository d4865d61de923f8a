#include "study/fit/arrivals/fitter.h"

#include <string.h>

#include "util/json_build.h"

static const struct fitter *const fitters[] = {
    &cbr_fitter,    &poisson_fitter, &renewal_fitter,     &onoff_fitter,
    &speech_fitter, &mmpp_fitter,    &selfsimilar_fitter, &series_fitter,
    &kpc_fitter,    &map_fitter,     &trains_fitter,      &video_fitter};

const struct fitter *fitter_named(const char *name)
{
    for (size_t i = 0; i < LENGTH(fitters); i++)
        if (strcmp(fitters[i]->name, name) == 0)
            return fitters[i];
    return NULL;
}

json_t *fitted_matrix(size_t order, const double *matrix, double scale)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < order; i++) {
        json_t *row = json_array();
        for (const double *entry = matrix + i * order; entry < matrix + (i + 1) * order; entry++)
            json_array_append_new(row, *entry == 0 ? json_integer(0)
                                                   : json_rounded(*entry * scale, FITTED_DIGITS));
        json_array_append_new(rows, row);
    }
    return rows;
}

#include "study/fit/arrivals/fitters.h"

#include <string.h>

#include "util/compiler.h"

static const struct fitter *const fitters[] = {
    &cbr_fitter,  &poisson_fitter,     &renewal_fitter, &onoff_fitter, &speech_fitter,
    &mmpp_fitter, &selfsimilar_fitter, &series_fitter,  &kpc_fitter,   &map_fitter};

const struct fitter *fitter_named(const char *name)
{
    for (size_t i = 0; i < LENGTH(fitters); i++)
        if (strcmp(fitters[i]->name, name) == 0)
            return fitters[i];
    return NULL;
}

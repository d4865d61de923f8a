/* The models that can be fitted. Each is one file here, and one line in fitters.c. */
#pragma once

#include "study/fit/arrivals/fitter.h"

#define FITTER_NAMES "cbr poisson renewal onoff speech mmpp selfsimilar series kpc map"

extern const struct fitter cbr_fitter, poisson_fitter, renewal_fitter, onoff_fitter, speech_fitter,
    mmpp_fitter, selfsimilar_fitter, series_fitter, kpc_fitter, map_fitter;

/* NULL for any other name. */
const struct fitter *fitter_named(const char *name);

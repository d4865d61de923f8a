/* What the fitter of an arrival model is given, and what it gives. */
#pragma once

#include <jansson.h>

#include "study/stats/workload.h"
#include "util/clock.h"

/* Enough for a fit to be read back exactly as it was judged, and few enough to read. */
#define FITTED_DIGITS 9

struct fit_request {
    const struct workload *workload; /* with `least_gaps`, and a duration above 0 */
    size_t order;                    /* the states or terms that were asked for, or 0 */
    uint64_t seed;
    nanos deadline; /* monotonic. It is a safeguard: counts bound the work, so a seed repeats. */
    bool keeps_all_paths; /* of a web log, even those that only one client asked for */
};

static inline bool fit_is_late(const struct fit_request *request)
{
    return clock_monotonic() > request->deadline;
}

/* The caller makes these empty. */
struct fitted {
    json_t *source;  /* gets `arrivals`, and any `count`, `batch`, `packet` or `size` of its own */
    json_t *details; /* for the report: what the method found */
    json_t *notes;   /* sentences for the user */
};

struct fitter {
    const char *name;
    size_t least_gaps;
    size_t most_order; /* 0 where it takes none */
    bool may_refuse;   /* a trace that is long enough, but not of its kind */
    bool takes_values; /* it also fits a table of values, where `least_gaps` counts those */

    /* When it is late, it gives the best valid model so far. It shows its own progress. */
    bool (*fit)(const struct fit_request *request, struct fitted *fitted, struct error *error);
};

/* A matrix that is stored by rows, times `scale`, as a scenario gives one. */
json_t *fitted_matrix(size_t order, const double *matrix, double scale);

/* Each is one file here, and one entry in fitter.c. */
#define FITTER_NAMES "cbr poisson renewal onoff speech mmpp selfsimilar series kpc map trains video"
extern const struct fitter cbr_fitter, poisson_fitter, renewal_fitter, onoff_fitter, speech_fitter,
    mmpp_fitter, selfsimilar_fitter, series_fitter, kpc_fitter, map_fitter, trains_fitter,
    video_fitter;

/* NULL for any other name. */
const struct fitter *fitter_named(const char *name);

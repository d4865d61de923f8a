#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/periods.h"
#include "study/fit/arrivals/ties.h"
#include "util/json_build.h"
#include "util/units.h"

static bool fit(const struct fit_request *request, struct fitted *fitted,
                UNUSED struct error *error)
{
    struct ties ties = ties_resolve(request->workload, fitted);
    if (ties.is_coarse) {
        sample_free(&ties.gaps);
        ties.gaps = workload_unrounded_gaps(request->workload);
        json_add_sentence(
            fitted->notes,
            "The clock moves in steps of %s, which ties packets together, so each time "
            "was spread over its step before the gaps were fitted.",
            phrase_time(request->workload->resolution).text);
    }
    struct period_fit gap = period_fit(ties.gaps, (struct period_options){.mean = ties.mean_gap});
    json_object_set_new(fitted->source, "arrivals",
                        json_pack("{ss so}", "model", "renewal", "gap", gap.distribution));
    json_object_set_new(fitted->details, "family", json_string(gap.name));
    json_set_figure(fitted->details, "mean_gap", gap.mean);
    json_set_figure(fitted->details, "distance", gap.distance);
    json_object_set_new(fitted->details, "families", gap.candidates);
    ties_free(&ties);
    return true;
}

const struct fitter renewal_fitter = {.name = "renewal", .least_gaps = 10, .fit = fit};

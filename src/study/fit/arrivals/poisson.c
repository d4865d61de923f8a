#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/ties.h"
#include "util/json_build.h"

static bool fit(const struct fit_request *request, struct fitted *fitted,
                UNUSED struct error *error)
{
    struct ties ties = ties_resolve(request->workload, fitted);
    json_object_set_new(fitted->source, "arrivals",
                        json_pack("{ss so}", "model", "poisson", "rate",
                                  json_rounded(1 / ties.mean_gap, FITTED_DIGITS)));
    json_set_figure(fitted->details, "rate", 1 / ties.mean_gap);
    ties_free(&ties);
    return true;
}

const struct fitter poisson_fitter = {.name = "poisson", .least_gaps = 2, .fit = fit};

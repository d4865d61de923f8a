/* One model, fitted to a trace and made into a valid scenario. */
#pragma once

#include "study/compare/compare.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/profile.h"
#include "study/fit/framing.h"

#define MOST_CLASSES 100

/* What is being modelled. */
struct fit_target {
    struct fit_request request;
    struct framing framing;
    struct fitted_profile profile;
    size_t lasting_flows; /* that one source's packets are dealt out to, or 0 */
};

struct fitted_model {
    const char *name;
    json_t *sources; /* of its scenario */
    json_t *details, *notes;
    json_t *left_out;       /* a phrase for each thing in the trace that the scenario lacks */
    json_t *reason, *tried; /* why this model, and what else was tried; or NULL */
    bool has_profile;
    double pps, bps;                     /* from fitted_model_measure() */
    struct comparison_result comparison; /* from fitted_model_compare() */
};

/* These give NULL after an error. */
struct fitted_model *fitted_model_fit(const struct fit_target *target, const struct fitter *fitter,
                                      bool with_profile, struct error *error);

/* `--model auto`: the simplest that matches, of all or only of those with a few numbers. */
struct fitted_model *choose_model(const struct fit_target *target, bool takes_all,
                                  struct error *error);

/* `--model map`: that of the gaps, unless only that of `trains` gives a link the trace's delay. */
struct fitted_model *choose_map(const struct fit_target *target, struct error *error);

/* `--model classes`: a source for each class of a capture's flows. */
struct fitted_model *fit_classes(const struct fit_request *request, struct error *error);

/* `--model flows`: connections, from a capture or a flow log. */
struct fitted_model *fit_flows(const struct fit_request *request, struct error *error);

/* `--model users`: a behaviour graph from a web server's log. */
struct fitted_model *fit_users(const struct fit_request *request, struct error *error);

/* `--model gilbert`: the channel that a received capture came through. */
struct fitted_model *fit_gilbert(const struct fit_request *request, struct error *error);

/* It takes over the list of sources. */
struct fitted_model *fitted_model_make(const char *name, json_t *sources);
void fitted_model_free(struct fitted_model *model);

json_t *fitted_model_scenario(const struct fitted_model *model); /* the caller's */

/* So that the file and the report hold the same numbers. */
void fitted_model_round(struct fitted_model *model);

/* All three run its scenario through the parser. An error is the fit's fault, not the user's. */
bool fitted_model_parse(const struct fitted_model *model, struct scenario *scenario,
                        struct error *error);
bool fitted_model_measure(struct fitted_model *model, struct error *error);
bool fitted_model_compare(struct fitted_model *model, const struct baseline *baseline,
                          struct error *error);

void fitted_model_forget_comparison(struct fitted_model *model);

static inline bool fit_is_too_late_to_compare(const struct fit_request *request)
{
    return request->workload->times.count >= COMPARE_SLOW_PACKETS && fit_is_late(request);
}

/* These are stationary fits of the whole trace. */
static inline bool fitter_takes_profile(const struct fitter *fitter)
{
    return fitter != &kpc_fitter && fitter != &map_fitter && fitter != &trains_fitter &&
           fitter != &video_fitter;
}

/* One model, fitted to a trace and made into a valid scenario. */
#pragma once

#include "study/compare/compare.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/framing.h"

/* What is being modelled. */
struct subject {
    struct fit_request request;
    struct framing framing;
    json_t *profile; /* or NULL */
    json_t *profile_notes;
    struct workload steady; /* with a profile: the trace without that drift */
};

void subject_find_profile(struct subject *subject);
void subject_free(struct subject *subject);

/* MAPs are stationary fits of the whole trace. */
bool fitter_takes_profile(const struct fitter *fitter);

/* A report with `model`, `scenario`, `details` and `notes`. NULL after an error. */
json_t *attempt_fit(const struct subject *subject, const struct fitter *fitter, bool with_profile,
                    struct error *error);

/* A report around a list of sources, which it takes over. */
json_t *attempt_make(const char *model, json_t *sources);
json_t *attempt_source(const json_t *attempt); /* its first, borrowed */

/* The plan of its scenario. An error is the fit's fault, not the user's. */
bool attempt_read(const json_t *attempt, struct scenario *scenario, struct error *error);

/* Sets its `comparison`. */
bool attempt_compare(json_t *attempt, const struct baseline *baseline, struct error *error);
bool attempt_matches(const json_t *attempt);

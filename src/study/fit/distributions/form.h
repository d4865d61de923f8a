/* The forms in which a family can be fitted, and a candidate: a form with values. */
#pragma once

#include "study/fit/distributions/data.h"
#include "study/fit/distributions/distribution.h"

#define FORM_MOST_KEYS 4
#define MOST_PARAMETERS (3 * FIT_MOST_BRANCHES)

/* What a parameter is, which says how it is searched for. */
enum param_role {
    PARAM_SHAPE,
    PARAM_SCALE,
    PARAM_LOCATION,    /* any number, in the data's unit */
    PARAM_PLAIN,       /* any number */
    PARAM_PROBABILITY, /* from 0 to 1 */
    PARAM_LOW,         /* no value lies below it */
    PARAM_HIGH,
    PARAM_WHOLE, /* estimated, but not by a search */
    PARAM_FIXED  /* not estimated */
};

enum form_flag {
    FORM_DISCRETE = 1,
    FORM_POSITIVE = 2,   /* it begins at 0, or at `origin`, unless it is shifted */
    FORM_SHIFTS = 4,     /* a shift is worth trying */
    FORM_EXACT = 8,      /* `guess` gives the maximum of the likelihood, if nothing is rounded */
    FORM_ROUGH = 16,     /* the likelihood has kinks */
    FORM_FROM_ZERO = 32, /* a Pareto distribution, shifted back by its scale */
    FORM_STANDARD = 64   /* its bounds are 0 and 1 */
};

/* Both estimators fail, or give a value that a scenario refuses, if the form does not suit. */
struct form {
    const char *name;
    const char *keys[FORM_MOST_KEYS];
    enum param_role roles[FORM_MOST_KEYS];
    unsigned flags;
    bool (*guess)(const struct dist_summary *summary, double *values);

    /* By moments, with the bounds as they are in `values`. NULL if `guess` does just that. */
    bool (*match)(const struct dist_summary *summary, double *values);
    double origin;
};

/* Each list ends with {0}. The forms of one family are neighbours, the plainest first. */
extern const struct form continuous_forms[], discrete_forms[];
extern const struct form hyperexponential_form, hypererlang_form, choice_form;

struct candidate {
    const struct form *form;
    enum fit_method method;

    /* By the form's keys and then the shift, or a weight, a mean and stages for each branch. */
    double values[MOST_PARAMETERS];
    enum param_role roles[MOST_PARAMETERS];
    size_t count;
    size_t branches;
    bool is_shifted;
    bool is_cut_at_zero;
};

static inline bool candidate_is_discrete(const struct candidate *candidate)
{
    return candidate->form->flags & FORM_DISCRETE;
}

/* How many parameters were estimated. */
size_t candidate_parameters(const struct candidate *candidate, const struct dist_data *data);

/* Where it fails only for want of a mean, `dist` is whole, and its mean is infinite. */
bool dist_from_json(json_t *json, struct arena *arena, struct dist *dist);

/* For searches: it allows an infinite mean. */
bool candidate_dist(const struct candidate *candidate, const struct dist_data *data,
                    struct arena *arena, struct dist *dist);

/* -INFINITY if its values are out of range. */
double candidate_log_likelihood(const struct candidate *candidate, const struct dist_data *data);

/* A candidate as it is printed, and what a scenario makes of that. */
struct fitted_dist {
    struct candidate candidate;
    json_t *json;
    struct dist dist;
    size_t parameters;
    double log_likelihood, bic;
    bool is_capped; /* it needed a "max" to have a mean */
};

/* False if a scenario would refuse it. The caller owns `json`. */
bool candidate_finish(const struct candidate *candidate, const struct dist_data *data,
                      struct arena *arena, struct fitted_dist *fitted);

/* Each is false if the form does not suit the data. */
bool estimate_form(const struct form *form, bool is_shifted, enum fit_method method,
                   const struct dist_data *data, struct candidate *candidate);
bool estimate_mixture(const struct form *form, size_t order, const struct dist_data *data,
                      struct candidate *candidate);

/* Climbs to the nearest maximum of the likelihood, and returns its logarithm. */
double estimate_refine(struct candidate *candidate, const struct dist_data *data);

/* Whether the parameter comes from the likelihood, as bounds do whatever the method. */
static inline bool candidate_is_by_likelihood(const struct candidate *candidate, size_t index)
{
    return candidate->method == FIT_MLE || candidate->roles[index] >= PARAM_LOW;
}

/* The probability of the index'th of the percentiles that are matched. */
static inline double matched_percentile(size_t index, size_t count)
{
    return ((double)index + 0.5) / (double)count;
}

/* Each form that suits the data and that the options allow, in the order of their BICs. */
struct dist_ranking {
    struct fitted_dist at[MOST_FITTED];
    size_t count;
    struct arena arena;
};

struct dist_ranking *ranking_make(const struct dist_data *data,
                                  const struct distribution_options *options);
void ranking_free(struct dist_ranking *ranking);

/* The same form on other data. The caller owns `again->json`. */
bool ranking_refit(const struct fitted_dist *fitted, const struct dist_data *data,
                   struct arena *arena, struct fitted_dist *again);

/* The numbers behind the plots of these fits to data that is not constant: a few hundred. */
json_t *dist_pictures(const struct dist_data *data, const struct named_fit *fits, size_t count);

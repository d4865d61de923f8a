/* Estimates a form's parameters by each of the methods. */
#include <math.h>

#include "study/fit/distributions/form.h"
#include "study/stats/optimise.h"
#include "traffic/dist/family.h"

#define MOST_PROBES 128
#define FARTHEST_BOUND 100 /* from the data, in its ranges */
#define SHIFTS_TRIED 10

/* How much of a fit may lie below 0 and simply be cut off, before the search allows for the cut. */
#define SLIGHT_OVERHANG 0.01

/* A point that the distribution function should pass through. */
struct probe {
    double x, probability;
};

/* It moves the free parameters, each on a scale where a step of 1 is large. */
struct search {
    struct candidate *candidate;
    const struct dist_data *data;
    size_t free[MOST_PARAMETERS], count;
    struct probe probes[MOST_PROBES];
    size_t probe_count; /* 0 for the likelihood */
};

/* The innermost places for bounds. */
static double low_edge(const struct dist_data *data)
{
    return data->least + data->step / 2;
}

static double high_edge(const struct dist_data *data)
{
    return data->most - data->step / 2;
}

/* With a shape below 1, the likelihood grows without limit as a bound nears a value. */
static double least_clearance(const struct dist_data *data, enum param_role role)
{
    const struct cell *pair =
        data->distinct.at + (role == PARAM_LOW ? 0 : data->distinct.count - 2);
    return data->step > 0 ? data->step / 100 : (pair[1].value - pair[0].value) / 10;
}

static double most_clearance(const struct dist_data *data, enum param_role role)
{
    double far = FARTHEST_BOUND * (data->most - data->least);
    return role == PARAM_LOW && data->least >= 0 ? fmin(far, low_edge(data)) : far;
}

static double to_search(const struct dist_data *data, enum param_role role, double value)
{
    switch (role) {
    case PARAM_LOCATION:
        return (value - data->least) / data->spread;
    case PARAM_PLAIN:
        return value;
    case PARAM_PROBABILITY:
        return log(value / (1 - value));
    case PARAM_LOW:
        return log(low_edge(data) - value);
    case PARAM_HIGH:
        return log(value - high_edge(data));
    default:
        return log(value);
    }
}

static double from_search(const struct dist_data *data, enum param_role role, double x)
{
    switch (role) {
    case PARAM_LOCATION:
        return data->least + x * data->spread;
    case PARAM_PLAIN:
        return x;
    case PARAM_PROBABILITY:
        return 1 / (1 + exp(-x));
    case PARAM_LOW:
        return data->least >= 0 && x > log(low_edge(data)) - 1e-12 ? 0 : low_edge(data) - exp(x);
    case PARAM_HIGH:
        return high_edge(data) + exp(x);
    default:
        return exp(x);
    }
}

static void move_to(struct search *search, const double *x)
{
    for (size_t i = 0; i < search->count; i++) {
        size_t at = search->free[i];
        search->candidate->values[at] =
            from_search(search->data, search->candidate->roles[at], x[i]);
    }
}

static double cost(void *context, const double *x)
{
    struct search *search = context;
    move_to(search, x);
    if (search->probe_count == 0)
        return -candidate_log_likelihood(search->candidate, search->data) / search->data->n;
    struct arena arena = {0};
    struct dist dist;
    double sum = candidate_dist(search->candidate, search->data, &arena, &dist) ? 0 : INFINITY;
    for (size_t i = 0; i < search->probe_count && isfinite(sum); i++)
        sum +=
            pow(1 - dist_survival(&dist, search->probes[i].x) - search->probes[i].probability, 2);
    arena_free(&arena);
    return sum;
}

static double run(struct search *search)
{
    const struct candidate *candidate = search->candidate;
    const struct dist_data *data = search->data;
    double x[MOST_PARAMETERS], least[MOST_PARAMETERS], most[MOST_PARAMETERS];
    for (size_t i = 0; i < search->count; i++) {
        enum param_role role = candidate->roles[search->free[i]];
        x[i] = to_search(data, role, candidate->values[search->free[i]]);
        least[i] = x[i] - 20;
        most[i] = x[i] + 20;
        if (role == PARAM_SHAPE) {
            least[i] = log(LEAST_SHAPE * 1.001);
            most[i] = log(LIMIT_SHAPE / 1.001);
        } else if (role == PARAM_LOW || role == PARAM_HIGH) {
            most[i] = log(most_clearance(data, role));
            least[i] = fmin(log(least_clearance(data, role)), most[i] - 1);
        }
    }
    struct optimisation problem = {
        .cost = cost,
        .context = search,
        .count = search->count,
        .least = least,
        .most = most,
        .first_step = 0.2,
        .tolerance = 1e-6,
        .most_evaluations = 100 + 100 * (int)search->count,
        .is_rough = candidate->form->flags & FORM_ROUGH,
    };
    double result = optimise(&problem, x);
    move_to(search, x);
    return result;
}

double estimate_refine(struct candidate *candidate, const struct dist_data *data)
{
    struct search search = {.candidate = candidate, .data = data};
    for (size_t i = 0; i < candidate->count; i++)
        if (candidate->roles[i] < PARAM_WHOLE)
            search.free[search.count++] = i;
    return -run(&search) * data->n;
}

/* Rounded data tells only how much lies below the end of an interval. */
static struct probe probe_at(const struct dist_data *data, double probability)
{
    if (data->step == 0)
        return (struct probe){sorted_quantile(data->sorted, probability), probability};
    const struct cell *cell = data->distinct.at;
    double below = cell->weight;
    while (below < probability * data->n && cell + 2 < data->distinct.at + data->distinct.count)
        below += (++cell)->weight;
    return (struct probe){cell->value + data->step / 2, below / data->n};
}

/* Least squares has many probes; percentiles has one for each parameter. */
static bool pass_through_probes(struct candidate *candidate, const struct dist_data *data)
{
    struct search search = {.candidate = candidate, .data = data};
    for (size_t i = 0; i < candidate->count; i++)
        if (!candidate_is_by_likelihood(candidate, i))
            search.free[search.count++] = i;
    search.probe_count =
        candidate->method == FIT_PERCENTILES ? search.count : (size_t)fmin(data->n, MOST_PROBES);
    for (size_t i = 0; i < search.probe_count; i++) {
        double probability = matched_percentile(i, search.probe_count);
        search.probes[i] = probe_at(data, probability);
        if (candidate->method == FIT_LEAST_SQUARES && data->step == 0)
            search.probes[i].x = data->sorted.at[(size_t)(probability * data->n)];
    }
    return isfinite(run(&search));
}

static bool guess_at(struct candidate *candidate, const struct dist_data *data, double shift)
{
    struct dist_summary summary = dist_summarize(data, shift);
    if (candidate->is_shifted)
        candidate->values[candidate->count - 1] = shift;
    return candidate->form->guess(&summary, candidate->values);
}

/* False if no shift shows more promise than none. */
static bool scan_shifts(struct candidate *candidate, const struct dist_data *data)
{
    double near = least_clearance(data, PARAM_LOW), far = most_clearance(data, PARAM_LOW);
    struct candidate trial = *candidate;
    double best = -INFINITY;
    if (data->least >= 0 && guess_at(&trial, data, 0))
        best = candidate_log_likelihood(&trial, data) + 0.25;
    bool found = false;
    for (int i = 0; i < SHIFTS_TRIED && near < far; i++) {
        double clearance = near * pow(far / near, (double)i / SHIFTS_TRIED);
        double likelihood = guess_at(&trial, data, low_edge(data) - clearance)
                                ? candidate_log_likelihood(&trial, data)
                                : -INFINITY;
        if (likelihood > best) {
            best = likelihood;
            *candidate = trial;
            found = true;
        }
    }
    return found;
}

static bool guess_shifted(struct candidate *candidate, const struct dist_data *data, bool *is_exact)
{
    const struct form *form = candidate->form;
    enum param_role *role = &candidate->roles[candidate->count++];
    if (form->flags & FORM_DISCRETE) {
        *role = data->least == 0 ? PARAM_FIXED : PARAM_WHOLE;
        return data->least != form->origin && guess_at(candidate, data, data->least - form->origin);
    }
    *role = PARAM_LOW;
    /* Only the exponential has one parameter. It is most likely where it begins with the data. */
    if (candidate->count == 2)
        return data->least != 0 && guess_at(candidate, data, data->least - data->step / 2);
    *is_exact = false;
    return scan_shifts(candidate, data);
}

/* A normal distribution reaches below 0, which no gap or size may. Returns the part cut off. */
static double cut_at_zero(struct candidate *candidate, const struct dist_data *data)
{
    struct arena arena = {0};
    struct dist dist;
    double overhang = 0;
    if (data->least >= 0 && !(candidate->form->flags & (FORM_POSITIVE | FORM_DISCRETE)) &&
        candidate_dist(candidate, data, &arena, &dist) && dist.least < 0) {
        candidate->is_cut_at_zero = true;
        overhang = 1 - dist_at_least(&dist, 0);
    }
    arena_free(&arena);
    return overhang;
}

bool estimate_form(const struct form *form, bool is_shifted, enum fit_method method,
                   const struct dist_data *data, struct candidate *candidate)
{
    *candidate = (struct candidate){.form = form, .is_shifted = is_shifted};
    for (; candidate->count < FORM_MOST_KEYS && form->keys[candidate->count]; candidate->count++)
        candidate->roles[candidate->count] = form->roles[candidate->count];
    if (!is_shifted && form->flags & FORM_POSITIVE && data->least < form->origin)
        return false;
    bool is_exact = form->flags & FORM_EXACT && (data->step == 0 || form->flags & FORM_DISCRETE);
    if (!(is_shifted ? guess_shifted(candidate, data, &is_exact) : guess_at(candidate, data, 0)))
        return false;
    double overhang = cut_at_zero(candidate, data);
    if ((!is_exact || overhang > SLIGHT_OVERHANG) && !isfinite(estimate_refine(candidate, data)))
        return false;
    candidate->method = candidate->count > 0 ? method : FIT_MLE;
    if (candidate->method == FIT_MLE)
        return true;
    if (method != FIT_MOMENTS)
        return pass_through_probes(candidate, data);
    struct dist_summary summary =
        dist_summarize(data, is_shifted ? candidate->values[candidate->count - 1] : 0);
    return (form->match ? form->match : form->guess)(&summary, candidate->values);
}

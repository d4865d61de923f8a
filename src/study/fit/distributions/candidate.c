/* A candidate as JSON. It is only ever evaluated through that, as a scenario would read it. */
#include <math.h>

#include "study/fit/distributions/form.h"
#include "util/json_build.h"

#define UNROUNDED 0
#define FEW_DIGITS 7
#define MOST_DIGITS 15
#define ROUNDING_LOSS 0.01 /* of log-likelihood */

/* A bound is rounded outward, so that it keeps every value inside. */
static json_t *number(double value, enum param_role role, int digits)
{
    if (role == PARAM_WHOLE && fabs(value) < 0x1p53)
        return json_integer((json_int_t)value);
    if (digits == UNROUNDED)
        return json_figure(value);
    json_t *json = json_rounded(value, digits);
    double outward = role == PARAM_LOW ? -1 : role == PARAM_HIGH ? 1 : 0;
    if ((json_real_value(json) - value) * outward >= 0)
        return json;
    json_decref(json);
    return json_rounded(value + outward * pow(10, floor(log10(fabs(value))) + 1 - digits) / 2,
                        digits);
}

static void add_branches(const struct candidate *candidate, int digits, json_t *json)
{
    json_t *weights = json_array(), *means = json_array(), *stages = json_array();
    double total = 0;
    for (size_t i = 0; i < candidate->branches; i++)
        total += candidate->values[3 * i];
    for (size_t i = 0; i < candidate->branches; i++) {
        const double *branch = &candidate->values[3 * i];
        json_array_append_new(weights, number(branch[0] / total, PARAM_SCALE, digits));
        json_array_append_new(means, number(branch[1], PARAM_SCALE, digits));
        json_array_append_new(stages, number(branch[2], PARAM_WHOLE, digits));
    }
    json_object_set_new(json, "weights", weights);
    if (candidate->form == &hypererlang_form)
        json_object_set(json, "stages", stages);
    json_object_set_new(json, "means", means);
    json_decref(stages);
}

static void add_choices(const struct dist_data *data, int digits, json_t *json)
{
    json_t *values = json_array(), *weights = json_array();
    for (size_t i = 0; i < data->distinct.count; i++) {
        struct cell cell = data->distinct.at[i];
        json_array_append_new(
            values, number(cell.value, data->is_whole ? PARAM_WHOLE : PARAM_LOCATION, 12));
        json_array_append_new(weights, number(cell.weight / data->n, PARAM_SCALE, digits));
    }
    json_object_set_new(json, "values", values);
    json_object_set_new(json, "weights", weights);
}

static json_t *describe(const struct candidate *candidate, const struct dist_data *data, int digits)
{
    const struct form *form = candidate->form;
    json_t *json = json_pack("{ss}", "dist", form->name);
    if (candidate->branches > 0)
        add_branches(candidate, digits, json);
    else if (form == &choice_form)
        add_choices(data, digits, json);
    for (size_t i = 0; candidate->branches == 0 && i < candidate->count; i++) {
        bool is_shift = candidate->is_shifted && i + 1 == candidate->count;
        enum param_role role =
            is_shift && form->flags & FORM_DISCRETE ? PARAM_WHOLE : candidate->roles[i];
        json_object_set_new(json, is_shift ? "shift" : form->keys[i],
                            number(candidate->values[i], role, digits));
    }
    if (form->flags & FORM_FROM_ZERO)
        json_object_set_new(json, "shift", number(-candidate->values[1], PARAM_SCALE, digits));
    if (candidate->is_cut_at_zero)
        json_object_set_new(json, "min", json_integer(0));
    return json;
}

bool dist_from_json(json_t *json, struct arena *arena, struct dist *dist)
{
    struct error error;
    *dist = (struct dist){0};
    return dist_parse(node_root(json, arena, &error), DIMENSION_NONE, dist);
}

bool candidate_dist(const struct candidate *candidate, const struct dist_data *data,
                    struct arena *arena, struct dist *dist)
{
    json_t *json = describe(candidate, data, UNROUNDED);
    bool valid = dist_from_json(json, arena, dist) || isinf(dist->mean);
    json_decref(json);
    return valid;
}

double candidate_log_likelihood(const struct candidate *candidate, const struct dist_data *data)
{
    struct arena arena = {0};
    struct dist dist;
    double result = -INFINITY;
    if (candidate_dist(candidate, data, &arena, &dist))
        result =
            dist_log_likelihood(data, data->condensed, &dist, candidate_is_discrete(candidate));
    arena_free(&arena);
    return result;
}

size_t candidate_parameters(const struct candidate *candidate, const struct dist_data *data)
{
    size_t count = 0;
    for (size_t i = 0; i < candidate->count; i++)
        count += candidate->roles[i] != PARAM_FIXED;
    /* A choice pays for its weights, and for each value that is not the next after another. */
    for (size_t i = 1; candidate->form == &choice_form && i < data->distinct.count; i++)
        count +=
            data->distinct.at[i].value - data->distinct.at[i - 1].value > 1.5 * data->step ? 2 : 1;
    return count;
}

static bool print_and_read(const struct candidate *candidate, const struct dist_data *data,
                           int digits, struct arena *arena, struct fitted_dist *fitted)
{
    *fitted =
        (struct fitted_dist){.candidate = *candidate, .json = describe(candidate, data, digits)};
    bool valid = dist_from_json(fitted->json, arena, &fitted->dist);
    if (!valid && isinf(fitted->dist.mean)) {
        fitted->is_capped = true;
        json_object_set_new(fitted->json, "max",
                            number(data->most + (data->most - data->least), PARAM_HIGH, 3));
        valid = dist_from_json(fitted->json, arena, &fitted->dist);
    }
    if (!valid)
        json_decref(fitted->json);
    return valid;
}

bool candidate_finish(const struct candidate *candidate, const struct dist_data *data,
                      struct arena *arena, struct fitted_dist *fitted)
{
    bool is_discrete = candidate_is_discrete(candidate);
    double unrounded = candidate_log_likelihood(candidate, data);
    for (int digits = FEW_DIGITS;; digits += 4) {
        if (!isfinite(unrounded) || !print_and_read(candidate, data, digits, arena, fitted))
            return false;
        if (digits >= MOST_DIGITS || candidate->form == &choice_form ||
            dist_log_likelihood(data, data->condensed, &fitted->dist, is_discrete) >
                unrounded - ROUNDING_LOSS)
            break;
        json_decref(fitted->json);
    }
    fitted->log_likelihood =
        dist_log_likelihood(data, dist_data_finest(data), &fitted->dist, is_discrete);
    fitted->parameters = candidate_parameters(candidate, data) + fitted->is_capped;
    fitted->bic = (double)fitted->parameters * log(data->n) - 2 * fitted->log_likelihood;
    return true;
}

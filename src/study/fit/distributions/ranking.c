/* Fits each form, and ranks the fits. */
#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "study/fit/distributions/form.h"
#include "util/text.h"

/* In BIC. Forms that are this near are one distribution, and the earlier, plainer one leads. */
#define TIE 1e-3

static void list_families(char *names, size_t capacity)
{
    const struct form *const lists[] = {continuous_forms, discrete_forms};
    for (size_t i = 0; i < LENGTH(lists); i++)
        for (const struct form *form = lists[i]; form->name; form++)
            if (words_find(names, form->name) < 0)
                text_append(names, capacity, "%s ", form->name);
    text_append(names, capacity, "%s %s %s", choice_form.name, hyperexponential_form.name,
                hypererlang_form.name);
}

/* Moves past the next name of a list, and to NULL after the last. */
static struct phrase next_name(const char **list)
{
    struct phrase name = {""};
    const char *first = *list + strspn(*list, " ");
    size_t length = strcspn(first, ", ");
    text_append(name.text, sizeof name.text, "%.*s", (int)length, first);
    const char *rest = first + length + strspn(first + length, ", ");
    *list = *rest ? rest : NULL;
    return name;
}

bool fit_check_families(const char *families, struct error *error)
{
    char names[512] = "", advice[600];
    list_families(names, sizeof names);
    while (families) {
        struct phrase name = next_name(&families);
        if (words_find_any_case(names, name.text) >= 0)
            continue;
        if (words_find_any_case("phasetype mixture", name.text) >= 0)
            return fail_input(error, "%s is fitted as hyperexponential or hypererlang; name those",
                              name.text);
        words_suggest(names, name.text, advice, sizeof advice);
        return fail_input(error, "\"%s\" is not a family that can be fitted; %s", name.text,
                          advice);
    }
    return true;
}

static bool is_wanted(const struct form *form, const char *families)
{
    for (const char *rest = families; rest;)
        if (strcasecmp(next_name(&rest).text, form->name) == 0)
            return true;
    return !families;
}

/* A variant of a family that is already listed must do better than that. */
static void add(struct dist_ranking *ranking, const struct candidate *candidate,
                const struct dist_data *data)
{
    struct fitted_dist fitted;
    if (!candidate_finish(candidate, data, &ranking->arena, &fitted))
        return;
    bool earns_place = isfinite(fitted.bic) && (double)fitted.parameters < data->n;
    for (size_t i = 0; i < ranking->count; i++)
        if (strcmp(ranking->at[i].candidate.form->name, candidate->form->name) == 0)
            earns_place &= fitted.bic < ranking->at[i].bic;
    if (!earns_place) {
        json_decref(fitted.json);
        return;
    }
    assert(ranking->count < MOST_FITTED);
    size_t place = ranking->count++;
    for (; place > 0 && fitted.bic < ranking->at[place - 1].bic - TIE; place--)
        ranking->at[place] = ranking->at[place - 1];
    ranking->at[place] = fitted;
}

static bool estimate(const struct form *form, bool is_shifted, enum fit_method method, size_t order,
                     const struct dist_data *data, struct candidate *candidate)
{
    if (form == &hyperexponential_form || form == &hypererlang_form)
        return estimate_mixture(form, order, data, candidate);
    return estimate_form(form, is_shifted, method, data, candidate);
}

static void try_form(struct dist_ranking *ranking, const struct form *form,
                     const struct dist_data *data, const struct distribution_options *options)
{
    if (!is_wanted(form, options->families))
        return;
    for (int is_shifted = 0; is_shifted <= !!(form->flags & FORM_SHIFTS); is_shifted++) {
        struct candidate candidate;
        if (estimate(form, is_shifted, options->method, options->order, data, &candidate))
            add(ranking, &candidate, data);
    }
}

struct dist_ranking *ranking_make(const struct dist_data *data,
                                  const struct distribution_options *options)
{
    struct dist_ranking *ranking = must_allocate(1, sizeof *ranking);
    for (const struct form *form = discrete_forms; data->is_whole && form->name; form++)
        try_form(ranking, form, data, options);
    try_form(ranking, &choice_form, data, options);
    for (const struct form *form = continuous_forms; form->name; form++)
        try_form(ranking, form, data, options);
    try_form(ranking, &hyperexponential_form, data, options);
    try_form(ranking, &hypererlang_form, data, options);
    return ranking;
}

void ranking_free(struct dist_ranking *ranking)
{
    for (size_t i = 0; i < ranking->count; i++)
        json_decref(ranking->at[i].json);
    arena_free(&ranking->arena);
    free(ranking);
}

bool ranking_refit(const struct fitted_dist *fitted, const struct dist_data *data,
                   struct arena *arena, struct fitted_dist *again)
{
    const struct candidate *first = &fitted->candidate;
    struct candidate candidate;
    /* Where the new data gives no fit or no reason for a shift, the first fit is the start. */
    if (!estimate(first->form, first->is_shifted, first->method, first->branches, data,
                  &candidate)) {
        candidate = *first;
        candidate.method = FIT_MLE;
        estimate_refine(&candidate, data);
    }
    return candidate_finish(&candidate, data, arena, again);
}

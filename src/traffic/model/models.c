/* The table of models, and what reading any of them involves. */
#include <assert.h>
#include <strings.h>

#include "traffic/model/model_private.h"
#include "traffic/model/speech.h"
#include "util/text.h"

extern const struct model_kind cbr_model, map_model, mmpp_model, renewal_model, onoff_model,
    poisson_model, selfsimilar_model, series_model, trace_model, users_model;

const struct model_kind *const model_kinds[] = {
    &cbr_model,     &speech_model, &poisson_model, &mmpp_model,  &onoff_model, &selfsimilar_model,
    &renewal_model, &map_model,    &series_model,  &trace_model, &users_model, NULL};

const struct key model_keys[] = {
    {"model", KEY_TEXT, FLAG("model", "NAME"),
     .help = "cbr (the default), speech, poisson, onoff or selfsimilar"},
    {0},
};

static const struct model_kind *find_kind(const struct model_kind *const *kinds, const char *name)
{
    while (*kinds && strcasecmp((*kinds)->name, name) != 0)
        kinds++;
    return *kinds;
}

/* Listing the names costs more than reading a source, so it is left until one is wrong. */
static bool refuse_kind(struct node node, const struct model_kind *const *extra)
{
    char names[256] = "";
    for (size_t i = 0; model_kinds[i]; i++)
        text_append(names, sizeof names, "%s%s", i ? " " : "", model_kinds[i]->name);
    for (size_t i = 0; extra[i]; i++)
        text_append(names, sizeof names, " %s", extra[i]->name);
    int position = 0;
    if (json_is_object(node.json) && !node_has(&node, "model"))
        return node_fail(node, "\"model\" is missing; add one of: %s", names);
    if (node_require(&node, "model"))
        node_word(node_member(&node, "model"), names, &position);
    return false;
}

bool model_identify(struct node node, const struct model_kind *const *extra, struct model *model,
                    struct media *media)
{
    const char *name = json_string_value(json_object_get(node.json, "model"));
    const struct model_kind *kind = find_kind(model_kinds, name ? name : "");
    kind = kind ? kind : find_kind(extra, name ? name : "");
    if (!kind)
        return refuse_kind(node, extra);
    *model = (struct model){.kind = kind,
                            .speed = 1,
                            .strand_bytes = kind->strand_bytes,
                            .strands = 1,
                            .peak_rate = INFINITY};
    *media = (struct media){0};
    return keys_known(node, kind->keys, model_keys) &&
           (!kind->parse_media || kind->parse_media(&node, media));
}

bool model_parse(struct node node, const struct rate_basis *basis, struct model *model)
{
    node.basis = basis;
    size_t bytes = model->kind->parameter_bytes;
    void *parameters = bytes ? arena_allocate(node.arena, 1, bytes) : NULL;
    model->parameters = parameters;
    if ((bytes && !keys_read(&node, model->kind->keys, parameters)) ||
        !model->kind->parse(&node, parameters, model))
        return false;
    assert(model->strand_bytes >= sizeof(struct strand));
    if (basis->state_count > 0 && basis->state_count != model->state_count)
        return node_fail(
            node_member(node.parent, node_has(node.parent, "size") ? "size" : "payload"),
            "a list gives one size for each state of an mmpp or a map, and this model has %zu; "
            "give that many, or one size",
            model->state_count);
    if (!(model->change_rate <= LIMIT_CHANGE_RATE))
        return node_fail(node,
                         "its state would change %.3g times a second, over the limit of %.0e; "
                         "lengthen its periods",
                         model->change_rate, LIMIT_CHANGE_RATE);
    return true;
}

bool model_rate(struct node node, const struct rate_basis *basis, bool may_be_zero, double *rate)
{
    struct rate given = {0};
    if (!node_rate(node, &given))
        return false;
    if (!rate_to_arrivals(given, basis, rate, node.error))
        return node_blame(node);
    if (*rate == 0 && !may_be_zero)
        return node_fail(node, "a rate of 0 sends nothing; give more than 0");
    if (*rate > LIMIT_RATE)
        return node_fail(node,
                         "%.3g packets a second is over the limit of %.0e for one copy; lower it",
                         *rate, LIMIT_RATE);
    return true;
}

bool model_read_rate(struct node node, void *rate)
{
    return model_rate(node, node.basis, false, rate);
}

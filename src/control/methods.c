#include "control/methods.h"

#include <stdlib.h>

#include "control/subscription.h"
#include "runtime/main_loop.h"
#include "util/clock.h"
#include "util/text.h"

#define PROTOCOL_VERSION 1

static json_t *changed(nanos at, json_t *names)
{
    return json_pack("{sf so}", "at", nanos_to_seconds(at), "sources", names);
}

static bool select_sources(struct rpc *rpc, const struct node *params, struct selection *selection)
{
    const char *pattern = NULL;
    if (!node_text(node_member(params, "name"), &pattern))
        return false;
    *selection = runtime_select(rpc->runtime, pattern);
    if (selection->count > 0 || !pattern)
        return true;
    free(selection->sources);
    return node_fail(node_member(params, "name"),
                     "no source matches \"%.200s\"; `list` shows their names", pattern);
}

static json_t *start(struct rpc *rpc, const struct node *params)
{
    nanos at = 0;
    json_t *names = json_array();
    if (runtime_start(rpc->runtime, params->json, names, &at, params->error))
        return runtime_add_warnings(rpc->runtime, changed(at, names));
    json_decref(names);
    return NULL;
}

typedef bool selection_change(struct rpc *rpc, struct selection selection,
                              const struct node *params, nanos *at);

static json_t *act_on_selection(struct rpc *rpc, const struct node *params,
                                selection_change *change)
{
    struct selection selection;
    if (!select_sources(rpc, params, &selection))
        return NULL;
    nanos at = 0;
    json_t *result =
        change(rpc, selection, params, &at) ? changed(at, selection_names(selection)) : NULL;
    free(selection.sources);
    return result;
}

static json_t *change_selection(struct rpc *rpc, const struct node *params,
                                selection_change *change)
{
    return node_require(params, "name") ? act_on_selection(rpc, params, change) : NULL;
}

static bool stop_each(struct rpc *rpc, struct selection selection, UNUSED const struct node *params,
                      nanos *at)
{
    runtime_stop(rpc->runtime, selection, at);
    return true;
}

static bool pause_each(struct rpc *rpc, struct selection selection, const struct node *params,
                       nanos *at)
{
    return runtime_pause(rpc->runtime, selection, true, at, params->error);
}

static bool resume_each(struct rpc *rpc, struct selection selection, const struct node *params,
                        nanos *at)
{
    return runtime_pause(rpc->runtime, selection, false, at, params->error);
}

static bool rescale_each(struct rpc *rpc, struct selection selection, const struct node *params,
                         nanos *at)
{
    struct rescale rescale = {.by = node_has(params, "rate")    ? RESCALE_RATE
                                    : node_has(params, "count") ? RESCALE_COUNT
                                                                : RESCALE_FACTOR};
    uint64_t count = 0;
    if (node_has(params, "factor") + node_has(params, "rate") + node_has(params, "count") != 1)
        return node_fail(*params, "give exactly one of \"factor\", \"rate\" and \"count\"");
    if (!node_quantity(node_member(params, "factor"), DIMENSION_NONE, 0, LIMIT_FACTOR,
                       &rescale.factor) ||
        !node_rate(node_member(params, "rate"), &rescale.rate) ||
        !node_whole(node_member(params, "count"), 0, LIMIT_COPIES, &count) ||
        !node_span(node_member(params, "over"), &rescale.over))
        return false;
    rescale.count = (uint32_t)count;
    return runtime_rescale(rpc->runtime, selection, &rescale, at, params->error);
}

static bool clear_each(struct rpc *rpc, struct selection selection, const struct node *params,
                       nanos *at)
{
    return runtime_clear(rpc->runtime, selection, at, params->error);
}

static bool wait_for_each(struct rpc *rpc, struct selection selection, const struct node *params,
                          nanos *at)
{
    /* What follows in a batch must not be carried out early. */
    bool is_last = rpc->position + 1 >= json_array_size(rpc->request);
    struct wait wait = {NEVER, is_last ? rpc->has_left : NULL, rpc->client};
    return node_span(node_member(params, "timeout"), &wait.timeout) &&
           runtime_wait(rpc->runtime, selection, &wait, at, params->error);
}

static json_t *clear(struct rpc *rpc, const struct node *params)
{
    return act_on_selection(rpc, params, clear_each);
}

static json_t *wait_for(struct rpc *rpc, const struct node *params)
{
    return act_on_selection(rpc, params, wait_for_each);
}

static json_t *stop(struct rpc *rpc, const struct node *params)
{
    return change_selection(rpc, params, stop_each);
}

static json_t *pause_sources(struct rpc *rpc, const struct node *params)
{
    return change_selection(rpc, params, pause_each);
}

static json_t *resume(struct rpc *rpc, const struct node *params)
{
    return change_selection(rpc, params, resume_each);
}

static json_t *rescale(struct rpc *rpc, const struct node *params)
{
    return change_selection(rpc, params, rescale_each);
}

static json_t *describe_selection(struct rpc *rpc, const struct node *params,
                                  json_t *(*describe)(struct runtime *, struct selection))
{
    struct selection selection;
    subscription_hold(rpc->subscription);
    if (!select_sources(rpc, params, &selection))
        return NULL;
    json_t *result = describe(rpc->runtime, selection);
    free(selection.sources);
    return result;
}

static json_t *stats(struct rpc *rpc, const struct node *params)
{
    return describe_selection(rpc, params, runtime_stats);
}

static json_t *list(struct rpc *rpc, const struct node *params)
{
    return describe_selection(rpc, params, runtime_list);
}

static json_t *subscribe(struct rpc *rpc, const struct node *params)
{
    double seconds = 1;
    if (!node_quantity(node_member(params, "interval"), DIMENSION_TIME, 0.01, 3600, &seconds) ||
        !subscription_begin(rpc->subscription, nanos_from_seconds(seconds), params->error))
        return NULL;
    return json_pack("{sf}", "interval", seconds);
}

static json_t *dump(struct rpc *rpc, UNUSED const struct node *params)
{
    return runtime_dump(rpc->runtime);
}

static json_t *reload(struct rpc *rpc, const struct node *params)
{
    return runtime_add_warnings(rpc->runtime, runtime_reload(rpc->runtime, params->error));
}

static json_t *shut_down(struct rpc *rpc, UNUSED const struct node *params)
{
    /* The reply then says that the captures are whole. */
    main_loop_begin_stopping();
    runtime_finish(rpc->runtime);
    rpc->has_shut_down = true;
    return json_pack("{sf}", "at", nanos_to_seconds(clock_read(CLOCK_REALTIME)));
}

static json_t *version(UNUSED struct rpc *rpc, UNUSED const struct node *params)
{
    return json_pack("{ss si si}", "version", PACKAGE_VERSION, "protocol", PROTOCOL_VERSION,
                     "scenario", SCENARIO_VERSION);
}

static const struct method methods[] = {
    {"start", "sources outputs seed duration version receive serve serve_address", start, true},
    {"stop", "name", stop, true},
    {"pause", "name", pause_sources, true},
    {"resume", "name", resume, true},
    {"rescale", "name factor rate count over", rescale, true},
    {"clear", "name", clear, true},
    {"wait", "name timeout", wait_for, false},
    {"stats", "name", stats, false},
    {"subscribe", "interval", subscribe, false},
    {"list", "name", list, false},
    {"reload", "", reload, true},
    {"dump", "", dump, false},
    {"shutdown", "", shut_down, false},
    {"version", "", version, false},
};

const struct method *method_find(const char *name, struct error *error)
{
    char names[256] = "";
    char advice[400];
    for (size_t i = 0; i < LENGTH(methods); i++)
        if (strcmp(methods[i].name, name) == 0)
            return &methods[i];
    for (size_t i = 0; i < LENGTH(methods); i++)
        text_append(names, sizeof names, "%s%s", i ? " " : "", methods[i].name);
    words_suggest(names, name, advice, sizeof advice);
    error_set(error, STATUS_BAD_INPUT, "unknown method \"%.60s\"; %s", name, advice);
    return NULL;
}

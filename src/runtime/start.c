/* A client's request to start sources. */
#include <stdlib.h>

#include "runtime/runtime_private.h"
#include "util/task.h"

/* What the request is read against. It is the request's own, since the daemon may change. */
struct request_context {
    struct scenario_context context;
    struct output_spec *open[LIMIT_OUTPUTS];
    char *directory;
};

static bool may_be_named(const struct live_output *live)
{
    return !live->is_closing && !live->spec->is_implied;
}

static void note_request_context(const struct runtime *runtime, struct request_context *noted)
{
    const struct outputs *outputs = &runtime->outputs;
    size_t count = 0;
    for (size_t i = 0; i < outputs->count; i++)
        count += may_be_named(&outputs->each[i]);
    size_t lasting = 0; /* from the config or the flags; they go first */
    for (size_t i = 0, last = count; i < outputs->count; i++)
        if (may_be_named(&outputs->each[i]))
            noted->open[outputs->each[i].is_temporary ? --last : lasting++] =
                output_spec_hold(outputs->each[i].spec);
    size_t candidates = lasting ? lasting : count;
    noted->directory = runtime->directory ? must_copy_text(runtime->directory) : NULL;
    noted->context = (struct scenario_context){
        .folder = noted->directory,
        .needs_sources = true,
        .needs_outputs = true,
        .has_default_seed = true,
        .seed = runtime->seed,
        .is_request = true,
        .open_outputs = (const struct output_spec **)noted->open,
        .open_count = count,
        .default_outputs = (const struct output_spec **)noted->open,
        .default_count = runtime->outputs_are_flags || candidates == 1 ? candidates : 0,
    };
}

/* Whether one of the request's own outputs is being opened for another, or is closing. */
static bool must_wait(const struct runtime *runtime, json_t *own)
{
    for (size_t i = 0; i < runtime->outputs.count; i++)
        if (runtime->outputs.each[i].is_closing &&
            json_object_get(own, runtime->outputs.each[i].spec->name))
            return true;
    for (void *each = json_object_iter(runtime->opening); each;
         each = json_object_iter_next(runtime->opening, each))
        if (json_object_get(own, json_object_iter_key(each)))
            return true;
    return false;
}

/* Those that are new. A later request with the same ones then shares them. */
static json_t *reserve_outputs(struct runtime *runtime, json_t *own)
{
    json_t *reserved = json_object();
    while (must_wait(runtime, own))
        task_sleep(MILLISECOND);
    for (void *each = json_object_iter(own); each && json_object_size(reserved) < LIMIT_OUTPUTS;
         each = json_object_iter_next(own, each))
        if (!outputs_find_named(&runtime->outputs, json_object_iter_key(each)))
            json_object_set(reserved, json_object_iter_key(each), json_null());
    json_object_update(runtime->opening, reserved);
    return reserved;
}

static bool has_lost_an_output(const struct runtime *runtime, const struct request_context *noted,
                               const struct scenario *scenario)
{
    for (size_t i = 0; i < noted->context.open_count; i++) {
        const struct live_output *live = outputs_find(&runtime->outputs, noted->open[i]);
        if ((!live || live->is_closing) && scenario_uses(scenario, noted->open[i]))
            return true;
    }
    return false;
}

/* A dump names the ports that its daemon had, and only a restart can open more. */
static bool check_ports(struct node list, const json_t *open, const char *flag)
{
    size_t count = json_is_array(list.json) ? json_array_size(list.json) : list.json != NULL;
    for (size_t i = 0; i < count; i++) {
        struct node item = json_is_array(list.json) ? node_item(&list, i) : list;
        const char *name = "";
        bool is_open = false;
        if (!node_text(item, &name))
            return false;
        for (size_t j = 0; j < json_array_size(open); j++)
            is_open |= json_equal(json_array_get(open, j), item.json);
        if (!is_open)
            return node_fail(item,
                             "the daemon does not %s on \"%.60s\"; remove it here, or start "
                             "the daemon with --%s %.60s",
                             flag, name, flag, name);
    }
    return true;
}

static bool has_ports_of(const struct runtime *runtime, json_t *request, struct error *error)
{
    struct node root = node_root(request, NULL, error);
    struct node addresses = node_member(&root, "serve_address");
    return check_ports(node_member(&root, "receive"), runtime->ports.names, "receive") &&
           check_ports(node_member(&root, "serve"), runtime->hosts.served, "serve") &&
           (!addresses.json || json_equal(addresses.json, runtime->hosts.served_addresses) ||
            node_fail(addresses, "the daemon's servers answer for other addresses; remove it "
                                 "here, or start the daemon with --address"));
}

/* With `is_outdated`, an output closed while the request was read, so it must be read again. */
static bool try_to_start(struct runtime *runtime, json_t *request, json_t *names, nanos *at,
                         bool *is_outdated, struct error *error)
{
    struct request_context noted;
    struct scenario scenario;
    change_begin(runtime);
    change_follow_ports(runtime); /* an idle daemon has not been watching its links */
    json_t *reserved = reserve_outputs(runtime, json_object_get(request, "outputs"));
    note_request_context(runtime, &noted);
    const json_t *sources = json_object_get(request, "sources");
    if (json_is_array(sources) && json_array_size(sources) == 0) /* as in an idle daemon's dump */
        noted.context.needs_sources = noted.context.needs_outputs = false;

    task_leave(MEANWHILE_CHANGES);
    json_array_clear(names);
    bool is_read = scenario_read(request, &noted.context, &scenario, error);
    for (size_t i = 0; is_read && i < scenario.source_count; i++)
        json_array_append_new(names, json_string(scenario.sources[i]->name));
    task_enter();

    bool started = is_read && launch(runtime, &scenario, LAUNCH_REQUEST, at, NULL, error);
    *is_outdated = is_read && !started && has_lost_an_output(runtime, &noted, &scenario);
    for (void *each = json_object_iter(reserved); each;
         each = json_object_iter_next(reserved, each))
        json_object_del(runtime->opening, json_object_iter_key(each));
    json_decref(reserved);
    change_end(runtime);
    if (started) {
        workers_await_time(&runtime->workers, *at);
        *at = workers_date(&runtime->workers, *at);
    }

    task_leave(MEANWHILE_CHANGES);
    if (is_read)
        scenario_free(&scenario);
    for (size_t i = 0; i < noted.context.open_count; i++)
        output_spec_free(noted.open[i]);
    free(noted.directory);
    task_enter();
    return started;
}

bool runtime_start(struct runtime *runtime, json_t *request, json_t *names, nanos *at,
                   struct error *error)
{
    for (bool is_outdated = has_ports_of(runtime, request, error); is_outdated;)
        if (try_to_start(runtime, request, names, at, &is_outdated, error))
            return true;
    return false;
}

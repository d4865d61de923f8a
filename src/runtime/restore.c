/* Brings back what the state file holds, as requests that its clients might have made. */
#include <math.h>
#include <stdlib.h>

#include "report/report.h"
#include "runtime/runtime_private.h"
#include "util/clock.h"
#include "util/file_replace.h"
#include "util/log.h"

struct restore {
    struct runtime *runtime;
    const struct state_file *state;
    json_t *sources; /* that have time left */
    size_t failures;
};

json_t *restore_time_left(const json_t *entry, double now)
{
    json_t *keys = json_copy(json_object_get(entry, "source"));
    nanos delay = 0;
    struct node root = node_root(keys, NULL, &(struct error){0});
    node_span(node_member(&root, "start"), &delay);
    /* A clock that has been set back must not give it more time than it had at first. */
    double starts_at = report_number(entry, "starts_at");
    double starts_in = fmin(fmax(starts_at - now, 0), nanos_to_seconds(delay));
    double left = report_number(entry, "ends_at") - fmax(starts_at, now);
    json_object_del(keys, "start");
    if (starts_in > 0)
        report_set(keys, "start", json_real(starts_in));
    if (!json_object_get(entry, "ends_at"))
        return keys;
    report_set(keys, "duration", json_real(left));
    if (left > 0)
        return keys;
    json_decref(keys);
    return NULL;
}

static json_t *make_request(const struct restore *restore, size_t first, size_t count)
{
    const json_t *stored = json_object_get(restore->state->stored.root, "outputs");
    json_t *sources = json_array();
    json_t *outputs = json_object();
    for (size_t i = first; i < first + count; i++) {
        json_t *source = json_array_get(restore->sources, i);
        json_array_append(sources, source);
        size_t index;
        json_t *name;
        json_array_foreach (json_object_get(source, "output"), index, name)
            json_object_set(outputs, json_string_value(name),
                            json_object_get(stored, json_string_value(name)));
    }
    return json_pack("{so so}", "sources", sources, "outputs", outputs);
}

/* A source that is no longer valid is found by halving, so that it takes no other with it. */
/* NOLINTNEXTLINE(misc-no-recursion) */
static bool start_some(struct restore *restore, size_t first, size_t count, struct error *error)
{
    nanos at;
    json_t *request = make_request(restore, first, count);
    json_t *names = json_array();
    bool has_started = runtime_start(restore->runtime, request, names, &at, error);
    json_decref(names);
    json_decref(request);
    if (has_started || error->status != STATUS_BAD_INPUT)
        return has_started;
    if (count > 1)
        return start_some(restore, first, count / 2, error) &&
               start_some(restore, first + count / 2, count - count / 2, error);
    log_warning("%s: \"%s\" is not restored: %s", restore->state->path,
                report_text(json_array_get(restore->sources, first), "name"), error->text);
    restore->failures++;
    return true;
}

static bool keep_copy(const struct state_file *state, struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s.failed", state->path);
    if (!file_replace_durably(path, state->stored.text, strlen(state->stored.text), error))
        return false;
    log_warning("the state as it was is in %s; to try again, mend the cause and put that back "
                "while the daemon is stopped",
                path);
    return true;
}

static bool start_again(struct runtime *runtime, const struct state_file *state,
                        struct error *error)
{
    struct restore restore = {runtime, state, .sources = json_array()};
    const json_t *started = json_object_get(state->stored.root, "started");
    double now = nanos_to_seconds(clock_read(CLOCK_REALTIME));
    for (size_t i = 0; i < json_array_size(started); i++)
        json_array_append_new(restore.sources, restore_time_left(json_array_get(started, i), now));
    size_t count = json_array_size(restore.sources);
    bool has_started = count == 0 || start_some(&restore, 0, count, error);
    json_decref(restore.sources);
    if (!has_started) {
        *error->place = *error->pointer = '\0';
        error_prefix(error, "cannot restore the sources in %s, which is unchanged", state->path);
    } else if (json_array_size(started) > 0) {
        log_info("restored %zu of the %zu sources in %s; the time of %zu had run out",
                 count - restore.failures, json_array_size(started), state->path,
                 json_array_size(started) - count);
    }
    return has_started && (restore.failures == 0 || keep_copy(state, error));
}

static void finish_configured(struct runtime *runtime, const json_t *configured)
{
    struct selection stopped = {
        .sources = must_allocate(json_array_size(configured), sizeof(struct live_source *))};
    for (size_t i = 0; i < json_array_size(configured); i++) {
        const json_t *entry = json_array_get(configured, i);
        struct live_source *source = sources_find(&runtime->sources, report_text(entry, "name"));
        source->is_restored = true;
        if (json_is_true(json_object_get(entry, "stopped")))
            stopped.sources[stopped.count++] = source;
    }
    nanos at;
    runtime_stop(runtime, stopped, &at);
    free(stopped.sources);
}

bool runtime_restore(struct runtime *runtime, struct state_file *state, struct error *error)
{
    finish_configured(runtime, json_object_get(state->stored.root, "configured"));
    if (!start_again(runtime, state, error))
        return false;
    failures_restore(runtime, state);
    document_free(&state->stored);
    state->stored = (struct document){0};
    runtime->state = state;
    failures_review(runtime);
    save_state(runtime, &(struct error){0}); /* a full disk need not stop the traffic */
    return true;
}

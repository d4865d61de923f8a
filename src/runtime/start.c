/* A client's request to start sources. */
#include <stdlib.h>

#include "runtime/runtime_private.h"
#include "util/task.h"

/* What the request is read against. It is the request's own, since the daemon may change. */
struct surroundings {
    struct scenario_context context;
    struct output_spec *open[LIMIT_OUTPUTS];
    char *directory;
};

static void note_surroundings(const struct runtime *runtime, struct surroundings *noted)
{
    const struct outputs *outputs = &runtime->outputs;
    size_t count = 0;
    for (size_t i = 0; i < outputs->count; i++)
        count += !outputs->each[i].is_closing;
    size_t lasting = 0; /* from the config or the flags; they go first */
    for (size_t i = 0, last = count; i < outputs->count; i++)
        if (!outputs->each[i].is_closing)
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

bool runtime_start(struct runtime *runtime, json_t *request, json_t *names, nanos *at,
                   struct error *error)
{
    struct surroundings noted;
    struct scenario scenario;
    change_begin(runtime);
    change_follow_ports(runtime); /* an idle daemon has not been watching its links */
    note_surroundings(runtime, &noted);

    task_leave(MEANWHILE_CHANGES);
    bool is_read = scenario_read(request, &noted.context, &scenario, error);
    for (size_t i = 0; is_read && i < scenario.source_count; i++)
        json_array_append_new(names, json_string(scenario.sources[i]->name));
    task_enter();

    bool started = is_read && launch(runtime, &scenario, LAUNCH_REQUEST, at, NULL, error);
    if (started)
        *at = workers_date(&runtime->workers, *at);
    change_end(runtime);

    task_leave(MEANWHILE_CHANGES);
    if (is_read)
        scenario_free(&scenario);
    for (size_t i = 0; i < noted.context.open_count; i++)
        output_spec_free(noted.open[i]);
    free(noted.directory);
    task_enter();
    return started;
}

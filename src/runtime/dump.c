/* What runs now, as a scenario that starts it again. */
#include "report/report.h"
#include "runtime/runtime_private.h"
#include "scenario/paths.h"
#include "util/json_text.h"
#include "util/task.h"

/* Leaves out a key that has its default. */
static void set_multiplier(json_t *entry, const char *key, double value)
{
    json_object_del(entry, key);
    if (value != 1)
        report_set(entry, key, json_real(value));
}

json_t *dump_source(const struct live_source *source)
{
    const struct source *plan = source->plan;
    json_t *entry = json_pack("{ss}", "name", source->name);
    json_object_update_new(entry, paths_resolve_source(plan));
    report_set(entry, "count", json_integer(source->count));
    report_set(entry, "output", source_output_names(source));
    set_multiplier(entry, "scale", plan->scale);
    set_multiplier(entry, "factor", source->factor);
    /* Without its scenario's limit, a bounded source would reload as an endless one. */
    nanos allowed = nanos_max(source->run_duration - plan->start, 0);
    if (source->run_duration != NEVER && allowed < plan->duration)
        report_set(entry, "duration", json_real(nanos_to_seconds(allowed)));
    json_object_del(entry, "paused");
    if (source->paused)
        report_set(entry, "paused", json_true());
    return entry;
}

static json_t *dump_for_scenario(const struct live_source *source, uint64_t seed)
{
    json_t *entry = dump_source(source);
    /* No rescale could raise a `scale` of 0 again. */
    if (source->factor > 0) {
        set_multiplier(entry, "scale", source->plan->scale * source->factor);
        set_multiplier(entry, "factor", 1);
    }
    if (source->plan->seed != seed)
        report_set(entry, "seed", json_integer((json_int_t)source->plan->seed));
    return entry;
}

static void add_output(json_t *outputs, const struct output_spec *spec)
{
    if (!json_object_get(outputs, spec->name))
        report_set(outputs, spec->name, paths_resolve_output(spec));
}

json_t *runtime_dump(struct runtime *runtime)
{
    change_begin(runtime); /* which closes the outputs of sources that have just ended */
    change_end(runtime);
    json_t *outputs = json_object();
    for (size_t i = 0; i < runtime->outputs.count; i++)
        if (!runtime->outputs.each[i].is_closing && !runtime->outputs.each[i].spec->is_implied)
            add_output(outputs, runtime->outputs.each[i].spec);
    struct json_text sources = {0};
    for (size_t i = 0; i < runtime->sources.count; i++) {
        task_yield(MEANWHILE_CHANGES);
        const struct live_source *source = runtime->sources.each[i];
        if (!source_is_sending(source))
            continue;
        json_text_add_item(&sources, dump_for_scenario(source, runtime->seed));
        for (size_t j = 0; j < source->plan->output_count; j++) /* which may have opened since */
            add_output(outputs, source->plan->outputs[j]);
    }
    /* A copy, since the reply is written and freed while other requests run. */
    return json_pack(
        "{si sI so so* so* so* so}", "version", SCENARIO_VERSION, "seed", (json_int_t)runtime->seed,
        "outputs", outputs, "receive", json_deep_copy(runtime->ports.names), "serve",
        json_deep_copy(runtime->hosts.served), "serve_address",
        json_deep_copy(runtime->hosts.served_addresses), "sources", json_text_end_list(&sources));
}

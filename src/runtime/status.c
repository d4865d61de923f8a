/* What the runtime says of itself: the report, the list of sources and the dump. */
#include <math.h>
#include <stdlib.h>

#include "report/report.h"
#include "runtime/runtime_private.h"
#include "util/json_text.h"
#include "util/text.h"

static const char *const state_names[] = {
    [STATE_WAITING] = "waiting", [STATE_RUNNING] = "running",   [STATE_PAUSED] = "paused",
    [STATE_STOPPED] = "stopped", [STATE_FINISHED] = "finished", [STATE_FAILED] = "failed",
};

static const char *const delay_names[] = {[DELAY_DRAWING] = "drawing",
                                          [DELAY_SENDING] = "sending",
                                          [DELAY_QUEUE] = "queue",
                                          [DELAY_STALL] = "stall"};

const char *source_state_name(enum source_state state)
{
    return state_names[state];
}

static nanos elapsed(const struct runtime *runtime)
{
    bool by_schedule = runtime->pace == PACE_VIRTUAL && !runtime->settings.topspeed;
    return by_schedule ? atomic_load(&runtime->workers[0]->reached) : runtime_now(runtime);
}

static void add_totals(struct totals *sum, struct totals part)
{
    sum->packets += part.packets;
    sum->bytes += part.bytes;
    sum->dropped += part.dropped;
    sum->skipped += part.skipped;
    sum->impaired += part.impaired;
}

struct progress runtime_progress(struct runtime *runtime)
{
    struct progress progress = {.elapsed = nanos_to_seconds(elapsed(runtime)),
                                .wall_time = nanos_to_seconds(runtime_now(runtime)),
                                .fraction = -1};
    for (size_t i = 0; i < runtime->source_count; i++)
        add_totals(&progress.totals, source_totals(runtime, runtime->sources[i]));
    if (runtime->duration != NEVER && runtime->duration > 0)
        progress.fraction = progress.elapsed / nanos_to_seconds(runtime->duration);
    if (runtime->settings.packets != NO_LIMIT && runtime->settings.packets > 0)
        progress.fraction = fmax(progress.fraction, (double)totals_scheduled(&progress.totals) /
                                                        (double)runtime->settings.packets);
    return progress;
}

static json_t *describe_source(const struct runtime *runtime, const struct live_source *source)
{
    json_t *entry = json_object();
    report_set(entry, "name", json_string_nocheck(source->name));
    report_set(entry, "state", json_string_nocheck(state_names[source_state(runtime, source)]));
    report_set(entry, "model", json_string_nocheck(source->model));
    report_set(entry, "count", json_integer((json_int_t)round(source->load.population)));
    report_set(entry, "factor", json_real(source->factor));
    return entry;
}

static json_t *output_names(const struct source *plan)
{
    json_t *names = json_array();
    for (size_t i = 0; plan && i < plan->output_count; i++)
        json_array_append_new(names, json_string(plan->outputs[i]->name));
    return names;
}

json_t *runtime_list(struct runtime *runtime, struct selection selection)
{
    struct json_text list = {0};
    for (size_t i = 0; i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        json_t *entry = describe_source(runtime, source);
        double pps =
            source_is_live(runtime, source) ? source_packet_rate(source->plan, source->load) : 0;
        report_set(entry, "pps", json_real(pps));
        report_set(entry, "bps", json_real(pps > 0 ? 8 * pps * source->plan->size.mean : 0));
        report_set(entry, "outputs", output_names(source->plan));
        json_text_add_item(&list, entry);
    }
    return json_pack("{so}", "sources", json_text_end_list(&list));
}

static json_t *describe_output(const struct live_output *live)
{
    const struct output *output = live->output;
    struct totals totals = {0};
    uint64_t refused[REFUSALS] = {0};
    for (unsigned i = 0; i < output->port_count; i++) {
        totals_add_tally(&totals, &output->ports[i]->tally);
        for (int reason = 0; reason < REFUSALS; reason++)
            refused[reason] += counter_read(&output->ports[i]->refused[reason]);
    }
    char target[PATH_MAX] = "";
    text_append(target, sizeof target, "%s", live->spec->target);
    text_make_printable(target);
    json_t *entry = json_pack(
        "{ss ss ss ss sI sI sI so}", "name", live->spec->name, "kind", live->spec->kind->name,
        "target", target, "state", output_has_failed(output) ? "failed" : "open", "packets",
        (json_int_t)totals.packets, "bytes", (json_int_t)totals.bytes, "dropped",
        (json_int_t)totals.dropped, "drops", report_drops(refused));
    live->spec->kind->describe(output, entry);
    if (output_has_failed(output))
        report_set(entry, "error", json_string(output->failure.text));
    return entry;
}

static void add_timing(const struct runtime *runtime, bool fell_behind, json_t *report)
{
    struct histogram *lateness = must_allocate(1, sizeof *lateness);
    uint64_t delays[DELAYS] = {0};
    bool estimated = false;
    int worst = DELAY_STALL;
    for (unsigned i = 0; i < runtime->worker_count; i++) {
        const struct pump *pump = &runtime->workers[i]->pump;
        histogram_merge(lateness, &pump->lateness);
        estimated |= atomic_load(&pump->has_estimated);
        for (int cause = 0; cause < DELAYS; cause++)
            delays[cause] += counter_read(&pump->delays[cause]);
    }
    for (int cause = 0; cause < DELAYS; cause++)
        worst = delays[cause] > delays[worst] ? cause : worst;
    fell_behind |= histogram_quantile(lateness, 0.5) > 10 * MILLISECOND;
    report_set(report, "lateness", histogram_percentiles(lateness));
    if (runtime->settings.lists_histograms)
        report_set(json_object_get(report, "lateness"), "histogram", histogram_to_json(lateness));
    report_set(report, "bottleneck", fell_behind ? json_string(delay_names[worst]) : json_null());
    report_set(report, "skipped_is_estimate", json_boolean(estimated));
    free(lateness);
}

static json_t *describe_lateness(double total, const struct totals *totals)
{
    uint64_t count = totals->packets + totals->dropped;
    return json_pack("{sf sf}", "mean", count ? total / (double)count : 0, "total", total);
}

static json_t *build_report(struct runtime *runtime, struct selection selection, bool as_text,
                            size_t most_listed)
{
    struct totals sum = {0};
    uint64_t unusable = 0;
    bool has_slid = false;
    struct json_text text = {0};
    json_t *sources = as_text ? NULL : json_array();
    double seconds = nanos_to_seconds(elapsed(runtime));
    for (size_t i = 0; i < selection.count; i++) {
        struct totals totals = source_totals(runtime, selection.sources[i]);
        add_totals(&sum, totals);
        /* A name that is used again counts afresh, but the far end has still seen the rest. */
        if (selection.is_whole_run)
            add_totals(&sum, selection.sources[i]->earlier);
        if (i >= most_listed)
            continue;
        json_t *entry = describe_source(runtime, selection.sources[i]);
        report_add_totals(entry, &totals);
        report_set(entry, "lateness",
                   describe_lateness(source_lateness(runtime, selection.sources[i]), &totals));
        source_add_details(selection.sources[i], entry);
        unusable += selection.sources[i]->has_feed ? report_count(entry, "unusable") : 0;
        has_slid |= selection.sources[i]->has_feed && report_number(entry, "slid") > 0;
        if (as_text)
            json_text_add_item(&text, entry);
        else
            json_array_append_new(sources, entry);
    }
    json_t *outputs = json_array();
    for (size_t i = 0; i < runtime->output_count; i++)
        json_array_append_new(outputs, describe_output(&runtime->outputs[i]));

    json_t *report =
        json_pack("{sI ss sf sf}", "seed", (json_int_t)runtime->seed, "clock",
                  runtime->pace == PACE_VIRTUAL && !runtime->settings.topspeed ? "virtual" : "real",
                  "elapsed", seconds, "wall_time", nanos_to_seconds(runtime_now(runtime)));
    shard_describe(&runtime->settings.shard, report);
    report_add_totals(report, &sum);
    report_set(report, "unusable", json_integer((json_int_t)unusable));
    report_set(report, "pps", json_real(seconds > 0 ? (double)sum.packets / seconds : 0));
    report_set(report, "bps", json_real(seconds > 0 ? 8 * (double)sum.bytes / seconds : 0));
    add_timing(runtime, sum.skipped > 0 || has_slid, report);
    report_set(report, "outputs", outputs);
    report_set(report, "sources", as_text ? json_text_end_list(&text) : sources);
    receiving_report(runtime, selection, report);
    return report;
}

json_t *runtime_stats(struct runtime *runtime, struct selection selection)
{
    return build_report(runtime, selection, true, SIZE_MAX);
}

json_t *runtime_report(struct runtime *runtime)
{
    struct selection all = runtime_select(runtime, NULL);
    json_t *report = build_report(runtime, all, false, SIZE_MAX);
    free(all.sources);
    return report;
}

json_t *runtime_summary(struct runtime *runtime, size_t most_listed)
{
    struct selection all = runtime_select(runtime, NULL);
    json_int_t counts[LENGTH(state_names)] = {0};
    /* Ended sources fill the list from its end, so the newest of them are listed first. */
    for (size_t i = 0, live = 0, ended = all.count; i < all.count; i++) {
        struct live_source *source = runtime->sources[i];
        counts[source_state(runtime, source)]++;
        all.sources[source->plan ? live++ : --ended] = source;
    }
    json_t *summary = build_report(runtime, all, false, most_listed);
    json_t *states = json_object();
    for (size_t state = 0; state < LENGTH(state_names); state++)
        report_set(states, state_names[state], json_integer(counts[state]));
    report_set(summary, "states", states);
    report_set(summary, "unlisted",
               json_integer(all.count > most_listed ? (json_int_t)(all.count - most_listed) : 0));
    free(all.sources);
    return summary;
}

static json_t *dump_source(const struct live_source *source, uint64_t seed)
{
    json_t *entry = json_pack("{ss}", "name", source->name);
    json_object_update(entry, source->plan->json);
    json_object_del(entry, "scale");
    json_object_del(entry, "paused");
    report_set(entry, "count", json_integer(source->count));
    report_set(entry, "output", output_names(source->plan));
    if (source->plan->scale * source->factor != 1)
        report_set(entry, "scale", json_real(source->plan->scale * source->factor));
    /* Without its scenario's limit, a bounded source would reload as an endless one. */
    nanos allowed = nanos_max(source->run_duration - source->plan->start, 0);
    if (source->run_duration != NEVER && allowed < source->plan->duration)
        report_set(entry, "duration", json_real(nanos_to_seconds(allowed)));
    if (source->plan->seed != seed)
        report_set(entry, "seed", json_integer((json_int_t)source->plan->seed));
    if (source->paused)
        report_set(entry, "paused", json_true());
    return entry;
}

json_t *runtime_dump(struct runtime *runtime)
{
    runtime_reap(runtime);
    json_t *outputs = json_object();
    struct json_text sources = {0};
    for (size_t i = 0; i < runtime->output_count; i++)
        json_object_set(outputs, runtime->outputs[i].spec->name, runtime->outputs[i].spec->json);
    for (size_t i = 0; i < runtime->source_count; i++)
        if (source_is_live(runtime, runtime->sources[i]))
            json_text_add_item(&sources, dump_source(runtime->sources[i], runtime->seed));
    return json_pack("{si sI so sO* so}", "version", SCENARIO_VERSION, "seed",
                     (json_int_t)runtime->seed, "outputs", outputs, "receive", runtime->receive,
                     "sources", json_text_end_list(&sources));
}

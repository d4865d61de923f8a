/* What the runtime says of itself: the report and the list of sources. */
#include <math.h>
#include <stdlib.h>

#include "measure/run_stats.h"
#include "measure/verdict.h"
#include "report/report.h"
#include "runtime/runtime_private.h"
#include "util/json_text.h"
#include "util/task.h"

static const char *const delay_names[] = {[DELAY_DRAWING] = "drawing",
                                          [DELAY_SENDING] = "sending",
                                          [DELAY_QUEUE] = "queue",
                                          [DELAY_STALL] = "stall"};

struct selection runtime_select(struct runtime *runtime, const char *pattern)
{
    return sources_select(&runtime->sources, pattern);
}

void runtime_observe(struct runtime *runtime, state_observer *observer, void *argument)
{
    sources_observe(&runtime->sources, observer, argument);
}

json_t *runtime_last_change(const struct runtime *runtime, size_t position)
{
    const struct live_source *source = runtime->sources.each[position];
    return json_pack("{ss ss sf}", "name", source->name, "state", source_state_name(source->told),
                     "at", nanos_to_seconds(workers_date(&runtime->workers, source->told_at)));
}

json_t *runtime_add_warnings(const struct runtime *runtime, json_t *reply)
{
    const json_t *names = json_object_get(reply, "sources");
    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i));
        if (receiving_cannot_check(&runtime->receiving, sources_find(&runtime->sources, name))) {
            run_stats_warn_of_unchecked(reply);
            break;
        }
        task_yield(MEANWHILE_CHANGES);
    }
    return reply;
}

static nanos elapsed(const struct runtime *runtime)
{
    /* Waiting for the last answers does not lower the rate that was offered. */
    if (runtime->sent_until && !runtime->settings.topspeed)
        return runtime->sent_until;
    return runtime->settings.topspeed ? workers_now(&runtime->workers)
                                      : workers_elapsed(&runtime->workers);
}

struct progress runtime_progress(struct runtime *runtime)
{
    struct progress progress = {.elapsed = nanos_to_seconds(elapsed(runtime)),
                                .wall_time = nanos_to_seconds(workers_now(&runtime->workers)),
                                .fraction = -1};
    for (size_t i = 0; i < runtime->sources.count; i++) {
        struct totals totals = source_totals(runtime->sources.each[i]);
        totals_add(&progress.totals, totals);
        if (i < LIMIT_PLOTTED_SOURCES)
            progress.first_sources[i] = totals;
    }
    if (runtime->duration != NEVER && runtime->duration > 0)
        progress.fraction = progress.elapsed / nanos_to_seconds(runtime->duration);
    if (runtime->settings.packets != NO_LIMIT && runtime->settings.packets > 0)
        progress.fraction = fmax(progress.fraction, (double)totals_scheduled(&progress.totals) /
                                                        (double)runtime->settings.packets);
    return progress;
}

static struct source_stats settings_of(const struct runtime *runtime,
                                       const struct live_source *source)
{
    return (struct source_stats){
        source->name, source_state_name(sources_state(&runtime->sources, source)), source->model,
        .count = (uint64_t)round(source->load.population), .factor = source->factor};
}

json_t *runtime_list(struct runtime *runtime, struct selection selection)
{
    struct json_text list = {0};
    for (size_t i = 0; i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        struct source_stats settings = settings_of(runtime, source);
        json_t *entry = stats_to_json(setting_rows, &settings);
        double pps = source_is_sending(source) ? source_packet_rate(source->plan, source->load) : 0;
        report_set(entry, "pps", json_real(pps));
        report_set(entry, "bps", json_real(pps > 0 ? 8 * pps * source->plan->size.mean : 0));
        report_set(entry, "outputs", source_output_names(source));
        json_text_add_item(&list, entry);
        task_yield(MEANWHILE_CHANGES);
    }
    return json_pack("{so}", "sources", json_text_end_list(&list));
}

static void gather_timing(const struct runtime *runtime, struct totals sum, struct run_stats *run)
{
    struct histogram *lateness = must_allocate(1, sizeof *lateness);
    uint64_t delays[DELAYS] = {0};
    int worst = DELAY_STALL;
    for (unsigned i = 0; i < runtime->workers.count; i++) {
        const struct pump *pump = &runtime->workers.each[i]->pump;
        histogram_merge(lateness, &pump->lateness);
        run->skipped_is_estimate |= atomic_load(&pump->has_estimated);
        for (int cause = 0; cause < DELAYS; cause++)
            delays[cause] += counter_read(&pump->delays[cause]);
    }
    for (int cause = 0; cause < DELAYS; cause++)
        worst = delays[cause] > delays[worst] ? cause : worst;
    run_stats_set_totals(run, sum, lateness, runtime->settings.lists_histograms,
                         delay_names[worst]);
    free(lateness);
}

struct outcomes *runtime_outcomes(struct runtime *runtime, size_t source)
{
    return source < runtime->sources.count && runtime->sources.each[source]->has_outcomes
               ? outcomes_count(runtime->sources.each[source])
               : NULL;
}

static struct run_stats *gather(struct runtime *runtime, struct selection selection,
                                size_t most_listed)
{
    struct run_stats *run = run_stats_create(
        selection.count < most_listed ? selection.count : most_listed, LIMIT_OUTPUTS);
    struct totals sum = {0};
    while (runtime->clears > 0)
        task_sleep(MILLISECOND);
    runtime->reports++;
    nanos now = elapsed(runtime);
    nanos from = selection.is_whole_run ? 0 : NEVER;
    run->wall_time = nanos_to_seconds(runtime->workers.pace == PACE_REAL && !runtime->sent_until
                                          ? now
                                          : workers_now(&runtime->workers));
    for (size_t i = 0; i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        task_yield(MEANWHILE_CHANGES);
        struct totals totals = source_totals(source);
        totals_add(&sum, totals);
        from = nanos_min(from, source->cleared_at);
        run->unchecked += receiving_cannot_check(&runtime->receiving, source) &&
                          !source_ended_before_clear(source);
        /* A name that is used again counts afresh, but the far end has still seen the rest. */
        if (selection.is_whole_run)
            totals_add(&sum, source->earlier);
        if (i >= most_listed)
            continue;
        struct source_stats stats = settings_of(runtime, source);
        stats.elapsed = source_seconds_run(source);
        stats.lateness.total = source_lateness(source);
        source_add_details(source, stats.details = json_object());
        run_stats_add_source(run, stats, totals);
    }
    run->elapsed =
        nanos_to_seconds(nanos_max(now - nanos_max(from, runtime->receiving.cleared_at), 0));
    run->seed = runtime->seed;
    run->clock =
        runtime->workers.pace == PACE_VIRTUAL && !runtime->settings.topspeed ? "virtual" : "real";
    shard_describe(&runtime->settings.shard, run->shard);
    gather_timing(runtime, sum, run);
    receiving_report(&runtime->receiving, selection, run);
    /* After the last yield, because outputs may close. */
    for (size_t i = 0; i < runtime->outputs.count; i++) {
        const struct live_output *live = &runtime->outputs.each[i];
        if (!live->is_closing || !outputs_find_named(&runtime->outputs, live->spec->name))
            run_stats_add_output(run, live->spec, live->output, &live->cleared);
    }
    outcomes_report(&runtime->sources.earlier_outcomes, selection,
                    workers_elapsed(&runtime->workers), hosts_own_drops(&runtime->hosts), run);
    run->served = selection.is_whole_run ? hosts_served(&runtime->hosts) : NULL;
    hosts_measure_delays(&runtime->hosts, run);
    failures_report(runtime, selection, run->verdict);
    run_stats_review_clients(run);
    verdict_add_run(run, &runtime->settings.expect);
    verdict_note_client_delays(run);
    if (runtime->settings.is_daemon && run->verdict->checks.count > 0)
        verdict_add_missed(run, runtime->settings.tolerance);
    runtime->reports--;
    return run;
}

struct run_stats *runtime_measure(struct runtime *runtime, const char *pattern)
{
    struct selection selection = runtime_select(runtime, pattern);
    struct run_stats *run = gather(runtime, selection, SIZE_MAX);
    free(selection.sources);
    return run;
}

/* Writing the JSON of very many sources takes long, so other requests go on. */
static json_t *finish_report(const struct runtime *runtime, struct run_stats *run, bool as_text)
{
    struct output_spec *named[LIMIT_OUTPUTS]; /* it borrows their names, and they may close */
    size_t count = runtime->outputs.count;
    for (size_t i = 0; i < count; i++)
        named[i] = output_spec_hold(runtime->outputs.each[i].spec);
    task_leave(MEANWHILE_CHANGES);
    json_t *report = run_stats_finish(run, as_text);
    while (count > 0)
        output_spec_free(named[--count]);
    task_enter();
    return report;
}

json_t *runtime_stats(struct runtime *runtime, struct selection selection)
{
    return finish_report(runtime, gather(runtime, selection, SIZE_MAX), true);
}

json_t *runtime_report(struct runtime *runtime)
{
    return run_stats_finish(runtime_measure(runtime, NULL), false);
}

json_t *runtime_summary(struct runtime *runtime, size_t most_listed)
{
    struct selection all = runtime_select(runtime, NULL);
    json_int_t counts[SOURCE_STATES] = {0};
    /* Ended sources fill the list from its end, so the newest of them are listed first. */
    for (size_t i = 0, live = 0, ended = all.count; i < all.count; i++) {
        struct live_source *source = runtime->sources.each[i];
        counts[sources_state(&runtime->sources, source)]++;
        all.sources[source->plan ? live++ : --ended] = source;
        task_yield(MEANWHILE_CHANGES);
    }
    struct run_stats *run = gather(runtime, all, most_listed);
    run->unlisted = (double)(all.count - run->sources.count);
    run->states = json_object();
    for (enum source_state state = 0; state < SOURCE_STATES; state++)
        report_set(run->states, source_state_name(state), json_integer(counts[state]));
    free(all.sources);
    return finish_report(runtime, run, false);
}

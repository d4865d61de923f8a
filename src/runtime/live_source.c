#include "runtime/live_source.h"

#include <stdlib.h>

#include "measure/difference.h"
#include "measure/stats.h"
#include "util/task.h"

void parts_free(struct part *parts, unsigned count)
{
    for (unsigned i = 0; parts && i < count; i++) {
        stream_free(parts[i].stream);
        free(parts[i].routes);
    }
    free(parts);
}

const char *source_state_name(enum source_state state)
{
    static const char *const names[] = {
        [STATE_WAITING] = "waiting", [STATE_RUNNING] = "running",   [STATE_PAUSED] = "paused",
        [STATE_STOPPED] = "stopped", [STATE_FINISHED] = "finished", [STATE_FAILED] = "failed",
    };
    return names[state];
}

struct live_source *live_source_create(const char *name, const struct workers *workers)
{
    struct live_source *source = must_allocate(1, sizeof *source);
    source->name = must_copy_text(name);
    source->workers = workers;
    source->tallies = must_bulk_allocate(workers->count * sizeof *source->tallies);
    return source;
}

void live_source_free(struct live_source *source)
{
    parts_free(source->parts, source->workers->count);
    source_free(source->plan);
    bulk_free(source->tallies, source->workers->count * sizeof *source->tallies);
    json_decref(source->details);
    free(source->numbered);
    free(source->spans);
    outcomes_free(source->outcomes);
    outcomes_free(source->cleared_outcomes);
    json_decref(source->cleared_details);
    send_log_release(source->log);
    free(source->name);
    free(source);
}

static struct totals lifetime_totals(const struct live_source *source)
{
    struct totals totals = {0};
    for (unsigned i = 0; i < source->workers->count; i++)
        totals_add_tally(&totals, &source->tallies[i].tally);
    return totals;
}

struct totals source_totals(const struct live_source *source)
{
    return totals_since(lifetime_totals(source), source->baseline);
}

bool source_ended_before_clear(const struct live_source *source)
{
    if (source->plan || source->cleared_at == 0)
        return false;
    struct totals totals = source_totals(source);
    return totals_scheduled(&totals) == 0;
}

uint64_t source_scheduled(const struct live_source *source)
{
    struct totals all = lifetime_totals(source);
    return count_since(totals_scheduled(&all), source->scheduled_before);
}

static double lifetime_lateness(const struct live_source *source)
{
    double sum = 0;
    for (unsigned i = 0; i < source->workers->count; i++)
        sum += tally_lateness(&source->tallies[i].tally);
    return sum;
}

double source_lateness(const struct live_source *source)
{
    return (lifetime_lateness(source) - source->baseline_lateness) / 1e9;
}

void source_count_afresh(struct live_source *source)
{
    totals_add(&source->earlier, source_totals(source));
    source->baseline = lifetime_totals(source);
    source->baseline_lateness = lifetime_lateness(source);
    source->scheduled_before = totals_scheduled(&source->baseline);
    json_decref(source->details);
    json_decref(source->cleared_details);
    source->details = source->cleared_details = NULL;
    source->first_numbers = NULL;
    source->first_number_count = 0;
    source->cleared_at = 0;
    source->is_continued = false;
    source->input_failed = source->is_outgoing = source->has_settled = source->is_restored = false;
}

nanos source_time_paused(const struct live_source *source, nanos now)
{
    return source->paused_for + (now > source->paused_at ? now - source->paused_at : 0);
}

void source_note_pause(struct live_source *source, nanos at)
{
    if (!source->plan)
        return;
    nanos now = nanos_max(at, source->start);
    source->paused_for = source_time_paused(source, now);
    source->paused_at = source->paused ? now : NEVER;
    if (source->paused && source->log)
        send_log_pause(source->log);
}

double source_seconds_run(const struct live_source *source)
{
    const struct workers *workers = source->workers;
    if (!source->plan)
        return source->seconds_run;
    if (workers->pace == PACE_TOP) /* the schedule's times mean nothing */
        return nanos_to_seconds(workers_now(workers));
    nanos end = 0;
    bool ran_out = false;
    for (unsigned i = 0; i < workers->count; i++) {
        const struct stream *stream = source->parts[i].stream;
        if (!stream)
            continue;
        nanos last =
            atomic_load(&stream->finished) ? nanos_min(stream->ran_out_at, stream->end) : NEVER;
        ran_out |= last < NEVER && last == stream->ran_out_at;
        end = nanos_max(end, nanos_min(last, workers_elapsed(workers)));
    }
    double seconds = nanos_to_seconds(
        nanos_max(end - source_counted_from(source) - source_time_paused(source, end), 0));
    /* From the first of some packets to the last is one gap short of the time that they took. */
    struct totals totals = source_totals(source);
    double packets = (double)totals_scheduled(&totals);
    return ran_out && packets > 1 ? seconds * packets / (packets - 1) : seconds;
}

bool source_is_busy(const struct live_source *source)
{
    const struct source *plan = source->plan;
    return plan && plan->kind->is_busy && !(source->ending == STATE_STOPPED && plan->kind->stop) &&
           plan->kind->is_busy(plan);
}

bool source_is_sending(const struct live_source *source)
{
    for (unsigned i = 0; source->parts && i < source->workers->count; i++)
        if (source->parts[i].stream && !atomic_load(&source->parts[i].stream->finished))
            return true;
    return false;
}

bool source_is_live(const struct live_source *source)
{
    return source_is_sending(source) || source_is_busy(source);
}

bool source_has_streams(const struct live_source *source)
{
    for (unsigned i = 0; source->parts && i < source->workers->count; i++)
        if (source->parts[i].stream)
            return true;
    return false;
}

const struct error *source_input_failure(const struct live_source *source)
{
    return source->plan->kind->failure ? source->plan->kind->failure(source->plan) : NULL;
}

static void describe_plan(const struct live_source *source, bool lists_histograms, json_t *report)
{
    const struct source *plan = source->plan;
    if (plan->kind->describe)
        plan->kind->describe(plan, lists_histograms, report);
    if (plan->kind->count_input) {
        struct input_stats input = plan->kind->count_input(plan);
        input.error = source_input_failure(source) ? source_input_failure(source)->text : NULL;
        json_object_update_new(report, stats_to_json(input_rows, &input));
        json_decref(input.unusable_reasons);
        free(input.conversations);
    }
}

void source_add_details(const struct live_source *source, json_t *report)
{
    if (source->details)
        json_object_update_new(report, json_deep_copy(source->details));
    if (!source->plan || (source->is_elsewhere && source->plan->kind->needs_one_worker))
        return;
    describe_plan(source, source->lists_histograms || source->cleared_details, report);
    if (source->cleared_details)
        stats_subtract(source_rows, report, source->cleared_details, source->lists_histograms);
}

void source_clear_details(struct live_source *source)
{
    json_decref(source->cleared_details);
    source->cleared_details = NULL;
    if (source->details) {
        json_t *all = json_deep_copy(source->details);
        stats_subtract(source_rows, source->details, all, source->lists_histograms);
        json_decref(all);
    } else if (source->plan && (source->plan->kind->describe || source->plan->kind->count_input)) {
        describe_plan(source, true, source->cleared_details = json_object());
    }
}

json_t *source_output_names(const struct live_source *source)
{
    const struct source *plan = source->plan;
    json_t *names = json_array();
    for (size_t i = 0; plan && i < plan->output_count; i++)
        json_array_append_new(names, json_string(plan->outputs[i]->name));
    return names;
}

json_t *selection_names(struct selection selection)
{
    json_t *names = json_array();
    task_leave(MEANWHILE_QUERIES); /* names never change */
    for (size_t i = 0; i < selection.count; i++)
        json_array_append_new(names, json_string_nocheck(selection.sources[i]->name));
    task_enter();
    return names;
}

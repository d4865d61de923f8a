#include "runtime/live_source.h"

#include <stdlib.h>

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

static uint64_t less(uint64_t total, uint64_t part)
{
    return total > part ? total - part : 0;
}

struct totals source_totals(const struct live_source *source)
{
    struct totals all = lifetime_totals(source);
    const struct totals *earlier = &source->earlier;
    return (struct totals){
        less(all.packets, earlier->packets),   less(all.bytes, earlier->bytes),
        less(all.dropped, earlier->dropped),   less(all.skipped, earlier->skipped),
        less(all.impaired, earlier->impaired), less(all.link_down, earlier->link_down)};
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
    return (lifetime_lateness(source) - source->earlier_lateness) / 1e9;
}

void source_count_afresh(struct live_source *source)
{
    source->earlier = lifetime_totals(source);
    source->earlier_lateness = lifetime_lateness(source);
    json_decref(source->details);
    source->details = NULL;
    source->input_failed = source->is_outgoing = false;
}

bool source_is_live(const struct live_source *source)
{
    for (unsigned i = 0; source->parts && i < source->workers->count; i++)
        if (source->parts[i].stream && !atomic_load(&source->parts[i].stream->finished))
            return true;
    return source->parts && source->plan && source->plan->kind->is_busy &&
           source->plan->kind->is_busy(source->plan);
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

void source_add_details(const struct live_source *source, json_t *report)
{
    if (source->details)
        json_object_update_new(report, json_deep_copy(source->details));
    const struct source *plan = source->plan;
    if (!plan || (source->is_elsewhere && plan->kind->needs_one_worker))
        return;
    if (plan->kind->describe)
        plan->kind->describe(plan, source->lists_histograms, report);
    if (plan->kind->count_input) {
        struct input_stats input = plan->kind->count_input(plan);
        input.error = source_input_failure(source) ? source_input_failure(source)->text : NULL;
        json_object_update_new(report, stats_to_json(input_rows, &input));
        json_decref(input.unusable_reasons);
    }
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

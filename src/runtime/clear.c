/* Starts the figures of some sources, or of the whole run, again. The traffic goes on as it was. */
#include <stdlib.h>

#include "runtime/runtime_private.h"
#include "util/task.h"

/* Each worker adds its own counts, as they stand between two of its packets. */
struct clear {
    struct runtime *runtime;
    struct selection selection;
    pthread_mutex_t lock; /* of the baselines */
};

static void clear_timing(struct pump *pump)
{
    histogram_clear(&pump->lateness);
    for (int cause = 0; cause < DELAYS; cause++)
        counter_set(&pump->delays[cause], 0);
    pump->engine.has_estimated = false;
    atomic_store(&pump->has_estimated, false);
}

static void clear_on_worker(struct worker *worker, void *argument, UNUSED nanos at)
{
    struct clear *clear = argument;
    for (size_t i = 0; i < clear->selection.count; i++)
        receiving_clear_part(clear->selection.sources[i], worker->index);
    pthread_mutex_lock(&clear->lock);
    for (size_t i = 0; i < clear->selection.count; i++) {
        struct live_source *source = clear->selection.sources[i];
        totals_add_tally(&source->baseline, &source->tallies[worker->index].tally);
        source->baseline_lateness += tally_lateness(&source->tallies[worker->index].tally);
    }
    struct outputs *outputs = &clear->runtime->outputs;
    for (size_t i = 0; clear->selection.is_whole_run && i < outputs->count; i++)
        if (!outputs->each[i].is_closing && worker->index < outputs->each[i].output->port_count)
            output_counts_add(&outputs->each[i].cleared,
                              outputs->each[i].output->ports[worker->index]);
    pthread_mutex_unlock(&clear->lock);
    if (clear->selection.is_whole_run)
        clear_timing(&worker->pump);
}

static void clear_rest_of_run(struct runtime *runtime)
{
    receiving_clear_all(&runtime->receiving);
    hosts_clear(&runtime->hosts);
    earlier_outcomes_free(&runtime->sources.earlier_outcomes);
    for (size_t i = 0; i < runtime->outputs.count; i++) {
        struct live_output *live = &runtime->outputs.each[i];
        if (live->is_closing)
            continue;
        json_decref(live->cleared.socket);
        live->output->settings.lists_histograms = true; /* to subtract them */
        live->cleared = (struct output_counts){.socket = output_socket_counts(live->output)};
    }
}

static nanos clear_selection(struct runtime *runtime, struct selection selection)
{
    struct send_log **old_logs = must_allocate(selection.count, sizeof(struct send_log *));
    if (selection.is_whole_run)
        runtime->receiving.cleared_at = workers_now(&runtime->workers);
    receiving_note_drops(&runtime->receiving);
    if (selection.is_whole_run) /* which is about to be so */
        runtime->receiving.own_drops = 0;
    failures_forget(runtime, selection);
    for (size_t i = 0; i < selection.count; i++) {
        struct live_source *source = selection.sources[i];
        old_logs[i] = receiving_begin_clear(&runtime->receiving, source);
        source->baseline = (struct totals){0};
        source->baseline_lateness = 0;
        if (selection.is_whole_run)
            source->earlier = (struct totals){0};
        task_yield(MEANWHILE_QUERIES);
    }
    if (selection.is_whole_run)
        clear_rest_of_run(runtime);
    struct clear clear = {runtime, selection, PTHREAD_MUTEX_INITIALIZER};
    nanos at = workers_call(&runtime->workers, clear_on_worker, &clear);
    for (size_t i = 0; i < selection.count; i++) {
        struct live_source *source = selection.sources[i];
        source->cleared_at = at;
        source->paused_for = 0;
        source->paused_at = source->paused ? source_counted_from(source) : NEVER;
        source->seconds_run = 0;
        source_clear_details(source);
        outcomes_clear(source);
        send_log_release(old_logs[i]);
        task_yield(MEANWHILE_QUERIES);
    }
    free(old_logs);
    return at;
}

bool runtime_clear(struct runtime *runtime, struct selection selection, nanos *at,
                   struct error *error)
{
    /* A report that saw only half of it would show packets as lost. */
    change_begin(runtime);
    runtime->clears++;
    while (runtime->reports > 0)
        task_sleep(MILLISECOND);
    /* Sources that have started meanwhile belong to a clear of everything. */
    bool is_whole = selection.is_whole_run || selection.count == runtime->sources.count;
    struct selection all = is_whole ? runtime_select(runtime, NULL) : (struct selection){0};
    bool is_running = !workers_have_halted(&runtime->workers);
    if (is_running)
        *at = workers_date(&runtime->workers, clear_selection(runtime, is_whole ? all : selection));
    free(all.sources);
    runtime->clears--;
    change_end(runtime);
    if (is_running)
        failures_review(runtime);
    return is_running || fail_running(error, SHUTTING_DOWN);
}

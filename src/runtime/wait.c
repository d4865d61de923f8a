/* Waits for sources to end, and for their last packets. */
#include <stdlib.h>

#include "runtime/runtime_private.h"
#include "util/task.h"

#define POLL_INTERVAL (5 * MILLISECOND)

static bool servers_have_replied(const struct outputs *outputs)
{
    struct run_stats *run = run_stats_create(0, outputs->count);
    bool have_replied = true;
    for (size_t i = 0; i < outputs->count; i++) {
        const struct live_output *live = &outputs->each[i];
        if (live->is_closing || !live->spec->socket)
            continue;
        run_stats_add_output(run, live->spec, live->output, &live->cleared);
        const struct output_stats *stats = &run->outputs.items[run->outputs.count - 1];
        const struct udp_stats *udp = stats->socket.udp;
        have_replied &=
            !udp || !udp->replies.measured ||
            udp->replies.packets + udp->replies.overflow + udp->rejections >= stats->packets;
    }
    stats_free(run_rows, run);
    return have_replied;
}

/* `start` tells it from a later source with its name. */
static bool has_settled(struct runtime *runtime, struct live_source *source, nanos start)
{
    if (source->start > start && source->plan)
        return true;
    if (source->plan && !source_is_live(source)) {
        change_begin(runtime);
        change_end(runtime);
    }
    if (source->plan || runtime->clears > 0)
        return false;
    if (receiving_awaits(&runtime->receiving, source))
        return false;
    nanos since = workers_now(&runtime->workers) - source->ended;
    /* A server need not reply at all, so it gets less time. */
    source->has_settled = since >= LONGEST_FLIGHT || !source->is_on_network ||
                          servers_have_replied(&runtime->outputs);
    return source->has_settled;
}

static bool fail_to_wait(const struct live_source *source, nanos timeout, struct error *error)
{
    struct phrase waited = phrase_time(nanos_to_seconds(timeout));
    if (source && source->plan)
        return fail_running(error,
                            "timed out after %s: \"%s\" has not ended; wait longer, or stop it",
                            waited.text, source->name);
    return fail_running(
        error, "timed out after %s, while the last packets were awaited; wait longer", waited.text);
}

bool runtime_wait(struct runtime *runtime, struct selection selection, const struct wait *wait,
                  nanos *at, struct error *error)
{
    const struct workers *workers = &runtime->workers;
    nanos deadline = nanos_add(workers_now(workers), wait->timeout);
    nanos *starts = must_allocate(selection.count, sizeof *starts);
    /* A start that is being committed has not fixed its time yet. */
    change_begin(runtime);
    for (size_t i = 0; i < selection.count; i++)
        starts[i] = selection.sources[i]->start;
    change_end(runtime);
    bool goes_on = true;
    for (size_t done = 0; goes_on;) {
        struct live_source *source = done < selection.count ? selection.sources[done] : NULL;
        if (workers_have_halted(workers)) {
            goes_on = fail_running(error, SHUTTING_DOWN);
        } else if (source && has_settled(runtime, source, starts[done])) {
            done++;
            task_yield(MEANWHILE_CHANGES);
        } else if (!source && !outputs_are_closing(&runtime->outputs)) {
            break;
        } else if (workers_now(workers) >= deadline) {
            goes_on = fail_to_wait(source, wait->timeout, error);
        } else if (wait->is_abandoned && wait->is_abandoned(wait->context)) {
            goes_on = fail_running(error, "the client has left");
        } else {
            task_sleep(POLL_INTERVAL);
        }
    }
    free(starts);
    failures_review(runtime);
    task_lock();
    save_state_if_outdated(runtime); /* so that what was seen to end stays ended */
    task_unlock();
    *at = workers_date(workers, workers_now(workers));
    return goes_on;
}

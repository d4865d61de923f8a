/* The runtime's receiver: when it stops, and how it is judged. */
#include <math.h>
#include <stdlib.h>

#include "measure/verdict.h"
#include "report/report.h"
#include "runtime/runtime_private.h"
#include "traffic/engine/numbering.h"
#include "util/clock.h"
#include "util/log.h"

/* The size of a source's log, and of one among very many. */
#define LOGGED_BURSTS 512
#define FEWEST_LOGGED_BURSTS 16

void receiving_prepare(struct runtime *runtime, struct live_source *source)
{
    if (!runtime->receiver)
        return;
    send_log_release(source->log);
    source->log = send_log_create(
        source->position < LIMIT_MEASURED_HISTOGRAMS ? LOGGED_BURSTS : FEWEST_LOGGED_BURSTS);
    for (unsigned i = 0; i < runtime->worker_count; i++) {
        source->tallies[i].log = source->log;
        atomic_store(&runtime->workers[i]->pump.keeps_logs, true);
    }
}

void receiving_begin(struct runtime *runtime, struct live_source *source)
{
    if (!runtime->receiver || !source->is_measured)
        return;
    struct meter *meter = receiver_borrow(runtime->receiver);
    meter_expect(meter, source->stamp_source, source->log, ports_sent_from(runtime, source->plan));
    meter_expire(meter, runtime_now(runtime));
    receiver_give_back(runtime->receiver);
}

static nanos time_paused(const struct live_source *source, nanos now)
{
    return source->paused_for + (now > source->paused_at ? now - source->paused_at : 0);
}

void receiving_note_pause(const struct runtime *runtime, struct live_source *source)
{
    if (!source->log || !source->plan)
        return;
    nanos now = nanos_max(runtime_now(runtime), source->start);
    source->paused_for = time_paused(source, now);
    source->paused_at = source->paused ? now : NEVER;
    if (source->paused)
        send_log_pause(source->log);
}

/* Until now, or the end of its duration, or for as long as the packets that it had were to take. */
static nanos find_end(const struct runtime *runtime, const struct live_source *source)
{
    if (!source->plan)
        return source->ran_until;
    nanos end = runtime_now(runtime);
    if (source_is_live(runtime, source) && runtime->ended == NEVER)
        return end;
    bool ran_out = runtime->settings.packets != NO_LIMIT || runtime->pace != PACE_REAL;
    nanos planned = NEVER;
    for (unsigned i = 0; i < runtime->worker_count; i++) {
        const struct stream *stream = source->parts[i].stream;
        ran_out |= stream && stream->packets_left == 0;
        planned = stream ? stream->end : planned;
    }
    struct send_extent extent;
    if (!send_log_extent(source->log, &extent) || !ran_out)
        return nanos_min(end, planned);
    return runtime->pace == PACE_REAL ? nanos_min(source->start + extent.planned, planned)
                                      : extent.last;
}

void receiving_note_end(const struct runtime *runtime, struct live_source *source)
{
    if (!runtime->receiver || !source->is_measured)
        return;
    source->ran_until = find_end(runtime, source);
    send_log_end(source->log, source->ran_until);
    if (source->has_feed || source->copies_made > LIMIT_MEASURED_FLOWS)
        return;
    source->numbered = must_allocate(source->copies_made, sizeof *source->numbered);
    for (unsigned i = 0; i < runtime->worker_count; i++)
        if (source->parts[i].stream)
            numbering_add_used(source->parts[i].stream, source->numbered);
}

static struct sent_source describe_sent(const struct runtime *runtime,
                                        const struct live_source *source)
{
    struct totals totals = source_totals(runtime, source);
    nanos end = find_end(runtime, source);
    nanos settled = nanos_max(runtime_now(runtime) - LONGEST_FLIGHT, 0);
    struct replay_counts replay =
        source->has_feed
            ? receiver_count_replay(runtime->receiver, source->position, source->stamp_source)
            : (struct replay_counts){0};
    uint64_t unmeasured = replay.unmeasured < totals.packets ? replay.unmeasured : totals.packets;
    return (struct sent_source){
        .name = source->name,
        .id = source->stamp_source,
        .packets = totals.packets + totals.impaired - unmeasured,
        .unmeasured = unmeasured,
        .ambiguous = replay.ambiguous,
        .dropped = totals.dropped,
        .link_down = totals.link_down,
        .is_running = source->plan || (runtime->ended == NEVER && source->ended >= settled),
        .in_flight = send_log_sent_since(source->log, settled,
                                         totals.packets + totals.impaired + totals.link_down),
        .end = end,
        .numbered = source->numbered,
        .copies = source->numbered ? source->copies_made : 0,
        .settled = settled,
        .paused = time_paused(source, end),
        .seconds = nanos_to_seconds(nanos_max(end - source->start, 0) - time_paused(source, end))};
}

void receiving_retire(struct runtime *runtime, struct live_source *source)
{
    if (!runtime->receiver || !source->is_measured)
        return;
    if (!runtime->has_retired || source->start < runtime->first_start)
        runtime->first_start = source->start;
    runtime->has_retired = true;
    struct sent_source sent = describe_sent(runtime, source);
    meter_retire(receiver_borrow(runtime->receiver), sent,
                 nanos_add(source->ended, nanos_max(runtime->settings.linger, LONGEST_FLIGHT)));
    receiver_give_back(runtime->receiver);
    source->numbered = NULL;
}

void receiving_finish(struct runtime *runtime)
{
    if (!runtime->receiver)
        return;
    uint64_t sent = 0;
    for (size_t i = 0; i < runtime->source_count; i++) {
        const struct live_source *source = runtime->sources[i];
        if (source->is_measured)
            sent += describe_sent(runtime, source).packets -
                    source_totals(runtime, source).impaired + source->earlier.packets;
    }
    for (nanos deadline = clock_monotonic() + runtime->settings.linger;
         receiver_arrivals(runtime->receiver) < sent && clock_monotonic() < deadline;)
        clock_sleep(2 * MILLISECOND);
    receiver_stop(runtime->receiver);
    if (runtime->settings.is_daemon && sent > 0 && receiver_arrivals(runtime->receiver) == 0)
        log_warning("%s", REPORT_NOTHING_ARRIVED);
    ports_warn_of_reflection(runtime);
}

/* From the first start to the last end, less the time that all of them were paused for. */
static double time_together(const struct runtime *runtime, struct selection selection)
{
    nanos start = selection.is_whole_run && runtime->has_retired ? runtime->first_start : NEVER;
    nanos end = 0;
    nanos paused = NEVER;
    for (size_t i = 0; i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        if (!source->is_measured)
            continue;
        nanos own_end = find_end(runtime, source);
        start = nanos_min(start, source->start);
        end = nanos_max(end, own_end);
        paused = nanos_min(paused, time_paused(source, own_end));
    }
    return end > start ? nanos_to_seconds(end - start - paused) : 0;
}

static struct received_stats *gather_received(struct runtime *runtime, struct selection selection)
{
    struct sent_source *sent = must_allocate(selection.count, sizeof *sent);
    struct meter_query query = {.sent = sent,
                                .includes_others = selection.is_whole_run,
                                .lists_flows = runtime->settings.lists_flows,
                                .lists_intervals = selection.is_whole_run,
                                .lists_histograms = runtime->settings.lists_histograms,
                                .seconds = time_together(runtime, selection)};
    for (size_t i = 0; i < selection.count; i++)
        if (selection.sources[i]->is_measured)
            sent[query.sent_count++] = describe_sent(runtime, selection.sources[i]);
        else if (selection.sources[i]->is_on_network)
            query.unmeasured += source_totals(runtime, selection.sources[i]).packets;
    meter_expire(receiver_borrow(runtime->receiver),
                 runtime->ended == NEVER ? runtime_now(runtime) : NEVER);
    receiver_give_back(runtime->receiver);
    struct received_stats *received = receiver_report(runtime->receiver, &query);
    free(sent);
    return received;
}

void receiving_report(struct runtime *runtime, struct selection selection, struct run_stats *run)
{
    run->received = runtime->receiver ? gather_received(runtime, selection) : NULL;
    for (size_t i = 0, row = 0; run->received && i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        const struct received_stats *own =
            source->is_measured ? &run->received->sources.items[row++] : NULL;
        if (!source->is_elsewhere)
            verdict_add_expectations(run->verdict, source->name, &source->expect, own,
                                     run->received);
    }
    verdict_add_run(run, &runtime->settings.expect);
    if (runtime->settings.is_daemon && run->verdict->checks.count > 0)
        verdict_add_missed(run, runtime->settings.tolerance);
}

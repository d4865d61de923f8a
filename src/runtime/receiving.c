#include "runtime/receiving.h"

#include <math.h>
#include <stdlib.h>

#include "measure/verdict.h"
#include "report/report.h"
#include "runtime/spread.h"
#include "traffic/engine/numbering.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/task.h"

/* The size of a source's log, and of one among very many. */
#define LOGGED_BURSTS 512
#define FEWEST_LOGGED_BURSTS 16

void receiving_prepare(struct receiving *receiving, struct live_source *source)
{
    if (!receiving->ports->receiver)
        return;
    send_log_release(source->log);
    source->log = send_log_create(
        source->position < LIMIT_MEASURED_HISTOGRAMS ? LOGGED_BURSTS : FEWEST_LOGGED_BURSTS);
    for (unsigned i = 0; i < source->workers->count; i++) {
        source->tallies[i].log = source->log;
        atomic_store(&source->workers->each[i]->pump.keeps_logs, true);
    }
}

void receiving_begin(struct receiving *receiving, struct live_source *source)
{
    if (!receiving->ports->receiver || !source->is_measured)
        return;
    struct meter *meter = receiver_borrow(receiving->ports->receiver);
    meter_expect(meter, &(struct expected_source){source->stamp_source, source->log,
                                                  ports_sent_from(receiving->ports, source->plan),
                                                  spread_split(source),
                                                  source->frames == FRAMES_RECORDED});
    meter_expire(meter, workers_now(source->workers));
    receiver_give_back(receiving->ports->receiver);
}

static nanos time_paused(const struct live_source *source, nanos now)
{
    return source->paused_for + (now > source->paused_at ? now - source->paused_at : 0);
}

void receiving_note_pause(struct live_source *source)
{
    if (!source->log || !source->plan)
        return;
    nanos now = nanos_max(workers_now(source->workers), source->start);
    source->paused_for = time_paused(source, now);
    source->paused_at = source->paused ? now : NEVER;
    if (source->paused)
        send_log_pause(source->log);
}

/* Until now, or the end of its duration, or for as long as the packets that it had were to take. */
static nanos find_end(const struct ports *ports, const struct live_source *source)
{
    if (!source->plan)
        return source->ran_until;
    const struct workers *workers = ports->workers;
    nanos end = workers_now(workers);
    if (source_is_live(source) && !workers_have_halted(workers))
        return end;
    bool ran_out = ports->settings->packets != NO_LIMIT || workers->pace != PACE_REAL;
    nanos planned = NEVER;
    for (unsigned i = 0; i < source->workers->count; i++) {
        const struct stream *stream = source->parts[i].stream;
        ran_out |= stream && stream->packets_left == 0;
        planned = stream ? stream->end : planned;
    }
    struct send_extent extent;
    if (!send_log_extent(source->log, &extent) || !ran_out)
        return nanos_min(end, planned);
    return workers->pace == PACE_REAL ? nanos_min(source->start + extent.planned, planned)
                                      : extent.last;
}

static size_t count_flows(const struct live_source *source)
{
    size_t each = source->frames == FRAMES_RECORDED
                      ? spread_lanes(source->parts) * (1U + source->plan->has_server_output)
                      : spread_flows_per_copy(source->parts);
    return source->copies_made * each;
}

static void note_replayed_flows(const struct receiving *receiving, struct live_source *source)
{
    struct sent_source sent = {.id = source->stamp_source};
    receiver_list_replayed(receiving->ports->receiver, source->position, &sent);
    source->numbered = sent.numbered;
    source->spans = sent.spans;
    source->numbered_flows = sent.copies;
}

void receiving_note_end(const struct receiving *receiving, struct live_source *source)
{
    if (!receiving->ports->receiver || !source->is_measured)
        return;
    source->ran_until = find_end(receiving->ports, source);
    send_log_end(source->log, source->ran_until);
    source->numbered_flows = count_flows(source);
    if (source->frames == FRAMES_RECORDED)
        note_replayed_flows(receiving, source);
    if (source->frames == FRAMES_RECORDED || source->numbered_flows > LIMIT_MEASURED_FLOWS)
        return;
    source->numbered = must_allocate(source->numbered_flows, sizeof *source->numbered);
    for (unsigned i = 0; i < source->workers->count; i++)
        if (source->parts[i].stream)
            numbering_add_used(source->parts[i].stream, source->numbered);
}

static struct sent_source describe_sent(const struct receiving *receiving,
                                        const struct live_source *source)
{
    struct totals totals = source_totals(source);
    nanos end = find_end(receiving->ports, source);
    nanos settled = nanos_max(workers_now(source->workers) - LONGEST_FLIGHT, 0);
    struct replay_counts replay =
        source->frames == FRAMES_RECORDED
            ? receiver_count_replay(receiving->ports->receiver, source->position,
                                    source->stamp_source)
            : (struct replay_counts){0};
    uint64_t unmeasured = replay.unmeasured < totals.packets ? replay.unmeasured : totals.packets;
    return (struct sent_source){
        .name = source->name,
        .id = source->stamp_source,
        .packets = totals.packets + totals.impaired - unmeasured,
        .unmeasured = unmeasured,
        .ambiguous = replay.ambiguous,
        .doubled = replay.doubled,
        .dropped = totals.dropped,
        .link_down = totals.link_down,
        .is_running =
            source->plan || (!workers_have_halted(source->workers) && source->ended >= settled),
        .is_cut_short = source->plan || source->ending == STATE_STOPPED,
        .in_flight = send_log_sent_since(source->log, settled,
                                         totals.packets + totals.impaired + totals.link_down),
        .end = end,
        .numbered = source->numbered,
        .spans = source->spans,
        .flows = source->plan ? count_flows(source) : source->numbered_flows,
        .copies = source->numbered ? source->numbered_flows : 0,
        .settled = settled,
        .paused = time_paused(source, end),
        .seconds = nanos_to_seconds(nanos_max(end - source->start, 0) - time_paused(source, end))};
}

void receiving_retire(struct receiving *receiving, struct live_source *source)
{
    if (!receiving->ports->receiver || !source->is_measured)
        return;
    if (!receiving->has_retired || source->start < receiving->first_start)
        receiving->first_start = source->start;
    receiving->has_retired = true;
    struct sent_source sent = describe_sent(receiving, source);
    meter_retire(
        receiver_borrow(receiving->ports->receiver), sent, &source->expect,
        nanos_add(source->ended, nanos_max(receiving->ports->settings->linger, LONGEST_FLIGHT)));
    receiver_give_back(receiving->ports->receiver);
    source->numbered = NULL;
    source->spans = NULL;
}

/* Returns whether packets were still coming when the time was up. */
static bool await_last_packets(struct receiver *receiver, uint64_t sent, nanos deadline)
{
    nanos last_quarter = deadline - (deadline - clock_monotonic()) / 4;
    uint64_t arrived = receiver_arrivals(receiver);
    uint64_t earlier = arrived;
    while (arrived < sent && clock_monotonic() < deadline) {
        earlier = clock_monotonic() < last_quarter ? arrived : earlier;
        clock_sleep(2 * MILLISECOND);
        arrived = receiver_arrivals(receiver);
    }
    return arrived < sent && arrived > earlier;
}

void receiving_finish(struct receiving *receiving, struct selection all, nanos latest)
{
    if (!receiving->ports->receiver)
        return;
    uint64_t sent = 0;
    for (size_t i = 0; i < all.count; i++) {
        const struct live_source *source = all.sources[i];
        if (source->is_measured)
            sent += describe_sent(receiving, source).packets - source_totals(source).impaired +
                    source->earlier.packets;
        task_yield(MEANWHILE_QUERIES);
    }
    task_leave(MEANWHILE_QUERIES);
    bool was_cut_off = await_last_packets(
        receiving->ports->receiver, sent,
        nanos_min(clock_monotonic() + receiving->ports->settings->linger, latest));
    task_enter();
    if (was_cut_off && !receiving->ports->settings->kept_ports) /* trials overload on purpose */
        log_warning("packets were still arriving when the wait for them ended, and any that the "
                    "device still held count as lost; give a longer --linger");
    receiver_stop(receiving->ports->receiver);
    if (receiving->ports->settings->is_daemon && sent > 0 &&
        receiver_arrivals(receiving->ports->receiver) == 0)
        log_warning("%s", REPORT_NOTHING_ARRIVED);
    ports_warn_of_reflection(receiving->ports);
}

/* From the first start to the last end, less the time that all of them were paused for. */
static double time_together(const struct receiving *receiving, struct selection selection)
{
    nanos start = selection.is_whole_run && receiving->has_retired ? receiving->first_start : NEVER;
    nanos end = 0;
    nanos paused = NEVER;
    for (size_t i = 0; i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        if (!source->is_measured)
            continue;
        nanos own_end = find_end(receiving->ports, source);
        start = nanos_min(start, source->start);
        end = nanos_max(end, own_end);
        paused = nanos_min(paused, time_paused(source, own_end));
    }
    return end > start ? nanos_to_seconds(end - start - paused) : 0;
}

static struct received_stats *gather_received(struct receiving *receiving,
                                              struct selection selection)
{
    struct sent_source *sent = must_allocate(selection.count, sizeof *sent);
    struct meter_query query = {.sent = sent,
                                .includes_others = selection.is_whole_run,
                                .lists_flows = receiving->ports->settings->lists_flows,
                                .lists_intervals = selection.is_whole_run,
                                .lists_histograms = receiving->ports->settings->lists_histograms,
                                .seconds = time_together(receiving, selection)};
    for (size_t i = 0; i < selection.count; i++)
        if (selection.sources[i]->is_measured)
            sent[query.sent_count++] = describe_sent(receiving, selection.sources[i]);
        else if (selection.sources[i]->is_on_network && !selection.sources[i]->has_outcomes)
            query.unmeasured += source_totals(selection.sources[i]).packets;
    meter_expire(receiver_borrow(receiving->ports->receiver),
                 workers_have_halted(receiving->ports->workers)
                     ? NEVER
                     : workers_now(receiving->ports->workers));
    receiver_give_back(receiving->ports->receiver);
    struct received_stats *received = receiver_report(receiving->ports->receiver, &query);
    free(sent);
    return received;
}

void receiving_report(struct receiving *receiving, struct selection selection,
                      struct run_stats *run)
{
    run->received = receiving->ports->receiver ? gather_received(receiving, selection) : NULL;
    for (size_t i = 0, row = 0; run->received && i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        const struct received_stats *own =
            source->is_measured ? &run->received->sources.items[row++] : NULL;
        if (!source->is_elsewhere && !source->has_outcomes)
            verdict_add_expectations(run->verdict, source->name, &source->expect, own,
                                     run->received);
    }
    if (run->received && selection.is_whole_run) {
        meter_judge_retired(receiver_borrow(receiving->ports->receiver), run->verdict);
        receiver_give_back(receiving->ports->receiver);
    }
}

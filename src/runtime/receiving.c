#include "runtime/receiving.h"

#include <math.h>
#include <stdlib.h>

#include "measure/source_loss.h"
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

/* Before a late start, the drops are noted at each tick for this long. */
#define MARK_LEAD (500 * MILLISECOND)

static struct send_log *create_log(const struct live_source *source)
{
    return send_log_create(source->position < LIMIT_MEASURED_HISTOGRAMS ? LOGGED_BURSTS
                                                                        : FEWEST_LOGGED_BURSTS);
}

static nanos time_to_settle(const struct receiving *receiving)
{
    return nanos_max(receiving->ports->settings->linger, LONGEST_FLIGHT);
}

void receiving_note_drops(struct receiving *receiving)
{
    if (receiving->ports->receiver && receiving->ports->settings->is_daemon)
        receiving->own_drops = receiver_own_drops(receiving->ports->receiver);
    receiving->next_mark = 0;
}

void receiving_mark_drops(struct receiving *receiving, struct selection all)
{
    nanos now = workers_now(receiving->ports->workers);
    if (!receiving->ports->receiver || now < receiving->next_mark)
        return;
    nanos counted_until = now - receiver_backlog(receiving->ports->receiver);
    receiving_note_drops(receiving);
    nanos next = NEVER;
    for (size_t i = 0; i < all.count; i++) {
        struct live_source *source = all.sources[i];
        nanos settled = nanos_add(source->ended, time_to_settle(receiving));
        bool awaits_mark = !source->plan && !source->drops.has_last;
        if (source->plan && now < source->start) {
            source->drops.first = receiving->own_drops;
            next = nanos_min(next, source->start - MARK_LEAD);
        } else if (awaits_mark && counted_until < settled) {
            next = nanos_min(next, settled);
        } else if (awaits_mark) {
            source->drops = (struct drop_marks){source->drops.first, receiving->own_drops, true};
        }
    }
    receiving->next_mark = next;
}

bool receiving_cannot_check(const struct receiving *receiving, const struct live_source *source)
{
    return receiving->ports->settings->is_daemon && !receiving->ports->receiver &&
           !source->has_outcomes && expectations_any(&source->expect);
}

void receiving_prepare(struct receiving *receiving, struct live_source *source)
{
    if (!receiving->ports->receiver)
        return;
    send_log_release(source->log);
    source->log = create_log(source);
    for (unsigned i = 0; i < source->workers->count; i++) {
        source->tallies[i].log = source->log;
        atomic_store(&source->workers->each[i]->pump.keeps_logs, true);
    }
}

static struct expected_source describe_expected(const struct receiving *receiving,
                                                const struct live_source *source)
{
    if (!source->plan)
        return (struct expected_source){source->stamp_source, .log = source->log};
    return (struct expected_source){source->stamp_source,
                                    source->log,
                                    ports_sent_from(receiving->ports, source->plan),
                                    spread_split(source),
                                    source->frames == FRAMES_RECORDED,
                                    receiving->cleared_at};
}

void receiving_begin(struct receiving *receiving, struct live_source *source)
{
    if (!receiving->ports->receiver || !source->is_measured)
        return;
    source->drops = (struct drop_marks){.first = receiving->own_drops};
    struct expected_source expected = describe_expected(receiving, source);
    struct meter *meter = receiver_borrow(receiving->ports->receiver);
    meter_expect(meter, &expected);
    meter_expire(meter, workers_now(source->workers));
    receiver_give_back(receiving->ports->receiver);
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
    return workers->pace == PACE_REAL
               ? nanos_min(source_counted_from(source) + extent.planned, planned)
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

void receiving_note_end(struct receiving *receiving, struct live_source *source)
{
    if (!receiving->ports->receiver || !source->is_measured)
        return;
    receiving->next_mark =
        nanos_min(receiving->next_mark, workers_now(source->workers) + time_to_settle(receiving));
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
    for (size_t i = 0; i < source->first_number_count; i++)
        source->numbered[i] =
            count_since(source->numbered[i], counter_read(&source->first_numbers[i]));
}

static void visit_replay_sides(const struct live_source *source, unsigned worker,
                               void (*visit)(struct replay_side *))
{
    const struct route *routes = source->parts ? source->parts[worker].routes : NULL;
    for (size_t i = 0; routes && i <= source->plan->has_server_output; i++)
        if (routes[i].replay)
            visit(routes[i].replay);
}

static struct clearing make_clearing(const struct live_source *source)
{
    if (!source->plan || source->frames == FRAMES_RECORDED)
        return (struct clearing){.has_ended = !source->plan};
    struct clearing clearing = {must_allocate(count_flows(source), sizeof(counter)),
                                .flows = count_flows(source)};
    for (size_t i = 0; i < clearing.flows; i++)
        counter_set(&clearing.first_numbers[i], NUMBER_UNKNOWN);
    return clearing;
}

struct send_log *receiving_begin_clear(struct receiving *receiving, struct live_source *source)
{
    struct receiver *receiver = receiving->ports->receiver;
    if (!receiver || !source->is_measured)
        return NULL;
    struct send_log *old_log = source->log;
    source->log = create_log(source);
    source->drops = (struct drop_marks){.first = receiving->own_drops};
    free(source->numbered);
    free(source->spans);
    source->numbered = NULL;
    source->spans = NULL;
    for (unsigned i = 0; i < source->workers->count; i++)
        visit_replay_sides(source, i, replay_log_suspend);
    struct expected_source expected = describe_expected(receiving, source);
    struct clearing clearing = make_clearing(source);
    bool is_tracked = meter_clear_source(receiver_borrow(receiver), &expected, clearing);
    receiver_give_back(receiver);
    source->first_numbers = is_tracked ? clearing.first_numbers : NULL;
    source->first_number_count = is_tracked ? clearing.flows : 0;
    return old_log;
}

void receiving_clear_part(const struct live_source *source, unsigned worker)
{
    source->tallies[worker].log = source->log;
    if (source->first_numbers && source->parts[worker].stream)
        numbering_publish_used(source->parts[worker].stream, source->first_numbers);
    visit_replay_sides(source, worker, replay_log_restart);
}

void receiving_clear_all(struct receiving *receiving)
{
    receiving->has_retired = false;
    if (receiving->ports->receiver)
        receiver_clear(receiving->ports->receiver);
}

static struct sent_source describe_sent(const struct receiving *receiving,
                                        const struct live_source *source)
{
    struct totals totals = source_totals(source);
    nanos end = find_end(receiving->ports, source);
    nanos settled = nanos_max(workers_now(source->workers) - LONGEST_FLIGHT, 0);
    struct replay_counts replay =
        source->frames == FRAMES_RECORDED && source->cleared_at <= end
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
        .is_running = source->plan || (!workers_have_halted(source->workers) &&
                                       !source->has_settled && source->ended >= settled),
        .is_cut_short = source->plan || source->ending == STATE_STOPPED,
        .in_flight = send_log_sent_since(source->log, settled,
                                         totals.packets + totals.impaired + totals.link_down),
        .end = end,
        .numbered = source->numbered,
        .spans = source->spans,
        .flows = source->plan ? count_flows(source) : source->numbered_flows,
        .copies = source->numbered ? source->numbered_flows : 0,
        .settled = settled,
        .drops = source->drops,
        .paused = source_time_paused(source, end),
        .seconds = nanos_to_seconds(
            nanos_max(end - source_counted_from(source) - source_time_paused(source, end), 0))};
}

bool receiving_awaits(const struct receiving *receiving, const struct live_source *source)
{
    struct receiver *receiver = receiving->ports->receiver;
    if (!receiver || !source->is_measured)
        return false;
    if (workers_now(source->workers) - receiver_backlog(receiver) - source->ended >=
        time_to_settle(receiving))
        return false;
    struct sent_source sent = describe_sent(receiving, source);
    sent.packets -= source_totals(source).impaired;
    sent.is_running = false;
    int64_t missing = source_missing(meter_find(receiver_borrow(receiver), sent.id), &sent);
    receiver_give_back(receiver);
    return missing > 0;
}

void receiving_judge_so_far(const struct receiving *receiving, const struct live_source *source,
                            struct verdict *failures)
{
    struct receiver *receiver = receiving->ports->receiver;
    if (!receiver || !source->is_measured)
        return;
    struct sent_source sent = describe_sent(receiving, source);
    sent.is_running &= !workers_have_halted(source->workers);
    meter_judge_so_far(receiver_borrow(receiver), sent, &source->expect, failures);
    receiver_give_back(receiver);
}

void receiving_retire(struct receiving *receiving, struct live_source *source)
{
    if (!receiving->ports->receiver || !source->is_measured)
        return;
    if (!receiving->has_retired || source_counted_from(source) < receiving->first_start)
        receiving->first_start = source_counted_from(source);
    receiving->has_retired = true;
    struct sent_source sent = describe_sent(receiving, source);
    meter_retire(receiver_borrow(receiving->ports->receiver), sent, &source->expect,
                 nanos_add(source->ended, time_to_settle(receiving)));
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
    if (receiving->ports->settings->is_daemon && !receiving->ports->settings->watcher && sent > 0 &&
        receiver_arrivals(receiving->ports->receiver) == 0)
        log_warning("%s", report_nothing_arrived());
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
        task_yield(MEANWHILE_CHANGES);
        start = nanos_min(start, source_counted_from(source));
        end = nanos_max(end, own_end);
        paused = nanos_min(paused, source_time_paused(source, own_end));
    }
    return end > start ? nanos_to_seconds(end - start - paused) : 0;
}

/* Other changes go on meanwhile, so `rows` notes where each source's figures are, from 1. */
static struct received_stats *gather_received(struct receiving *receiving,
                                              struct selection selection, size_t *rows)
{
    struct receiver *receiver = receiving->ports->receiver;
    const struct workers *workers = receiving->ports->workers;
    struct sent_source *sent = must_allocate(selection.count, sizeof *sent);
    struct meter_query query = {.sent = sent,
                                .includes_others = selection.is_whole_run,
                                .lists_flows = receiving->ports->settings->lists_flows,
                                .lists_intervals = selection.is_whole_run,
                                .lists_histograms = receiving->ports->settings->lists_histograms,
                                .seconds = time_together(receiving, selection)};
    struct meter *meter = receiver_borrow(receiver);
    meter_expire(meter, workers_have_halted(workers) ? NEVER : workers_now(workers));
    meter->paused_reports++;
    receiver_give_back(receiver);
    uint64_t judged_otherwise = 0;
    for (size_t i = 0; i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        if (source->is_measured) {
            sent[query.sent_count++] = describe_sent(receiving, source);
            rows[i] = query.sent_count;
        } else if (source->is_on_network) {
            *(source->has_outcomes ? &judged_otherwise : &query.unmeasured) +=
                source_totals(source).packets;
        }
        task_yield(MEANWHILE_CHANGES);
    }
    /* With only connections and requests, no loss was measured. */
    query.unmeasured += query.sent_count == 0 ? judged_otherwise : 0;
    struct received_stats *received = receiver_report(receiver, &query);
    receiver_borrow(receiver)->paused_reports--;
    receiver_give_back(receiver);
    free(sent);
    return received;
}

void receiving_report(struct receiving *receiving, struct selection selection,
                      struct run_stats *run)
{
    if (!receiving->ports->receiver)
        return;
    while (selection.is_whole_run && receiving->is_reporting_all)
        task_sleep(MILLISECOND);
    receiving->is_reporting_all |= selection.is_whole_run;
    size_t *rows = must_allocate(selection.count, sizeof *rows);
    run->received = gather_received(receiving, selection, rows);
    receiving->is_reporting_all &= !selection.is_whole_run;
    for (size_t i = 0; i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        if (!source->is_elsewhere && !source->has_outcomes && !source_ended_before_clear(source))
            verdict_add_expectations(run->verdict, source->name, &source->expect,
                                     rows[i] ? &run->received->sources.items[rows[i] - 1] : NULL,
                                     run->received);
        task_yield(MEANWHILE_CHANGES);
    }
    free(rows);
    if (selection.is_whole_run) {
        meter_judge_retired(receiver_borrow(receiving->ports->receiver), run->verdict);
        receiver_give_back(receiving->ports->receiver);
    }
}

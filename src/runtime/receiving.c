/* The runtime's receiver: when it stops, and how it is judged. */
#include <stdlib.h>

#include "base/clock.h"
#include "engine/numbering.h"
#include "report/report.h"
#include "report/verdict.h"
#include "runtime/runtime_private.h"

/* While a source runs, this much of its traffic may be on its way and not lost. */
#define IN_FLIGHT (500 * MILLISECOND)
#define IN_FLIGHT_PACKETS 64

void receiving_note_end(const struct runtime *runtime, struct live_source *source)
{
    if (!runtime->receiver || !runtime->settings.lists_flows || !source->is_measured ||
        source->has_feed || source->copies_made > LIMIT_MEASURED_FLOWS)
        return;
    source->numbered = must_allocate(source->copies_made, sizeof *source->numbered);
    for (unsigned i = 0; i < runtime->worker_count; i++)
        if (source->parts[i].stream)
            numbering_add_used(source->parts[i].stream, source->numbered);
}

void receiving_forget(struct runtime *runtime, struct live_source *source)
{
    free(source->numbered);
    source->numbered = NULL;
    if (!runtime->receiver || !source->is_measured)
        return;
    meter_forget(receiver_borrow(runtime->receiver), source->stamp_source,
                 source_totals(runtime, source).packets);
    receiver_give_back(runtime->receiver);
}

void receiving_finish(struct runtime *runtime)
{
    if (!runtime->receiver)
        return;
    uint64_t sent = 0;
    for (size_t i = 0; i < runtime->source_count; i++)
        sent += runtime->sources[i]->is_measured
                    ? source_totals(runtime, runtime->sources[i]).packets +
                          runtime->sources[i]->earlier.packets
                    : 0;
    for (nanos deadline = clock_monotonic() + runtime->settings.linger;
         receiver_arrivals(runtime->receiver) < sent && clock_monotonic() < deadline;)
        clock_sleep(2 * MILLISECOND);
    receiver_stop(runtime->receiver);
}

static uint64_t in_flight(const struct runtime *runtime, const struct live_source *source)
{
    bool has_settled = !source->plan && (runtime->ended != NEVER ||
                                         runtime_now(runtime) - source->ended > IN_FLIGHT);
    return has_settled
               ? 0
               : IN_FLIGHT_PACKETS + (uint64_t)(source->unit_rate * source->load.copies *
                                                source->load.pace * nanos_to_seconds(IN_FLIGHT));
}

static json_t *describe_received(struct runtime *runtime, struct selection selection,
                                 json_t *verdict)
{
    struct sent_source *sent = must_allocate(selection.count, sizeof *sent);
    struct meter_query query = {sent,
                                0,
                                selection.is_whole_run,
                                runtime->settings.lists_flows,
                                selection.is_whole_run,
                                runtime->settings.lists_histograms};
    for (size_t i = 0; i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        struct totals totals = source_totals(runtime, source);
        if (source->is_measured)
            sent[query.sent_count++] =
                (struct sent_source){source->name,
                                     source->stamp_source,
                                     totals.packets + totals.impaired,
                                     totals.dropped,
                                     in_flight(runtime, source),
                                     source->numbered,
                                     source->numbered ? source->copies_made : 0};
    }
    const struct expectations none = NO_EXPECTATIONS;
    json_t *received = receiver_report(runtime->receiver, &query);
    for (size_t i = 0, row = 0; i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        verdict_add_expectations(
            verdict, source->name, source->is_elsewhere ? &none : &source->expect,
            source->is_measured ? json_array_get(json_object_get(received, "sources"), row++)
                                : NULL,
            received);
    }
    free(sent);
    return received;
}

void receiving_report(struct runtime *runtime, struct selection selection, json_t *report)
{
    json_t *verdict = verdict_create();
    json_t *received = runtime->receiver ? describe_received(runtime, selection, verdict)
                                         : verdict_replies_as_received(report);
    verdict_add_expectations(verdict, NULL, &runtime->settings.expect, received, received);
    if (runtime->receiver)
        json_object_set(report, "received", received);
    if (runtime->receiver || verdict_size(verdict) > 0)
        json_object_set(report, "verdict", verdict);
    json_decref(received);
    json_decref(verdict);
}

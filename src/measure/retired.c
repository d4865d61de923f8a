/* Sources whose names have been used again. Their last packets may still be on their way. */
#include <stdlib.h>

#include "measure/meter_report.h"
#include "measure/source_loss.h"
#include "measure/verdict.h"
#include "util/memory.h"

/* Past either, the oldest are no longer waited for. */
#define MOST_RETIRED 1024
#define MOST_RETIRED_COPIES LIMIT_MEASURED_FLOWS

void retired_source_free(struct retired_source *retired)
{
    free(retired->sent.numbered);
    free(retired->sent.spans);
    json_decref(retired->subject);
    free(retired);
}

static void add_failures(struct meter *meter, const struct retired_source *retired,
                         struct verdict *failures)
{
    const struct sent_source *sent = &retired->sent;
    if (!retired->subject || sent->packets + sent->link_down == 0)
        return;
    struct received_stats *received =
        meter_report(meter, &(struct meter_query){sent, .sent_count = 1});
    struct verdict *own = verdict_create();
    struct expectations limits = retired->limits;
    /* All that it sent arrived in time, so only its own schedule was short of the rate. */
    if (received->lost == 0 && received->link_down == 0 && received->backlog == 0 &&
        sent->is_cut_short)
        limits.rate.value = -1;
    if (!sent->is_running || received->packets > 0 || received->lost > 0)
        verdict_add_expectations(own, json_string_value(retired->subject), &limits,
                                 received->sources.items, received);
    verdict_copy_failures(failures, own);
    stats_free(verdict_rows, own);
    stats_free(received_rows, received);
}

void meter_judge_retired(struct meter *meter, struct verdict *verdict)
{
    if (meter->earlier_failures)
        verdict_copy_failures(verdict, meter->earlier_failures);
    for (const struct retired_source *each = meter->retired; each; each = each->next)
        add_failures(meter, each, verdict);
}

void meter_judge_so_far(struct meter *meter, struct sent_source sent,
                        const struct expectations *limits, struct verdict *verdict)
{
    json_t *subject = verdict_earlier_subject(sent.name);
    add_failures(meter,
                 &(struct retired_source){.sent = sent, .subject = subject, .limits = *limits},
                 verdict);
    json_decref(subject);
}

static void forget(struct meter *meter, struct metered_source *source, struct sent_source sent)
{
    struct reception reception = source ? source->reception : (struct reception){0};
    int64_t missing = source_missing(source, &sent);
    meter->forgotten_lost += missing;
    meter->forgotten_inexcusable += source_inexcusable(&sent, missing, meter_own_drops(meter));
    meter->forgotten_link_down += (int64_t)sent.link_down;
    if (source) {
        meter_start_timeline(meter, source, NEVER, NEVER);
        gaps_close(&meter->gaps, &source->gaps, &meter->timeline.losses);
    }
    if (source && (missing > 0 || sent.link_down > 0))
        outages_add_all(&meter->forgotten_outages, &source->gaps.outages);
    source_add_ends(source, &sent, &reception, &meter->forgotten_outages, &meter->timeline.losses);
    reception_add(&meter->forgotten, &reception);
    if (source)
        meter_remove(meter, source);
    if (!meter->is_forgotten)
        meter->is_forgotten = must_allocate(STAMP_SOURCES / 8, 1);
    meter->is_forgotten[sent.id / 8] |= (uint8_t)(1 << sent.id % 8);
}

static void forget_oldest(struct meter *meter)
{
    struct retired_source *oldest = meter->retired;
    meter->retired = oldest->next;
    meter->retired_count--;
    meter->retired_copies -= oldest->sent.copies;
    oldest->sent.is_running = false;
    if (!meter->earlier_failures)
        meter->earlier_failures = verdict_create();
    if (meter->earlier_failures->checks.count < MOST_EARLIER_FAILURES)
        add_failures(meter, oldest, meter->earlier_failures);
    forget(meter, meter_find(meter, oldest->sent.id), oldest->sent);
    retired_source_free(oldest);
}

void meter_retire(struct meter *meter, struct sent_source sent, const struct expectations *limits,
                  nanos until)
{
    struct retired_source **link = &meter->retired;
    while (*link)
        link = &(*link)->next;
    *link = must_allocate(1, sizeof **link);
    **link = (struct retired_source){.sent = sent, .until = until};
    (*link)->sent.name = NULL;
    if (limits && expectations_any(limits)) {
        (*link)->subject = verdict_earlier_subject(sent.name);
        (*link)->limits = *limits;
    }
    meter->retired_count++;
    meter->retired_copies += sent.copies;
}

void meter_expire(struct meter *meter, nanos now)
{
    while (meter->retired && meter->paused_reports == 0 &&
           (meter->retired->until <= now || meter->retired_count > MOST_RETIRED ||
            meter->retired_copies > MOST_RETIRED_COPIES))
        forget_oldest(meter);
}

bool meter_has_forgotten(const struct meter *meter, uint32_t id)
{
    return meter->is_forgotten && meter->is_forgotten[id / 8] & 1 << id % 8;
}

bool meter_takes_straggler(struct meter *meter, const struct test_packet *packet)
{
    if (!meter_has_forgotten(meter, packet->stamp.source))
        return false;
    bool was_missed = meter->forgotten_lost > 0;
    meter->forgotten_lost -= was_missed;
    meter->forgotten_inexcusable -= meter->forgotten_inexcusable > meter->forgotten_lost;
    meter->forgotten.counts.packets++;
    meter->forgotten.counts.duplicates += !was_missed;
    meter->forgotten.bytes += packet->size;
    meter->forgotten.unique_bytes += was_missed ? packet->size : 0;
    meter->forgotten.dscp[packet->dscp]++;
    return true;
}

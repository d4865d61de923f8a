#include "measure/run_stats.h"

#include "measure/caveats.h"
#include "measure/difference.h"
#include "measure/verdict.h"
#include "util/json_build.h"
#include "util/json_text.h"
#include "util/memory.h"

/* Any host holds a thread up for less than this now and then. */
#define NOTABLE_STALL 0.2
#define NOTABLE_SHARE_BEHIND 0.25

struct run_stats *run_stats_create(size_t sources, size_t outputs)
{
    struct run_stats *run = stats_from_json(run_rows, NULL);
    run->sources.items = must_allocate(sources, sizeof *run->sources.items);
    run->outputs.items = must_allocate(outputs, sizeof *run->outputs.items);
    run->shard = json_object();
    run->verdict = verdict_create();
    return run;
}

static struct sent_stats sent_of(struct totals totals)
{
    return (struct sent_stats){totals_scheduled(&totals),
                               totals.packets,
                               totals.bytes,
                               totals.dropped,
                               totals.skipped,
                               totals.impaired};
}

void run_stats_add_source(struct run_stats *run, struct source_stats source, struct totals totals)
{
    uint64_t timed = totals.packets + totals.dropped;
    source.sent = sent_of(totals);
    source.pps = source.elapsed > 0 ? (double)totals.packets / source.elapsed : NAN;
    source.bps = source.elapsed > 0 ? 8 * (double)totals.bytes / source.elapsed : NAN;
    source.lateness.mean = timed ? source.lateness.total / (double)timed : 0;
    if (json_object_size(source.details) == 0) { /* there may be very many such */
        json_decref(source.details);
        source.details = NULL;
    }
    run->sources.items[run->sources.count++] = source;
}

void output_counts_add(struct output_counts *counts, const struct port *port)
{
    totals_add_tally(&counts->totals, &port->tally);
    for (int reason = 0; reason < REFUSALS; reason++)
        counts->drops[reason] += counter_read(&port->refused[reason]);
}

json_t *output_socket_counts(const struct output *output)
{
    struct output_stats *stats = must_allocate(1, sizeof *stats);
    if (output->spec->kind->count)
        stats->socket = output->spec->kind->count(output);
    return stats_finish(output_rows, stats);
}

static struct socket_stats count_socket_since(const struct output *output, const json_t *earlier)
{
    json_t *now = output_socket_counts(output);
    stats_subtract(output_rows, now, earlier, false);
    if (json_is_null(
            json_object_get(json_object_get(json_object_get(now, "replies"), "rtt"), "max")))
        json_object_del(json_object_get(now, "replies"), "rtt");
    struct output_stats *since = stats_from_json(output_rows, now);
    struct socket_stats socket = output->spec->kind->count(output);
    /* The text of the one that was read back would not outlive its JSON. */
    if (socket.tcp) {
        struct tcp_stats *tcp = since->socket.tcp;
        tcp->last_error = socket.tcp->last_error;
        tcp->behind.longest = fmin(tcp->behind.longest, tcp->behind.time);
    }
    struct socket_stats result = since->socket;
    since->socket = socket;
    stats_free(output_rows, since);
    json_decref(now);
    return result;
}

void run_stats_add_output(struct run_stats *run, const struct output_spec *spec,
                          const struct output *output, const struct output_counts *cleared)
{
    bool has_failed = output_has_failed(output);
    struct output_stats *stats = &run->outputs.items[run->outputs.count++];
    *stats = (struct output_stats){spec->name,
                                   spec->kind->name,
                                   has_failed ? "failed" : "open",
                                   .target = json_printable(spec->target),
                                   .error = has_failed ? json_string(output->failure.text) : NULL,
                                   .details = json_object()};
    struct output_counts counts = {0};
    for (unsigned i = 0; i < output->port_count; i++)
        output_counts_add(&counts, output->ports[i]);
    for (int reason = 0; reason < REFUSALS; reason++)
        stats->drops[reason] = count_since(counts.drops[reason], cleared->drops[reason]);
    struct totals totals = totals_since(counts.totals, cleared->totals);
    stats->packets = totals.packets;
    stats->bytes = totals.bytes;
    stats->dropped = totals.dropped;
    if (spec->kind->count)
        stats->socket = cleared->socket ? count_socket_since(output, cleared->socket)
                                        : spec->kind->count(output);
    if (spec->kind->describe)
        spec->kind->describe(output, stats->details);
}

void run_stats_set_totals(struct run_stats *run, struct totals totals,
                          const struct histogram *lateness, bool lists_histogram,
                          const char *main_delay)
{
    run->sent = sent_of(totals);
    run->pps = run->elapsed > 0 ? (double)totals.packets / run->elapsed : 0;
    run->bps = run->elapsed > 0 ? 8 * (double)totals.bytes / run->elapsed : 0;
    run->lateness.p50 = nanos_to_seconds(histogram_quantile(lateness, 0.5));
    run->lateness.p99 = nanos_to_seconds(histogram_quantile(lateness, 0.99));
    run->lateness.max = nanos_to_seconds(histogram_quantile(lateness, 1));
    run->lateness.histogram = lists_histogram ? histogram_to_json(lateness) : NULL;
    bool fell_behind = totals.skipped > 0 || run->lateness.p50 > 0.01;
    for (size_t i = 0; i < run->sources.count; i++) { /* only a replay has these */
        const json_t *details = run->sources.items[i].details;
        run->unusable += (uint64_t)json_integer_value(json_object_get(details, "unusable"));
        fell_behind |= json_number_value(json_object_get(details, "slid")) > 0;
    }
    run->bottleneck = fell_behind ? main_delay : NULL;
}

void run_stats_review_clients(struct run_stats *run)
{
    const struct outcome_stats *requests = run->outcomes[ARRIVAL_REQUEST];
    struct behind_stats *worst = &run->client_behind;
    if (!requests)
        return;
    for (size_t i = 0; i < run->outputs.count; i++) {
        const struct tcp_stats *own = run->outputs.items[i].socket.tcp;
        worst->time = fmax(worst->time, own ? own->behind.time : 0);
        worst->longest = fmax(worst->longest, own ? own->behind.longest : 0);
    }
    /* In a long run, one stall may touch too few requests to show in the percentile. */
    bool shows = worst->longest > fmax(NOTABLE_STALL, requests->response_time.p99 / 2) &&
                 worst->time > run->elapsed / 100;
    if (!run->bottleneck &&
        (shows || worst->time > fmax(NOTABLE_STALL, NOTABLE_SHARE_BEHIND * run->elapsed)))
        run->bottleneck = BOTTLENECK_CLIENT;
}

double run_stats_missed(const struct run_stats *run, uint64_t excused)
{
    double scheduled = fmax((double)run->sent.scheduled, 1);
    double most = (double)count_since(run->sent.dropped + run->sent.skipped, excused) / scheduled;
    for (size_t i = 0; i < run->outputs.count; i++) {
        const struct output_stats *output = &run->outputs.items[i];
        /* A connection is scheduled once, but takes many frames. */
        double offered =
            run->outcomes[ARRIVAL_CONNECTION] ? (double)(output->packets + output->dropped) : 0;
        most = fmax(most, (double)count_since(output->dropped, excused) / fmax(scheduled, offered));
    }
    return most;
}

void run_stats_warn_of_unchecked(json_t *reply)
{
    if (!json_object_get(reply, "warnings"))
        json_object_set_new(reply, "warnings", json_array());
    json_array_append_new(json_object_get(reply, "warnings"), json_string(UNCHECKED_LIMITS));
}

json_t *run_stats_finish(struct run_stats *run, bool as_text)
{
    struct run_stats shown = *run;
    struct json_text sources = {0};
    if (!run->received && !run_has_outcomes(run) && run->verdict->checks.count == 0)
        shown.verdict = NULL;
    for (; as_text && shown.sources.count > 0; shown.sources.count--)
        json_text_add_item(&sources, stats_to_json(source_rows, shown.sources.items++));
    json_t *report = stats_to_json(run_rows, &shown);
    caveats_add(report, run);
    if (run->unchecked > 0)
        run_stats_warn_of_unchecked(report);
    if (as_text)
        json_object_set_new(report, "sources", json_text_end_list(&sources));
    stats_free(run_rows, run);
    return report;
}

#include "report/rates.h"

#include <string.h>

#include <math.h>

#include "report/report.h"

static double growth(const json_t *before, const json_t *now, const char *key)
{
    return fmax(report_number(now, key) - report_number(before, key), 0);
}

static json_t *ratio(double part, double whole)
{
    return whole > 0 ? json_real(part / whole) : json_null();
}

static double handed_over(const json_t *before, const json_t *now)
{
    return growth(before, now, "packets") + growth(before, now, "dropped");
}

static double added_lateness(const json_t *before, const json_t *now)
{
    return growth(json_object_get(before, "lateness"), json_object_get(now, "lateness"), "total");
}

static void add_outcomes(json_t *row, const json_t *holder)
{
    const json_t *connections = json_object_get(holder, "connections");
    const json_t *all = connections ? connections : json_object_get(holder, "requests");
    double failed = report_number(all, "failed");
    if (all)
        json_object_update_new(
            row, json_pack("{so sO sO sO}", "failed",
                           ratio(failed, failed + report_number(all, "completed")), "open",
                           json_object_get(all, "open"), "goodput", json_object_get(all, "goodput"),
                           "response_time",
                           json_object_get(json_object_get(all, "response_time"), "p99")));
}

static json_t *describe(const json_t *before, const json_t *now, double seconds, double lateness,
                        const json_t *received)
{
    return json_pack(
        "{so so so so sO? sO? sO? sO? sO?}", "pps", ratio(growth(before, now, "packets"), seconds),
        "bps", ratio(8 * growth(before, now, "bytes"), seconds), "lateness",
        ratio(lateness, handed_over(before, now)), "missed",
        ratio(growth(before, now, "dropped") + growth(before, now, "skipped"),
              growth(before, now, "scheduled")),
        "loss", json_object_get(received, "loss"), "received_pps", json_object_get(received, "pps"),
        "received_bps", json_object_get(received, "bps"), "longest_outage",
        json_object_get(received, "longest_outage"), "jitter_max",
        json_object_get(received, "jitter_max"));
}

json_t *report_rates(const json_t *before, const json_t *now)
{
    static const char *const kept[] = {"name", "state", "count", "factor"};
    double seconds = before ? growth(before, now, "elapsed") : 0;
    if (report_number(now, "elapsed") < report_number(before, "elapsed")) { /* it was cleared */
        seconds = report_number(now, "elapsed");
        before = NULL;
    }
    double all_lateness = 0;
    const json_t *received = json_object_get(now, "received");
    json_t *measured = json_object();
    json_t *rows = json_array();
    size_t index;
    json_t *source;
    json_array_foreach (json_object_get(received, "sources"), index, source)
        json_object_set(measured, report_text(source, "name"), source);
    /* A name keeps its place in the list, but its counters start afresh when it is used again. */
    json_array_foreach (json_object_get(now, "sources"), index, source) {
        const json_t *earlier = json_array_get(json_object_get(before, "sources"), index);
        if (report_number(earlier, "scheduled") > report_number(source, "scheduled"))
            earlier = NULL;
        double lateness = added_lateness(earlier, source);
        json_t *row = json_object();
        for (size_t i = 0; i < sizeof kept / sizeof *kept; i++)
            json_object_set(row, kept[i], json_object_get(source, kept[i]));
        json_object_update_new(row, describe(earlier, source, seconds, lateness,
                                             json_object_get(measured, report_text(row, "name"))));
        add_outcomes(row, source);
        json_array_append_new(rows, row);
        all_lateness += lateness;
    }
    json_decref(measured);
    json_t *rates =
        json_pack("{sf sf}", "elapsed", report_number(now, "elapsed"), "interval", seconds);
    json_object_update_new(rates, describe(before, now, seconds, all_lateness, received));
    add_outcomes(rates, now);
    json_object_set(rates, "outcome", json_object_get(json_object_get(now, "verdict"), "outcome"));
    json_object_set(rates, "ports", json_object_get(received, "ports"));
    report_set(rates, "sources", rows);
    return rates;
}

static bool are_alike(double seconds, double others)
{
    return fabs(seconds - others) <= 0.02 * fmax(seconds, others);
}

/* NAN where those that sent did so at different times. */
static double time_shared(const json_t *report)
{
    double whole = report_number(report, "elapsed");
    double own = 0;
    uint64_t packets = 0;
    size_t senders = 0;
    bool all_run = true;
    size_t index;
    json_t *source;
    json_array_foreach (json_object_get(report, "sources"), index, source) {
        if (report_count(source, "packets") == 0)
            continue;
        if (senders++ > 0 && !are_alike(own, report_number(source, "elapsed")))
            return NAN;
        own = fmax(own, report_number(source, "elapsed"));
        packets += report_count(source, "packets");
        all_run &= strcmp(report_text(source, "state"), "running") == 0;
    }
    if (packets != report_count(report, "packets")) /* a name was used again */
        return NAN;
    if (senders == 0)
        return whole;
    /* Equal times that have ended may have followed one another. */
    return own > 0 && (senders == 1 || all_run || are_alike(own, whole)) ? own : NAN;
}

void report_keep_true_rates(json_t *report)
{
    double seconds = time_shared(report);
    if (seconds > 0) {
        report_set(report, "elapsed", json_real(seconds));
        report_set(report, "pps", json_real(report_number(report, "packets") / seconds));
        report_set(report, "bps", json_real(8 * report_number(report, "bytes") / seconds));
    } else if (isnan(seconds)) {
        json_t *received = json_object_get(report, "received");
        json_object_del(report, "pps");
        json_object_del(report, "bps");
        json_object_del(received, "pps");
        json_object_del(received, "bps");
    }
}

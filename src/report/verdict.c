#include "report/verdict.h"

#include <math.h>
#include <string.h>

#include "report/report.h"
#include "util/json_build.h"
#include "util/text.h"

/* Times are whole nanoseconds, so all of a source's rate can come to a hair less than it. */
#define RATE_ROUNDING 1e-6

static const char *const rate_units[] = {
    [RATE_PACKETS] = "pps", [RATE_BITS] = "bps", [RATE_LINE_BITS] = "bps_l1"};

json_t *verdict_create(void)
{
    return json_pack("{sb ss s[]}", "passed", true, "outcome", "unjudged", "checks");
}

/* The other checks are on the tester itself. */
static bool judges_device(const char *metric)
{
    return strcmp(metric, "missed") != 0;
}

bool verdict_is_judged(const json_t *verdict)
{
    size_t index;
    json_t *check;
    json_array_foreach (json_object_get(verdict, "checks"), index, check)
        if (judges_device(report_text(check, "metric")))
            return true;
    return false;
}

static bool holds(const char *metric, double limit, double value)
{
    if (strcmp(metric, "rate") == 0)
        return value >= limit * (1 - RATE_ROUNDING);
    return words_find("mos throughput scale", metric) >= 0 ? value >= limit : value <= limit;
}

void verdict_add(json_t *verdict, const char *subject, const char *metric, double limit,
                 double value)
{
    bool passed = holds(metric, limit, value);
    json_t *name = subject ? json_sprintf("%s %s", subject, metric) : json_string(metric);
    json_array_append_new(json_object_get(verdict, "checks"),
                          json_pack("{so ss sf so sb}", "name", name, "metric", metric, "limit",
                                    limit, "value", json_figure(value), "passed", passed));
    if (!passed)
        report_set(verdict, "passed", json_false());
    if (!passed || judges_device(metric))
        report_set(verdict, "outcome", json_string(verdict_passed(verdict) ? "passed" : "failed"));
}

bool verdict_limits_outages(const json_t *verdict)
{
    size_t index;
    json_t *check;
    json_array_foreach (json_object_get(verdict, "checks"), index, check)
        if (strcmp(report_text(check, "metric"), "outage") == 0)
            return true;
    return false;
}

void verdict_add_missed(json_t *verdict, double tolerance, const json_t *report)
{
    double missed = report_number(report, "dropped") + report_number(report, "skipped");
    if (verdict_limits_outages(verdict))
        missed = fmax(missed - report_number(json_object_get(report, "received"), "link_down"), 0);
    verdict_add(verdict, NULL, "missed", tolerance,
                missed / fmax(report_number(report, "scheduled"), 1));
}

void verdict_fail(json_t *verdict)
{
    json_object_update_new(verdict, json_pack("{sb ss}", "passed", false, "outcome", "failed"));
}

static json_t *last_check(const json_t *verdict)
{
    return json_array_get(json_object_get(verdict, "checks"), verdict_size(verdict) - 1);
}

static double measured(const json_t *object, const char *key)
{
    return json_is_number(json_object_get(object, key)) ? report_number(object, key) : NAN;
}

/* What the tester's own drops leave open: the truth lies from `best` to `worst`. */
struct bounds {
    double value, best, worst;
    bool is_link_down; /* and not the receiver */
};

static void add_bounded(json_t *verdict, const char *subject, const char *metric, double limit,
                        struct bounds bounds)
{
    bool is_open = holds(metric, limit, bounds.best) && !holds(metric, limit, bounds.worst);
    verdict_add(verdict, subject, metric, limit,
                is_open               ? NAN
                : isnan(bounds.value) ? bounds.worst
                                      : bounds.value);
    if (is_open)
        report_set(last_check(verdict), "limited_by",
                   json_string(bounds.is_link_down ? "link" : "receiver"));
}

static double unique_packets(const json_t *received)
{
    return report_number(received, "packets") - report_number(received, "duplicates");
}

/* Excused packets are shared out in proportion, but they may all have been one source's. */
static double most_excused(const json_t *received, const json_t *whole)
{
    return fmin(report_number(received, "lost") + report_number(received, "excused"),
                report_number(whole, "excused"));
}

static struct bounds loss_bounds(const json_t *received, const json_t *whole)
{
    double missing = report_number(received, "lost") + report_number(received, "excused");
    double sent = unique_packets(received) + missing;
    double value = sent > 0 ? measured(received, "loss") : NAN;
    double excused = most_excused(received, whole);
    double unsent = report_number(received, "link_down");
    if (excused <= 0 && unsent <= 0)
        return (struct bounds){.value = value, .best = value, .worst = value};
    return (struct bounds){value, sent > 0 ? (missing - excused) / sent : 0,
                           fmax(value, (missing + unsent) / (sent + unsent)), unsent > excused};
}

static struct bounds outage_bounds(const json_t *received)
{
    double value = measured(received, "longest_outage");
    double worst = measured(received, "possible_outage");
    if (isnan(worst))
        return (struct bounds){.value = value, .best = value, .worst = value};
    double best = 0;
    size_t index;
    json_t *outage;
    json_array_foreach (json_object_get(received, "outages"), index, outage)
        best = fmax(best, report_number(outage, "duration"));
    return (struct bounds){.value = value, .best = best, .worst = worst};
}

static struct bounds rate_bounds(struct rate limit, const json_t *received, const json_t *whole)
{
    double pps = measured(received, "pps");
    double value = limit.unit == RATE_PACKETS ? pps
                   : limit.unit == RATE_BITS  ? measured(received, "bps")
                                              : measured(received, "bps") + 8 * LINE_OVERHEAD * pps;
    double more = most_excused(received, whole) / fmax(unique_packets(received), 1);
    return (struct bounds){.value = value, .best = value * (1 + more), .worst = value};
}

void verdict_add_expectations(json_t *verdict, const char *subject,
                              const struct expectations *limits, const json_t *received,
                              const json_t *whole)
{
    const json_t *latency = json_object_get(received, "latency");
    bool has_packets = report_count(received, "packets") > 0;
    if (limits->loss >= 0)
        add_bounded(verdict, subject, "loss", limits->loss, loss_bounds(received, whole));
    if (limits->latency >= 0) /* the worst stands in where a source has no histogram */
        verdict_add(verdict, subject, "latency", limits->latency,
                    measured(latency, isnan(measured(latency, "p99")) ? "max" : "p99"));
    if (limits->jitter >= 0)
        verdict_add(verdict, subject, "jitter", limits->jitter,
                    has_packets ? measured(received, "jitter") : NAN);
    if (limits->mos >= 0)
        verdict_add(verdict, subject, "mos", limits->mos, measured(received, "mos"));
    if (limits->outage >= 0) {
        struct bounds bounds = outage_bounds(received);
        /* With nothing through, the outage has no end, however short the run was. */
        if (!has_packets && bounds.worst <= limits->outage)
            bounds = (struct bounds){.value = NAN, .best = NAN, .worst = NAN};
        add_bounded(verdict, subject, "outage", limits->outage, bounds);
    }
    if (limits->rate.value >= 0) {
        add_bounded(verdict, subject, "rate", limits->rate.value,
                    rate_bounds(limits->rate, received, whole));
        report_set(last_check(verdict), "unit", json_string(rate_units[limits->rate.unit]));
    }
}

struct expectations verdict_limit_of(const json_t *check)
{
    struct expectations limits = NO_EXPECTATIONS;
    double *const by_metric[] = {&limits.loss, &limits.latency, &limits.jitter,
                                 &limits.mos,  &limits.outage,  &limits.rate.value};
    int metric = words_find("loss latency jitter mos outage rate", report_text(check, "metric"));
    if (metric >= 0)
        *by_metric[metric] = report_number(check, "limit");
    for (unsigned unit = 0; unit < LENGTH(rate_units); unit++)
        if (strcmp(report_text(check, "unit"), rate_units[unit]) == 0)
            limits.rate.unit = unit;
    return limits;
}

json_t *verdict_replies_as_received(const json_t *report)
{
    double sent = 0;
    double lost = 0;
    double bytes = 0; /* of the requests that were answered */
    double slowest = -INFINITY;
    bool has_server = false;
    size_t index;
    json_t *output;
    json_array_foreach (json_object_get(report, "outputs"), index, output) {
        const json_t *replies = json_object_get(output, "replies");
        double own = report_number(output, "packets");
        has_server |= replies != NULL;
        if (!replies || own == 0)
            continue;
        sent += own;
        /* One server's extra replies do not make up for another's silence. */
        lost += fmax(own - report_number(replies, "packets"), 0);
        bytes += report_number(output, "bytes") * fmin(report_number(replies, "packets") / own, 1);
        double p99 = measured(json_object_get(replies, "rtt"), "p99");
        slowest = isnan(p99) ? INFINITY : fmax(slowest, p99);
    }
    if (!has_server)
        return NULL;
    double seconds = report_number(report, "elapsed");
    return json_pack("{so so sI sI sf s{so}}", "pps", json_figure((sent - lost) / seconds), "bps",
                     json_figure(8 * bytes / seconds), "packets", (json_int_t)(sent - lost), "lost",
                     (json_int_t)lost, "loss", lost / fmax(sent, 1), "latency", "p99",
                     isfinite(slowest) ? json_real(slowest) : json_null());
}

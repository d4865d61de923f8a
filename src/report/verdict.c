#include "report/verdict.h"

#include <math.h>

#include "base/text.h"
#include "report/report.h"

json_t *verdict_create(void)
{
    return json_pack("{sb s[]}", "passed", true, "checks");
}

void verdict_add(json_t *verdict, const char *subject, const char *metric, double limit,
                 double value)
{
    bool passed = words_find("mos throughput scale", metric) >= 0 ? value >= limit : value <= limit;
    json_t *name = subject ? json_sprintf("%s %s", subject, metric) : json_string(metric);
    json_array_append_new(json_object_get(verdict, "checks"),
                          json_pack("{so ss sf so sb}", "name", name, "metric", metric, "limit",
                                    limit, "value", isnan(value) ? json_null() : json_real(value),
                                    "passed", passed));
    if (!passed)
        report_set(verdict, "passed", json_false());
}

static double measured(const json_t *object, const char *key)
{
    return json_is_number(json_object_get(object, key)) ? report_number(object, key) : NAN;
}

void verdict_add_expectations(json_t *verdict, const char *subject,
                              const struct expectations *limits, const json_t *received)
{
    const json_t *latency = json_object_get(received, "latency");
    bool has_packets = report_count(received, "packets") > 0;
    if (limits->loss >= 0)
        verdict_add(verdict, subject, "loss", limits->loss,
                    has_packets || report_count(received, "lost") > 0 ? measured(received, "loss")
                                                                      : NAN);
    if (limits->latency >= 0) /* the worst stands in where a source has no histogram */
        verdict_add(verdict, subject, "latency", limits->latency,
                    measured(latency, isnan(measured(latency, "p99")) ? "max" : "p99"));
    if (limits->jitter >= 0)
        verdict_add(verdict, subject, "jitter", limits->jitter,
                    has_packets ? measured(received, "jitter") : NAN);
    if (limits->mos >= 0)
        verdict_add(verdict, subject, "mos", limits->mos, measured(received, "mos"));
}

json_t *verdict_replies_as_received(const json_t *report)
{
    double sent = 0;
    double lost = 0;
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
        double p99 = measured(json_object_get(replies, "rtt"), "p99");
        slowest = isnan(p99) ? INFINITY : fmax(slowest, p99);
    }
    if (!has_server)
        return NULL;
    return json_pack("{sI sI sf s{so}}", "packets", (json_int_t)(sent - lost), "lost",
                     (json_int_t)lost, "loss", lost / fmax(sent, 1), "latency", "p99",
                     isfinite(slowest) ? json_real(slowest) : json_null());
}

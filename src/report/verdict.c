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

/* The hosts' reports as one, and what was wrong with any host. */
#include <math.h>

#include "lab/fleet/fleet.h"
#include "lab/fleet/merge.h"
#include "report/report.h"
#include "util/log.h"
#include "util/text.h"
#include "util/units.h"

static void add_problem(json_t *problems, const struct host *host, const char *kind, char *text)
{
    text_make_printable(text);
    log_info("%s %s", host->name, text);
    json_array_append_new(problems,
                          json_pack("{ss ss ss}", "host", host->name, "kind", kind, "text", text));
}

static void find_problems(json_t *problems, const struct host *host, double late, nanos limit)
{
    char text[600];
    if (*host->failure) {
        snprintf(text, sizeof text, "failed: %s", host->failure);
        add_problem(problems, host, "failed", text);
    }
    if (host_is_skewed(host, limit)) {
        snprintf(text, sizeof text, "has a skewed clock: %s %s, give or take %s; synchronise it",
                 phrase_time(fabs(nanos_to_seconds(host->offset))).text,
                 host->offset > 0 ? "ahead" : "behind",
                 phrase_time(nanos_to_seconds(host->uncertainty)).text);
        add_problem(problems, host, "skewed", text);
    }
    if (late > nanos_to_seconds(limit)) {
        snprintf(text, sizeof text, "started %s late; allow more time with --lead",
                 phrase_time(late).text);
        add_problem(problems, host, "late", text);
    }
}

static void take_report(struct merge *merge, struct host *host)
{
    struct error error;
    if (evbuffer_get_length(host->report) == 0 &&
        (*host->failure || host->was_cancelled || !host->has_ended))
        return;
    evbuffer_add(host->report, "", 1);
    if (!merge_add(merge, host->name, (const char *)evbuffer_pullup(host->report, -1), &error) &&
        !*host->failure)
        text_append(host->failure, sizeof host->failure, "its report is of no use: %s", error.text);
}

static json_t *describe_host(const struct host *host, size_t shard)
{
    return json_pack("{ss sI sb so so}", "name", host->name, "shard", (json_int_t)shard, "failed",
                     *host->failure != '\0', "clock_offset",
                     host->has_clock ? json_real(nanos_to_seconds(host->offset)) : json_null(),
                     "clock_uncertainty",
                     host->has_clock ? json_real(nanos_to_seconds(host->uncertainty))
                                     : json_null());
}

json_t *fleet_report(struct fleet *fleet, const struct fleet_plan *plan, enum status *status)
{
    struct merge merge = {0};
    json_t *hosts = json_array();
    json_t *problems = json_array();
    bool has_failed = fleet->start_at == 0;
    bool has_missed = false;
    for (size_t i = 0; i < fleet->count; i++) {
        struct host *host = &fleet->hosts[i];
        take_report(&merge, host);
        find_problems(problems, host, report_number(json_array_get(merge.shards, i), "late"),
                      plan->max_skew);
        json_array_append_new(hosts, describe_host(host, i));
        has_failed |= *host->failure != '\0' || host->was_cancelled;
        has_missed |= host->status == STATUS_MISSED;
    }
    if (fleet->start_at == 0)
        log_info("no host was started, so nothing was sent");
    json_t *report = merge_finish(&merge);
    /* A verdict on the sum overrules those on its parts. */
    has_missed &= !report_is_judged(report);
    *status = has_failed                                    ? STATUS_FAILED
              : has_missed || json_array_size(problems) > 0 ? STATUS_MISSED
                                                            : STATUS_DONE;
    report_set(report, "start_at",
               fleet->start_at ? json_real(nanos_to_seconds(fleet->start_at)) : json_null());
    report_set(report, "hosts", hosts);
    report_set(report, "problems", problems);
    return report;
}

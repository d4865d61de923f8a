#include "report/report.h"

#include <string.h>

#include "measure/verdict.h"
#include "util/advice.h"
#include "util/log.h"
#include "util/text.h"

bool report_is_judged(const json_t *report)
{
    const json_t *checks = json_object_get(json_object_get(report, "verdict"), "checks");
    for (size_t i = 0; i < json_array_size(checks); i++)
        if (metric_find(report_text(json_array_get(checks, i), "metric")) != METRIC_MISSED)
            return true;
    return false;
}

void report_log_warnings(const json_t *report)
{
    const json_t *warnings = json_object_get(report, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        log_warning("%s", json_string_value(json_array_get(warnings, i)));
}

void report_fail(json_t *report)
{
    json_object_update_new(json_object_get(report, "verdict"),
                           json_pack("{sb ss}", "passed", false, "outcome", "failed"));
}

#define NOTHING_ARRIVED(hop)                                                                       \
    "nothing arrived with a stamp; check the cables and the receiving port, the next hop" hop      \
    ", the VLAN, and the device's routes and firewall"

const char *report_nothing_arrived(void)
{
    return advise("gateway",
                  advise("dst-mac", NOTHING_ARRIVED(" (--gateway or --dst-mac)"),
                         NOTHING_ARRIVED(" that --dst-mac names")),
                  NOTHING_ARRIVED(" that --gateway names"));
}

const char *report_silence(const json_t *received)
{
    if (!received || report_count(received, "packets") > 0)
        return NULL;
    if (report_count(received, "capture_drops") + report_count(received, "cut") > 0)
        return "nothing arrived whole: the receiver dropped or cut short what came; lower the "
               "rate, or capture whole frames";
    if (strcmp(report_text(received, "clock"), "capture") == 0)
        return "nothing arrived: the capture has no packet with a stamp; check where it was "
               "taken, and that the source's \"stamp\" is not false";
    return report_nothing_arrived();
}

struct phrase report_missing_shards(const json_t *report)
{
    struct phrase words = {""};
    size_t missing = json_array_size(json_object_get(report, "missing"));
    if (missing > 0)
        text_append(words.text, sizeof words.text, "%zu of %zu shards did not report", missing,
                    missing + json_array_size(json_object_get(report, "shards")));
    return words;
}

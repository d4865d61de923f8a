#include "report/report.h"

#include <string.h>

static const struct {
    const char *name, *meaning;
} reasons[REFUSALS] = {
    [REFUSAL_NO_CARRIER] = {"no_carrier",
                            "the link had no carrier; check the cable and the far end"},
    [REFUSAL_QUEUE_FULL] =
        {"queue_full",
         "the transmit queue was full; the link, its qdisc or the server is slower than this load"},
    [REFUSAL_TOO_BIG] = {"too_big", "they were over the MTU"},
    [REFUSAL_UNREACHABLE] = {"unreachable",
                             "the next hop did not answer, or a route or a firewall refused them"},
    [REFUSAL_NO_CONNECTION] =
        {"no_connection", "the server refused or closed the connection; check that it listens"},
    [REFUSAL_SLOW_DISK] = {"slow_disk", "the disk or the pipe could not keep up; try --snaplen"},
    [REFUSAL_OUTPUT_FAILED] = {"output_failed", "the output had failed"},
};

void report_add_totals(json_t *object, const struct totals *totals)
{
    report_set(object, "scheduled", json_integer((json_int_t)totals_scheduled(totals)));
    report_set(object, "packets", json_integer((json_int_t)totals->packets));
    report_set(object, "bytes", json_integer((json_int_t)totals->bytes));
    report_set(object, "dropped", json_integer((json_int_t)totals->dropped));
    report_set(object, "skipped", json_integer((json_int_t)totals->skipped));
    report_set(object, "impaired", json_integer((json_int_t)totals->impaired));
}

json_t *report_drops(const uint64_t refused[REFUSALS])
{
    json_t *drops = json_object();
    for (int reason = REFUSAL_NONE + 1; reason < REFUSALS; reason++)
        if (refused[reason] > 0)
            report_set(drops, reasons[reason].name, json_integer((json_int_t)refused[reason]));
    return drops;
}

const char *report_drop_name(enum refusal reason)
{
    return reasons[reason].name;
}

const char *report_drop_meaning(const char *name)
{
    for (int reason = REFUSAL_NONE + 1; reason < REFUSALS; reason++)
        if (strcmp(reasons[reason].name, name) == 0)
            return reasons[reason].meaning;
    return name;
}

bool report_missed(const json_t *report, double tolerance)
{
    size_t index;
    json_t *output;
    json_array_foreach (json_object_get(report, "outputs"), index, output) {
        if (report_number(output, "dropped") > tolerance * report_number(report, "scheduled"))
            return true;
    }
    return report_number(report, "dropped") + report_number(report, "skipped") >
           tolerance * report_number(report, "scheduled");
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
    return REPORT_NOTHING_ARRIVED;
}

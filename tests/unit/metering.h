/* Feeds a meter with packets at made-up times, and reads its report. */
#pragma once

#include "measure/meter_report.h"
#include "measure/verdict.h"
#include "report/figure.h"
#include "test.h"

/* The date of time 0. */
#define ZERO (1800000000 * SECOND)

/* `sent` and `arrival` count from ZERO, and `arrival` may be NEVER. */
static inline void deliver(struct meter *meter, struct stamp stamp, nanos arrival)
{
    uint8_t payload[STAMP_BYTES];
    stamp.sent += ZERO;
    stamp_write(payload, stamp);
    meter_add_payload(meter, payload, sizeof payload, 100, 0,
                      arrival == NEVER ? NEVER : ZERO + arrival);
}

static inline json_t *report_of(struct meter *meter, const struct meter_query *query)
{
    return stats_finish(received_rows, meter_report(meter, query));
}

static inline const json_t *item_of(const json_t *object, const char *list, size_t index)
{
    return json_array_get(figure_find(object, list), index);
}

/* The one check that these limits give: "passed", "failed", or what hid it. */
static inline const char *judged(const json_t *report, const char *limits)
{
    struct expectations expected;
    CHECK(expectations_parse(test_json("%s", limits), &expected));
    struct received_stats *received = stats_from_json(received_rows, report);
    struct verdict *verdict = verdict_create();
    verdict_add_expectations(verdict, NULL, &expected, received, received);
    const char *limit = verdict->checks.items[0].limited_by;
    const char *outcome = limit ? limit : verdict->outcome;
    stats_free(verdict_rows, verdict);
    stats_free(received_rows, received);
    return outcome;
}

/* Whether one description fits the whole trace. */
#include "study/describe/parts.h"
#include "study/stats/drift.h"
#include "study/stats/outliers.h"
#include "util/json_build.h"

static json_t *describe_trend(struct trend trend)
{
    return json_pack("{sb so so so}", "found", trend.is_found, "first", json_figure(trend.first),
                     "last", json_figure(trend.last), "p", json_figure(trend.p));
}

static json_t *describe_cycles(const struct drift *drift)
{
    json_t *list = json_array();
    for (const struct cycle *each = drift->cycles; each < drift->cycles + drift->cycle_count;
         each++)
        json_array_append_new(list, json_pack("{so so so}", "period", json_figure(each->period),
                                              "amplitude", json_figure(each->amplitude), "p",
                                              json_figure(each->p)));
    return list;
}

static json_t *describe_periods(const struct workload *workload)
{
    struct abnormal_period periods[MOST_ABNORMAL_PERIODS];
    size_t count = abnormal_periods_find(workload, periods);
    json_t *list = json_array();
    for (const struct abnormal_period *each = periods; each < periods + count; each++)
        json_array_append_new(list,
                              json_pack("{sf sf sf sf}", "from", each->from, "until", each->until,
                                        "pps", each->rate, "usual_pps", each->usual_rate));
    return list;
}

void analysis_add_stability(json_t *report, const struct workload *workload, json_t *notes)
{
    struct drift drift = drift_find(workload);
    if (!drift.is_known)
        json_add_sentence(notes, "Trends and cycles need at least %d %s.",
                          workload_has_times(workload) ? 3 * TREND_LEAST_COUNT : TREND_LEAST_COUNT,
                          workload_has_times(workload) ? "packets at different times" : "values");
    json_object_set_new(report, "trend",
                        drift.is_known ? describe_trend(drift.trend) : json_null());
    json_object_set_new(report, "cycles", describe_cycles(&drift));
    if (workload_has_times(workload))
        json_object_set_new(report, "abnormal_periods", describe_periods(workload));
}

/* What a run's limits leave unjudged, which its outcome alone would hide. */
#include <math.h>

#include "measure/verdict.h"
#include "report/figure.h"
#include "report/report.h"

/* Less than this is not worth a word. */
#define NOTABLE_LOSS 0.01

static bool limits(const json_t *report, enum metric metric)
{
    const json_t *checks = figure_find(report, "verdict.checks");
    for (size_t i = 0; i < json_array_size(checks); i++)
        if (metric_find(report_text(json_array_get(checks, i), "metric")) == metric)
            return true;
    return false;
}

static json_t *of_dead_sources(const json_t *received)
{
    const json_t *sources = json_object_get(received, "sources");
    const char *first = NULL;
    size_t dead = 0;
    for (size_t i = 0; i < json_array_size(sources); i++) {
        const json_t *source = json_array_get(sources, i);
        if (source_is_dead(report_count(source, "packets"), report_number(source, "lost")) &&
            dead++ == 0)
            first = report_text(source, "name");
    }
    if (dead == 0 || report_count(received, "packets") == 0)
        return NULL;
    return dead == 1
               ? json_sprintf("nothing of the source \"%s\" arrived", first)
               : json_sprintf("nothing of %zu sources arrived; the first is \"%s\"", dead, first);
}

static json_t *of_unstamped_sources(const json_t *received)
{
    const json_t *sources = json_object_get(received, "sources");
    uint64_t unstamped = report_count(received, "unmeasured");
    for (size_t i = 0; i < json_array_size(sources); i++)
        unstamped -= report_count(json_array_get(sources, i), "unmeasured");
    if ((int64_t)unstamped <= 0)
        return NULL;
    return json_sprintf("the limits say nothing of %s packets that have no stamp; to judge them, "
                        "remove \"stamp\": false or make them large enough for one",
                        phrase_count(unstamped).text);
}

static json_t *of_unlimited_loss(const json_t *report, const json_t *received)
{
    const json_t *outages = json_object_get(received, "outages");
    double cut_off = 0;
    if (limits(report, METRIC_LOSS) || limits(report, METRIC_RATE))
        return NULL;
    bool times_outages = limits(report, METRIC_OUTAGE);
    for (size_t i = 0; times_outages && i < json_array_size(outages); i++)
        cut_off = fmax(cut_off, report_number(json_array_get(outages, i), "duration"));
    double loss = report_number(received, "loss");
    double seconds = (double)report_count(received, "packets") / report_number(received, "pps");
    if (!(loss > NOTABLE_LOSS + 2 * cut_off / seconds))
        return NULL;
    return json_sprintf("%s of the packets were lost%s, and no limit judges that; add --max-loss",
                        figure_phrase(loss, FIGURE_FRACTION).text,
                        times_outages ? ", far more than the longest outage took (as when only "
                                        "some addresses of a range are cut off)"
                                      : "");
}

static json_t *of_unlimited_failures(const json_t *report, const char *kind)
{
    const json_t *all = json_object_get(report, kind);
    double failed = report_number(all, "failed") - fmax(figure_number(all, "failures.stopped"), 0);
    double share = failed / (failed + report_number(all, "completed"));
    if (limits(report, METRIC_FAILURES) || !(share > NOTABLE_LOSS))
        return NULL;
    return json_sprintf("%s of the %s failed, and no limit judges that; add --max-failures",
                        figure_phrase(share, FIGURE_FRACTION).text, kind);
}

json_t *report_caveats(const json_t *report)
{
    const json_t *received = json_object_get(report, "received");
    if (!json_is_true(figure_find(report, "verdict.passed")) || !report_is_judged(report))
        return NULL;
    json_t *const found[] = {of_dead_sources(received), of_unstamped_sources(received),
                             of_unlimited_loss(report, received),
                             of_unlimited_failures(report, "connections"),
                             of_unlimited_failures(report, "requests")};
    json_t *caveats = json_array();
    for (size_t i = 0; i < LENGTH(found); i++)
        if (found[i])
            json_array_append_new(caveats, found[i]);
    return caveats;
}

#include "measure/caveats.h"

#include <math.h>
#include <string.h>

#include "measure/verdict.h"
#include "util/units.h"

/* Less than this is not worth a word. */
#define NOTABLE_SHARE 0.01

/* `checks` is the set of their names. A limit on the whole run covers each source. */
static bool is_limited(const json_t *checks, const char *source, enum metric metric)
{
    json_t *own = json_sprintf("%s %s", source ? source : "", metric_kinds[metric].name);
    bool has_limit = json_object_get(checks, metric_kinds[metric].name) ||
                     json_object_get(checks, json_string_value(own));
    json_decref(own);
    return has_limit;
}

static json_t *of_dead_sources(const struct received_stats *received)
{
    const char *first = NULL;
    size_t dead = 0;
    for (size_t i = 0; i < received->sources.count; i++) {
        const struct received_stats *source = &received->sources.items[i];
        if (source_is_dead(source->packets, source->lost) && dead++ == 0)
            first = source->name;
    }
    if (!first || received->packets == 0)
        return NULL;
    return dead == 1
               ? json_sprintf("nothing of the source \"%s\" arrived", first)
               : json_sprintf("nothing of %zu sources arrived; the first is \"%s\"", dead, first);
}

static json_t *of_unstamped_sources(const struct run_stats *run)
{
    const struct received_stats *received = run->received;
    uint64_t unstamped = received->unmeasured;
    for (size_t i = 0; i < received->sources.count; i++)
        unstamped -= received->sources.items[i].unmeasured;
    /* Connections and requests count there only where no source has stamps. */
    for (int kind = 0; kind < ARRIVAL_KINDS && received->sources.count == 0; kind++)
        unstamped -= run->outcomes[kind] ? run->outcomes[kind]->attempted : 0;
    if ((int64_t)unstamped <= 0)
        return NULL;
    return json_sprintf("the limits say nothing of %s packets that have no stamp; to judge them, "
                        "remove \"stamp\": false or make them large enough for one",
                        phrase_count(unstamped).text);
}

/* Of the source that has the most of it. */
static json_t *of_unlimited_loss(const struct received_stats *received, const json_t *checks)
{
    const struct received_stats *worst = NULL;
    for (size_t i = 0; i < received->sources.count; i++) {
        const struct received_stats *source = &received->sources.items[i];
        if (!(source->loss > NOTABLE_SHARE) || (worst && worst->loss >= source->loss) ||
            is_limited(checks, source->name, METRIC_LOSS) ||
            is_limited(checks, source->name, METRIC_RATE))
            continue;
        bool times_outages = is_limited(checks, source->name, METRIC_OUTAGE);
        double cut_off = 0;
        for (size_t j = 0; times_outages && j < source->outages.count; j++)
            cut_off = fmax(cut_off, source->outages.items[j].duration);
        if (source->loss > NOTABLE_SHARE + 2 * cut_off * source->pps / (double)source->packets)
            worst = source;
    }
    if (!worst)
        return NULL;
    bool is_named = received->sources.count > 1 && worst->name;
    return json_sprintf("%.3g%% of the packets%s%s%s were lost%s, and no limit judges that; add "
                        "--max-loss",
                        100 * worst->loss, is_named ? " of \"" : "", is_named ? worst->name : "",
                        is_named ? "\"" : "",
                        is_limited(checks, worst->name, METRIC_OUTAGE)
                            ? ", far more than the longest outage took (as when only some "
                              "addresses of a range are cut off)"
                            : "");
}

/* Of the source that has the most of them. */
static json_t *of_unlimited_failures(const struct run_stats *run, const json_t *checks,
                                     enum arrival_kind kind)
{
    const char *worst = NULL;
    double most = NOTABLE_SHARE;
    for (size_t i = 0; i < run->sources.count; i++) {
        const struct source_stats *source = &run->sources.items[i];
        const struct outcome_stats *own = source->outcomes[kind];
        double failed = own ? (double)outcomes_judged_failed(own) : 0;
        double share = own ? failed / (failed + (double)own->completed) : 0;
        if (share > most && (run->verdict->passed || outcomes_are_dead(own)) &&
            !is_limited(checks, source->name, METRIC_FAILURES)) {
            most = share;
            worst = source->name;
        }
    }
    return worst ? json_sprintf("%.3g%% of the %s of \"%s\" failed, and no limit judges that; add "
                                "--max-failures",
                                100 * most, kind == ARRIVAL_CONNECTION ? "connections" : "requests",
                                worst)
                 : NULL;
}

static json_t *of_slow_client(const struct run_stats *run)
{
    if (!run->bottleneck || strcmp(run->bottleneck, BOTTLENECK_CLIENT) != 0)
        return NULL;
    return json_string("Freshet's own client thread fell behind, and the response times include "
                       "that; the server may be faster than they show");
}

json_t *caveats_find(const struct run_stats *run)
{
    if (!run->verdict)
        return NULL;
    json_t *checks = json_object();
    for (size_t i = 0; i < run->verdict->checks.count; i++) {
        const struct check *check = &run->verdict->checks.items[i];
        if (metric_find(check->metric) != METRIC_MISSED)
            json_object_set(checks, json_string_value(check->name), json_null());
    }
    bool is_judged = json_object_size(checks) > 0;
    bool has_passed = is_judged && run->verdict->passed;
    json_t *const found[] = {
        is_judged && run->received ? of_dead_sources(run->received) : NULL,
        has_passed && run->received ? of_unstamped_sources(run) : NULL,
        has_passed && run->received ? of_unlimited_loss(run->received, checks) : NULL,
        is_judged ? of_unlimited_failures(run, checks, ARRIVAL_CONNECTION) : NULL,
        is_judged ? of_unlimited_failures(run, checks, ARRIVAL_REQUEST) : NULL,
        of_slow_client(run)};
    json_decref(checks);
    json_t *caveats = NULL;
    for (size_t i = 0; i < LENGTH(found); i++)
        if (found[i])
            json_array_append_new(caveats = caveats ? caveats : json_array(), found[i]);
    return caveats;
}

void caveats_add(json_t *report, const struct run_stats *run)
{
    json_t *caveats = caveats_find(run);
    if (caveats)
        json_object_set_new(report, "warnings", caveats);
}

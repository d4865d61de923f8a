#include "lab/fleet/sum.h"

#include <assert.h>
#include <stdlib.h>

#include "measure/caveats.h"
#include "measure/outages.h"
#include "measure/run_stats.h"
#include "measure/verdict.h"
#include "report/figure.h"
#include "report/report.h"
#include "util/histogram.h"
#include "util/json_build.h"
#include "util/limits.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/text.h"

static double weighted(const json_t *a, double a_weight, const json_t *b, double b_weight,
                       const char *key)
{
    double weight = a_weight + b_weight;
    return weight > 0
               ? (report_number(a, key) * a_weight + report_number(b, key) * b_weight) / weight
               : 0;
}

static double weight_of(const json_t *object, const char *weight, const char *key)
{
    return json_is_number(json_object_get(object, key)) ? report_number(object, weight) : 0;
}

static double count_binned(const json_t *times)
{
    double total = 0;
    const char *key;
    json_t *count;
    json_object_foreach (json_object_get(times, "histogram"), key, count)
        total += json_number_value(count);
    return total;
}

static const struct {
    const char *key;
    double fraction;
} percentiles[] = {{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p999", 0.999}};

/* Once `sum` has the least and the greatest of both. */
static bool add_histograms(json_t *sum, const json_t *part)
{
    struct histogram *all = must_allocate(1, sizeof *all);
    bool valid = histogram_add_json(all, json_object_get(sum, "histogram")) &&
                 histogram_add_json(all, json_object_get(part, "histogram"));
    double min = report_number(sum, "min");
    double max = report_number(sum, "max");
    counter_set(&all->largest, (uint64_t)llround(fmin(fmax(max, 0), LIMIT_SECONDS) * 1e9));
    if (json_object_get(sum, "mean"))
        json_set_figure(sum, "mean",
                        weighted(sum, count_binned(sum), part, count_binned(part), "mean"));
    for (size_t i = 0; i < LENGTH(percentiles); i++) {
        double time = nanos_to_seconds(histogram_quantile(all, percentiles[i].fraction));
        if (json_object_get(sum, percentiles[i].key))
            json_set_figure(sum, percentiles[i].key, fmin(fmax(time, min), max));
    }
    report_set(sum, "histogram", histogram_to_json(all));
    free(all);
    return valid;
}

/* An item has a name, or else the id that its stamps carry. */
static json_t *item_key(const json_t *item)
{
    return *report_text(item, "name") ? json_sprintf("=%s", report_text(item, "name"))
                                      : json_sprintf("#%.0f", report_number(item, "id"));
}

/* False if one of the items from `first` on is no object. */
static bool enter_items(json_t *by_key, const json_t *list, size_t first)
{
    for (size_t i = first; i < json_array_size(list); i++) {
        json_t *item = json_array_get(list, i);
        if (!json_is_object(item))
            return false;
        json_t *key = item_key(item);
        json_object_set(by_key, json_string_value(key), item);
        json_decref(key);
    }
    return true;
}

/* The items by key, or NULL. An index holds on to its list, so the list's address stays its own. */
static json_t *index_of(json_t *indexes, json_t *list)
{
    char address[32];
    snprintf(address, sizeof address, "%p", (void *)list);
    json_t *by_key = json_object_get(indexes, address);
    if (by_key)
        return by_key;
    by_key = json_pack("{sO}", "list", list);
    json_object_set_new(indexes, address, by_key);
    return enter_items(by_key, list, 0) ? by_key : NULL;
}

/* NULL where they do not go together. The unit tells a count, since jq turns 1.0 into 1. */
static json_t *add_values(const struct statistic *row, const json_t *sum, const json_t *part)
{
    if (row->unit == FIGURE_COUNT || row->unit == FIGURE_BYTES) {
        json_int_t a = json_integer_value(sum), b = json_integer_value(part);
        if (!json_is_integer(sum) || !json_is_integer(part) ||
            (row->merge == MERGE_SUM && __builtin_add_overflow(a, b, &a)))
            return NULL;
        return json_integer(
            (row->merge == MERGE_MAX && b > a) || (row->merge == MERGE_MIN && b < a) ? b : a);
    }
    double a = json_number_value(sum) + json_is_true(sum);
    double b = json_number_value(part) + json_is_true(part);
    double both = row->merge == MERGE_SUM   ? a + b
                  : row->merge == MERGE_MIN ? fmin(a, b)
                                            : fmax(a, b);
    return json_is_boolean(sum)  ? json_boolean(both > 0)
           : json_is_number(sum) ? json_real(both)
                                 : NULL;
}

static void take_outages(struct outages *outages, const json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        struct outage_stats *each = stats_from_json(outage_rows, json_array_get(list, i));
        outages_add(outages, (struct outage){
                                 nanos_from_seconds(fmin(fmax(each->start, 0), LIMIT_SECONDS)),
                                 nanos_from_seconds(fmin(fmax(each->duration, 0), LIMIT_SECONDS)),
                                 .packets = 1});
        free(each);
    }
}

static json_t *join_outages(const json_t *sum, const json_t *part)
{
    struct outages both = {0};
    struct received_stats joined = {0};
    json_t *list = json_array();
    take_outages(&both, sum);
    take_outages(&both, part);
    outages_list(&both, 0, &joined);
    for (size_t i = 0; i < joined.outages.count; i++)
        json_array_append_new(list, stats_to_json(outage_rows, &joined.outages.items[i]));
    free(joined.outages.items);
    outages_free(&both);
    return list;
}

/* A shard that has none of a source has nothing to measure, and a dead one no jitter. */
static bool lacks(const json_t *part, const char *key, enum quorum quorum)
{
    const json_t *value = json_object_get(part, key);
    double traffic = report_number(part, "packets") +
                     (quorum == QUORUM_SENDERS ? report_number(part, "lost") : 0);
    return (quorum == QUORUM_ALL || traffic > 0) && (!value || json_is_null(value));
}

/* The members of the sum that need both objects as they were: means, and what one of them lacks. */
static json_t *add_beforehand(const struct statistic *rows, const json_t *sum, const json_t *part)
{
    json_t *results = json_object();
    for (const struct statistic *row = rows; row->name; row++) {
        const char *key = row->name;
        if (row->quorum != QUORUM_ANY &&
            (lacks(sum, key, row->quorum) || lacks(part, key, row->quorum)))
            report_set(results, key, json_null());
        if (row->merge == MERGE_MEAN && (json_is_number(json_object_get(sum, key)) ||
                                         json_is_number(json_object_get(part, key))))
            json_set_figure(results, key,
                            weighted(sum, weight_of(sum, row->weight, key), part,
                                     weight_of(part, row->weight, key), key));
    }
    /* A replay whose equal packets hid its times. */
    if (report_count(sum, "ambiguous") + report_count(part, "ambiguous") > 0 &&
        (lacks(sum, "jitter", QUORUM_RECEIVERS) || lacks(part, "jitter", QUORUM_RECEIVERS)))
        json_object_update_new(results, json_pack("{sn so}", "jitter", "latency",
                                                  stats_to_json(time_rows, &NO_TIMES)));
    return results;
}

static int severity(const json_t *state)
{
    return json_is_string(state) ? words_find("running stopped failed", json_string_value(state))
                                 : -1;
}

/* NOLINTBEGIN(misc-no-recursion): the tables, and the JSON parser, bound the depth */

/* These return NULL, or the key of a member that cannot be added. */
static const char *add_object(json_t *indexes, const struct statistic *rows, json_t *sum,
                              json_t *part);

static const char *add_by_name(json_t *indexes, const struct statistic *row, json_t *sum,
                               json_t *part)
{
    json_t *by_key = index_of(indexes, sum);
    const char *fault = by_key ? NULL : row->name;
    size_t known = json_array_size(sum);
    for (size_t i = 0; !fault && i < json_array_size(part); i++) {
        json_t *item = json_array_get(part, i);
        json_t *key = item_key(item);
        json_t *same = json_object_get(by_key, json_string_value(key));
        if (!json_is_object(item))
            fault = row->name;
        else if (same)
            fault = add_object(indexes, row->members, same, item);
        else
            json_array_append_new(sum, json_deep_copy(item));
        json_decref(key);
    }
    if (!fault)
        enter_items(by_key, sum, known);
    return fault;
}

static const char *add_times(json_t *indexes, const struct statistic *row, json_t *sum,
                             json_t *part)
{
    if (!json_is_number(json_object_get(part, "max"))) /* nothing arrived there */
        return NULL;
    bool is_first = !json_is_number(json_object_get(sum, "max"));
    bool has_bins = json_object_get(sum, "histogram") && json_object_get(part, "histogram");
    if (is_first)
        json_object_update_new(sum, json_deep_copy(part));
    else if (add_object(indexes, row->members, sum, part) ||
             (has_bins && !add_histograms(sum, part)))
        return row->name;
    if (!is_first &&
        !has_bins) { /* past the receiver's limit on them. Percentiles alone cannot be added */
        json_t *unknown = json_pack("{sn sn sn sn sn}", "mean", "p50", "p90", "p99", "p999");
        json_object_update_existing(sum, unknown);
        json_decref(unknown);
        json_object_del(sum, "histogram");
    }
    return NULL;
}

static const char *add_member(json_t *indexes, const struct statistic *row, json_t *sum,
                              const char *key, json_t *part)
{
    json_t *own = json_object_get(sum, key);
    if (!own || json_is_null(own))
        return json_object_set_new(sum, key, json_deep_copy(part)) == 0 ? NULL : key;
    if (json_is_null(part))
        return NULL;
    if (json_typeof(own) != json_typeof(part) && !(json_is_number(own) && json_is_number(part)) &&
        !(json_is_boolean(own) && json_is_boolean(part)))
        return key;
    switch (row->merge) {
    case MERGE_SUM:
    case MERGE_MIN:
    case MERGE_MAX:
        return json_object_set_new(sum, key, add_values(row, own, part)) == 0 ? NULL : key;
    case MERGE_SAME:
        return json_equal(own, part) ? NULL : key;
    case MERGE_STATE:
        json_object_set(sum, key, severity(part) > severity(own) ? part : own);
        break;
    case MERGE_MEMBERS:
        return json_is_object(own) ? add_object(indexes, row->members, own, part) : key;
    case MERGE_TIMES:
        return json_is_object(own) ? add_times(indexes, row, own, part) : key;
    case MERGE_BY_NAME:
        return json_is_array(own) ? add_by_name(indexes, row, own, part) : key;
    case MERGE_APPEND:
        return json_array_extend(own, part) == 0 ? NULL : key;
    case MERGE_OUTAGES:
        return json_object_set_new(sum, key, join_outages(own, part)) == 0 ? NULL : key;
    case MERGE_MEAN:
    case MERGE_FIRST:
    case MERGE_DERIVED:
    case MERGE_OMIT:
        break;
    }
    return NULL;
}

static const char *add_object(json_t *indexes, const struct statistic *rows, json_t *sum,
                              json_t *part)
{
    json_t *results = add_beforehand(rows, sum, part);
    const char *fault = NULL;
    const char *key;
    json_t *value;
    json_object_foreach (part, key, value) {
        const struct statistic *row = stats_find(rows, key);
        assert(row && row->merge); /* prune() has been through it */
        fault = fault ? fault : add_member(indexes, row, sum, key, value);
    }
    json_object_update_new(sum, results);
    if (json_object_get(sum, "loss")) {
        double lost = figure_number(sum, "lost");
        double sent = lost + report_number(sum, "packets") - report_number(sum, "duplicates");
        json_set_figure(sum, "loss", sent > 0 ? lost / sent : NAN);
    }
    return fault;
}

/* Removes what has no place in a sum. A later release may have members that this one lacks. */
static void prune(json_t *indexes, const struct statistic *rows, json_t *value)
{
    for (size_t i = 0; i < json_array_size(value); i++)
        prune(indexes, rows, json_array_get(value, i));
    const char *key;
    json_t *member;
    void *next;
    json_object_foreach_safe(value, next, key, member)
    {
        const struct statistic *row = stats_find(rows, key);
        json_t *warned = json_object_get(indexes, "warned");
        if (row && row->members)
            prune(indexes, row->members, member);
        if (!row && !json_object_get(warned, key) && json_object_set(warned, key, json_true()) == 0)
            log_warning("this version has no rule for adding \"%.60s\", so the sum leaves it out",
                        key);
        if (!row || row->merge == MERGE_OMIT)
            json_object_del(value, key);
    }
}

/* NOLINTEND(misc-no-recursion) */

const char *sum_add(json_t *indexes, json_t *sum, json_t *report)
{
    json_object_update_missing_new(indexes, json_pack("{s{}}", "warned"));
    if (!json_object_get(report, "received"))
        json_object_set(report, "without_receiver", json_object_get(report, "packets"));
    prune(indexes, run_rows, report);
    return add_object(indexes, run_rows, sum, report);
}

void sum_conclude(json_t *sum)
{
    if (!json_object_get(sum, "received"))
        json_object_del(sum, "without_receiver");
    struct run_stats *run = stats_from_json(run_rows, sum);
    json_set_figure(sum, "pps", run->elapsed > 0 ? (double)run->sent.packets / run->elapsed : 0);
    json_set_figure(sum, "bps", run->elapsed > 0 ? 8 * (double)run->sent.bytes / run->elapsed : 0);
    for (size_t i = 0; i < run->sources.count; i++) {
        const struct source_stats *source = &run->sources.items[i];
        double timed = (double)(source->sent.packets + source->sent.dropped);
        json_t *item = json_array_get(json_object_get(sum, "sources"), i);
        if (source->elapsed > 0) {
            json_set_figure(item, "pps", (double)source->sent.packets / source->elapsed);
            json_set_figure(item, "bps", 8 * (double)source->sent.bytes / source->elapsed);
        }
        if (timed > 0)
            json_set_figure(json_object_get(item, "lateness"), "mean",
                            source->lateness.total / timed);
    }
    struct verdict *parts = run->verdict;
    run->verdict = verdict_create();
    for (size_t i = 0; parts && i < parts->checks.count; i++)
        verdict_add_again(run, &parts->checks.items[i]);
    /* The hosts' times add up, so one of them must have found its own client behind. */
    if (run->bottleneck && strcmp(run->bottleneck, BOTTLENECK_CLIENT) == 0) {
        run_stats_review_clients(run);
        verdict_note_client_delays(run);
    }
    if (parts || run->received)
        report_set(sum, "verdict", stats_to_json(verdict_rows, run->verdict));
    caveats_add(sum, run);
    if (json_object_get(sum, "error"))
        report_fail(sum);
    stats_free(verdict_rows, parts);
    stats_free(run_rows, run);
}

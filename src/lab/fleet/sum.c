#include "lab/fleet/sum.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "measure/outages.h"
#include "report/report.h"
#include "report/verdict.h"
#include "util/limits.h"
#include "util/memory.h"
#include "util/text.h"

/* Other numbers are counters. These go by name, because tools such as jq turn 1.0 into 1. */
#define REAL_KEYS                                                                                  \
    "elapsed wall_time factor pps bps loss jitter jitter_max longest_outage possible_outage mean " \
    "mos slid time limit value"
#define COMMON_KEYS "seed id"
#define TIMES_KEYS "lateness latency rtt response_time"
#define DROPPED_KEYS "shard shards intervals hosts problems missing"

static const char *add_object(json_t *indexes, json_t *sum, json_t *part, const char *name);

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
    json_object_foreach (json_object_get(times, "histogram"), key, count) {
        total += json_number_value(count);
    }
    return total;
}

static bool set_percentiles(json_t *sum, const json_t *part)
{
    struct histogram *all = must_allocate(1, sizeof *all);
    bool valid = histogram_add_json(all, json_object_get(sum, "histogram")) &&
                 histogram_add_json(all, json_object_get(part, "histogram"));
    double most = fmin(fmax(report_number(sum, "max"), 0), LIMIT_SECONDS);
    counter_set(&all->largest, (uint64_t)llround(most * 1e9));
    double least = report_number(sum, "min");
    double top = report_number(sum, "max");
    report_set(sum, "p50",
               json_real(fmin(fmax(nanos_to_seconds(histogram_quantile(all, 0.5)), least), top)));
    report_set(sum, "p99",
               json_real(fmin(fmax(nanos_to_seconds(histogram_quantile(all, 0.99)), least), top)));
    report_set(sum, "histogram", histogram_to_json(all));
    free(all);
    return valid;
}

static bool add_times(json_t *sum, json_t *part)
{
    if (json_object_get(part, "total")) /* a source's lateness, whose mean comes last */
        report_set(sum, "total",
                   json_real(report_number(sum, "total") + report_number(part, "total")));
    if (!json_is_number(json_object_get(part, "max"))) /* nothing arrived there */
        return true;
    if (!json_is_number(json_object_get(sum, "max"))) {
        json_object_update_new(sum, json_deep_copy(part));
        return true;
    }
    if (json_object_get(sum, "min"))
        report_set(sum, "min",
                   json_real(fmin(report_number(sum, "min"), report_number(part, "min"))));
    report_set(sum, "max", json_real(fmax(report_number(sum, "max"), report_number(part, "max"))));
    if (!json_object_get(sum, "histogram") || !json_object_get(part, "histogram")) {
        /* Past the receiver's limit on histograms. Percentiles alone cannot be added. */
        json_object_update_new(sum, json_pack("{sn sn sn}", "mean", "p50", "p99"));
        json_object_del(sum, "histogram");
        return true;
    }
    if (json_object_get(sum, "mean"))
        report_set(sum, "mean",
                   json_real(weighted(sum, count_binned(sum), part, count_binned(part), "mean")));
    return set_percentiles(sum, part);
}

/* A row has a name, or else the id that its stamps carry. */
static json_t *row_key(const json_t *row)
{
    return *report_text(row, "name") ? json_sprintf("=%s", report_text(row, "name"))
                                     : json_sprintf("#%.0f", report_number(row, "id"));
}

/* False if one of the rows from `first` on is no object. */
static bool enter_rows(json_t *by_key, const json_t *rows, size_t first)
{
    for (size_t i = first; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        if (!json_is_object(row))
            return false;
        json_t *key = row_key(row);
        json_object_set(by_key, json_string_value(key), row);
        json_decref(key);
    }
    return true;
}

/* The rows by key, or NULL. An index holds on to its list, so the list's address stays its own. */
static json_t *index_of(json_t *indexes, json_t *rows)
{
    char address[32];
    snprintf(address, sizeof address, "%p", (void *)rows);
    json_t *by_key = json_object_get(indexes, address);
    if (by_key)
        return by_key;
    by_key = json_pack("{sO}", "list", rows);
    json_object_set_new(indexes, address, by_key);
    return enter_rows(by_key, rows, 0) ? by_key : NULL;
}

/* NOLINTBEGIN(misc-no-recursion): the JSON parser bounds the depth */

static const char *add_rows(json_t *indexes, json_t *sum, json_t *part, const char *name)
{
    json_t *by_key = index_of(indexes, sum);
    const char *fault = by_key ? NULL : name;
    size_t known = json_array_size(sum);
    for (size_t i = 0; !fault && i < json_array_size(part); i++) {
        json_t *row = json_array_get(part, i);
        json_t *key = row_key(row);
        json_t *same = json_object_get(by_key, json_string_value(key));
        if (!json_is_object(row))
            fault = name;
        else if (same)
            fault = add_object(indexes, same, row, name);
        else
            json_array_append_new(sum, json_deep_copy(row));
        json_decref(key);
    }
    if (!fault)
        enter_rows(by_key, sum, known);
    return fault;
}

static bool add_whole(json_t *sum, json_int_t part, const char *key, const char *parent)
{
    json_int_t total = json_integer_value(sum);
    bool is_copies = strcmp(key, "count") == 0 && strcmp(parent, "sources") == 0;
    if (is_copies || words_find(COMMON_KEYS, key) >= 0)
        return total == part;
    if (strcmp(key, "longest") == 0)
        total = part > total ? part : total;
    else if (__builtin_add_overflow(total, part, &total))
        return false;
    return json_integer_set(sum, total) == 0;
}

static double add_real(double sum, double part, const char *key)
{
    return words_find("time pps bps", key) >= 0 ? sum + part
           : strcmp(key, "mos") == 0            ? fmin(sum, part)
                                                : fmax(sum, part);
}

static json_t *join_outages(const json_t *sum, const json_t *part)
{
    struct outages both = {0};
    outages_add_json(&both, sum);
    outages_add_json(&both, part);
    json_t *list = outages_to_json(&both, 0);
    outages_free(&both);
    return list;
}

/* A shard that has none of a source has nothing to measure, and a dead one no jitter. */
static bool lacks(const json_t *part, const char *key)
{
    const json_t *value = json_object_get(part, key);
    double traffic = report_number(part, "packets") +
                     (strncmp(key, "jitter", 6) ? report_number(part, "lost") : 0);
    return traffic > 0 && (!value || json_is_null(value));
}

/* The members of two objects that their sum cannot have, each as null. */
static json_t *find_unknown(const json_t *sum, const json_t *part, const char *name)
{
    static const char *const of_reception[] = {
        "pps", "bps", "jitter_max", "outages", "longest_outage", "possible_outage"};
    json_t *unknown = json_object();
    bool is_reception = json_object_get(sum, "flow_count") != NULL;
    for (size_t i = 0; is_reception && i < LENGTH(of_reception); i++)
        if (lacks(sum, of_reception[i]) || lacks(part, of_reception[i]))
            report_set(unknown, of_reception[i], json_null());
    /* A replay whose equal packets hid them. */
    if (is_reception && (lacks(sum, "lost") || lacks(part, "lost")))
        report_set(unknown, "lost", json_null());
    if (is_reception && (lacks(sum, "jitter") || lacks(part, "jitter")) &&
        report_count(sum, "ambiguous") + report_count(part, "ambiguous") > 0)
        json_object_update_new(unknown, json_pack("{sn s{sn sn sn sn sn}}", "jitter", "latency",
                                                  "min", "mean", "p50", "p99", "max"));
    if (strcmp(name, "ports") == 0 && (json_is_null(json_object_get(sum, "drops")) ||
                                       json_is_null(json_object_get(part, "drops"))))
        report_set(unknown, "drops", json_null());
    return unknown;
}

static int severity(const json_t *state)
{
    return words_find("running stopped failed", json_string_value(state));
}

static const char *add_member(json_t *indexes, json_t *sum, const char *key, json_t *part,
                              const char *parent)
{
    json_t *own = json_object_get(sum, key);
    if (!own || json_is_null(own))
        report_set(sum, key, json_deep_copy(part));
    else if (json_is_boolean(own) && json_is_boolean(part))
        report_set(sum, key,
                   json_boolean(strcmp(key, "carrier") == 0
                                    ? json_is_true(own) && json_is_true(part)
                                    : json_is_true(own) || json_is_true(part)));
    else if (json_is_number(own) && json_is_number(part) && words_find(REAL_KEYS, key) >= 0)
        report_set(sum, key,
                   json_real(add_real(json_number_value(own), json_number_value(part), key)));
    else if (json_typeof(own) != json_typeof(part))
        return json_is_null(part) ? NULL : key;
    else if (json_is_object(own) && words_find(TIMES_KEYS, key) >= 0)
        return add_times(own, part) ? NULL : key;
    else if (json_is_object(own))
        return add_object(indexes, own, part, key);
    else if (json_is_array(own) && strcmp(key, "flows") == 0)
        json_array_extend(own, part);
    else if (json_is_array(own) && strcmp(key, "outages") == 0)
        report_set(sum, key, join_outages(own, part));
    else if (json_is_array(own))
        return add_rows(indexes, own, part, key);
    else if (json_is_integer(own))
        return add_whole(own, json_integer_value(part), key, parent) ? NULL : key;
    else if (strcmp(key, "state") == 0 && severity(part) > severity(own))
        json_string_set(own, json_string_value(part));
    return NULL;
}

static const char *add_object(json_t *indexes, json_t *sum, json_t *part, const char *name)
{
    bool is_bursts = strcmp(name, "loss_bursts") == 0;
    const char *average = is_bursts ? "mean" : "jitter";
    const char *weight = is_bursts ? "count" : "flow_count";
    double mean = weighted(sum, weight_of(sum, weight, average), part,
                           weight_of(part, weight, average), average);
    json_t *unknown = find_unknown(sum, part, name);
    const char *fault = NULL;
    const char *key;
    json_t *value;
    json_object_foreach (part, key, value) {
        if (!fault && words_find(DROPPED_KEYS, key) < 0)
            fault = add_member(indexes, sum, key, value, name);
    }
    json_object_update_new(sum, unknown);
    if (json_is_number(json_object_get(sum, average)))
        report_set(sum, average, json_real(mean));
    double lost = report_number(sum, "lost");
    double sent = lost + report_number(sum, "packets") - report_number(sum, "duplicates");
    if (json_object_get(sum, "loss"))
        report_set(sum, "loss",
                   sent > 0 && !json_is_null(json_object_get(sum, "lost")) ? json_real(lost / sent)
                                                                           : json_null());
    return fault;
}

/* NOLINTEND(misc-no-recursion) */

const char *sum_add(json_t *indexes, json_t *sum, json_t *report)
{
    if (!json_object_get(report, "received"))
        json_object_set(report, "without_receiver", json_object_get(report, "packets"));
    const char *fault = add_object(indexes, sum, report, "");
    json_object_del(json_object_get(sum, "received"), "intervals");
    return fault;
}

/* What a check on this source, or on the whole run, measures. NULL where only replies came. */
static const json_t *find_received(const json_t *sum, const char *subject)
{
    const json_t *received = json_object_get(sum, "received");
    size_t index;
    json_t *row;
    json_array_foreach (json_object_get(received, "sources"), index, row) {
        if (subject && strcmp(report_text(row, "name"), subject) == 0)
            return row;
    }
    return subject ? NULL : received;
}

static void judge_again(const json_t *sum, const json_t *check, json_t *verdict)
{
    const char *metric = report_text(check, "metric");
    double limit = report_number(check, "limit");
    char *name = must_copy_text(report_text(check, "name"));
    char *space = strrchr(name, ' ');
    if (space)
        *space = '\0';
    const char *subject = space ? name : NULL;
    struct expectations limits = verdict_limit_of(check);
    json_t *replies =
        subject || json_object_get(sum, "received") ? NULL : verdict_replies_as_received(sum);
    if (strcmp(metric, "missed") == 0)
        verdict_add_missed(verdict, limit, sum);
    else if (report_count(sum, "without_receiver") > 0)
        verdict_add_expectations(verdict, subject, &limits, NULL, NULL);
    else
        verdict_add_expectations(verdict, subject, &limits,
                                 replies ? replies : find_received(sum, subject),
                                 json_object_get(sum, "received"));
    json_decref(replies);
    free(name);
}

void sum_conclude(json_t *sum)
{
    double seconds = report_number(sum, "elapsed");
    report_set(sum, "pps", json_real(seconds > 0 ? report_number(sum, "packets") / seconds : 0));
    report_set(sum, "bps", json_real(seconds > 0 ? 8 * report_number(sum, "bytes") / seconds : 0));
    size_t index;
    json_t *source;
    json_array_foreach (json_object_get(sum, "sources"), index, source) {
        json_t *lateness = json_object_get(source, "lateness");
        double count = report_number(source, "packets") + report_number(source, "dropped");
        if (json_is_object(lateness) && count > 0)
            report_set(lateness, "mean", json_real(report_number(lateness, "total") / count));
    }
    if (!json_object_get(sum, "received"))
        json_object_del(sum, "without_receiver");
    const json_t *checks = json_object_get(json_object_get(sum, "verdict"), "checks");
    if (!checks && !json_object_get(sum, "received"))
        return;
    json_t *verdict = verdict_create();
    for (size_t i = 0; i < json_array_size(checks); i++)
        judge_again(sum, json_array_get(checks, i), verdict);
    if (json_object_get(sum, "error"))
        verdict_fail(verdict);
    report_set(sum, "verdict", verdict);
}

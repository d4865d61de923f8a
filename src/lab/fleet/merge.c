#include "lab/fleet/merge.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "config/json_scan.h"
#include "lab/fleet/sum.h"
#include "report/report.h"
#include "runtime/shard.h"
#include "util/histogram.h"
#include "util/text.h"

#define AGAIN "give what `freshet run --shard I/N --json` printed"

/* NOLINTNEXTLINE(misc-no-recursion): the JSON parser bounds the depth */
static bool is_valid(json_t *value)
{
    bool valid = json_is_string(value) ? text_is_printable(json_string_value(value))
                                       : json_integer_value(value) >= 0;
    const char *key;
    json_t *member;
    json_object_foreach (value, key, member) {
        valid = valid && text_is_printable(key) && is_valid(member);
    }
    for (size_t i = 0; valid && i < json_array_size(value); i++)
        valid = is_valid(json_array_get(value, i));
    json_t *bins = json_object_get(value, "histogram");
    struct histogram *scratch = bins ? must_allocate(1, sizeof *scratch) : NULL;
    valid = valid && (!bins || histogram_add_json(scratch, bins));
    free(scratch);
    return valid;
}

static bool adds_up(const json_t *report)
{
    const json_t *sources = json_object_get(report, "sources");
    uint64_t packets = 0;
    for (size_t i = 0; i < json_array_size(sources); i++)
        packets += report_count(json_array_get(sources, i), "packets");
    return packets == report_count(report, "packets") &&
           report_count(report, "scheduled") == packets + report_count(report, "dropped") +
                                                    report_count(report, "skipped") +
                                                    report_count(report, "impaired");
}

static bool check_form(json_t *report, struct error *error)
{
    json_error_t failure;
    if (json_unpack_ex(report, &failure, JSON_VALIDATE_ONLY,
                       "{sI sF sI sI sI sI sI sI s{sF} s[] s[]}", "seed", "elapsed", "scheduled",
                       "packets", "bytes", "dropped", "skipped", "impaired", "lateness", "max",
                       "sources", "outputs") < 0)
        return fail_input(error, "is damaged, or is no run's report (%s); " AGAIN, failure.text);
    if (!is_valid(report))
        return fail_input(error, "is damaged: it has a negative count, a control character or a "
                                 "broken histogram; " AGAIN);
    if (!adds_up(report))
        return fail_input(error, "is damaged: its counters do not add up; " AGAIN);
    if (!json_object_get(json_object_get(report, "lateness"), "histogram"))
        return fail_input(
            error,
            "has no histograms, and percentiles cannot be added; run with --shard or --histograms");
    return true;
}

static bool has_same_sources(const json_t *report, const json_t *other)
{
    const json_t *own = json_object_get(report, "sources");
    const json_t *others = json_object_get(other, "sources");
    for (size_t i = 0; i < json_array_size(own); i++)
        if (!json_equal(json_object_get(json_array_get(own, i), "name"),
                        json_object_get(json_array_get(others, i), "name")))
            return false;
    return json_array_size(own) == json_array_size(others);
}

static bool check_same_run(const struct merge *merge, const json_t *report, bool is_shard,
                           struct error *error)
{
    if (report_count(report, "seed") != report_count(merge->sum, "seed"))
        return fail_input(
            error, "is from another seed: %" PRIu64 ", where %s has %" PRIu64 "; leave it out",
            report_count(report, "seed"), merge->first_name, report_count(merge->sum, "seed"));
    if (is_shard != (json_array_size(merge->shards) > 0))
        return fail_input(error, "only one of it and %s is a shard; leave one out",
                          merge->first_name);
    if (is_shard && !has_same_sources(report, merge->sum))
        return fail_input(error, "has other sources than %s; leave it out", merge->first_name);
    return true;
}

static bool claim(struct merge *merge, const char *key, const char *name, struct error *error)
{
    if (json_object_get(merge->origins, key))
        return fail_input(error, "repeats %s; give each report once",
                          report_text(merge->origins, key));
    report_set(merge->origins, key, json_string_nocheck(name));
    return true;
}

static bool add_shard(struct merge *merge, json_t *shard, const char *name, struct error *error)
{
    uint64_t index = report_count(shard, "index");
    uint64_t count = report_count(shard, "count");
    if (!json_is_integer(json_object_get(shard, "index")) || index >= count || count > LIMIT_SHARDS)
        return fail_input(error, "is damaged: its shard is not I of N; " AGAIN);
    for (uint64_t i = json_array_size(merge->shards) ? count : 0; i < count; i++)
        json_array_append_new(merge->shards, json_null());
    if (count != json_array_size(merge->shards))
        return fail_input(error, "is one of %" PRIu64 " shards, but %s is one of %zu; leave it out",
                          count, merge->first_name, json_array_size(merge->shards));
    char key[24];
    snprintf(key, sizeof key, "%" PRIu64, index);
    return claim(merge, key, name, error) && json_array_set(merge->shards, index, shard) == 0;
}

static bool add_origin(struct merge *merge, json_t *report, const char *name, struct error *error)
{
    /* A report that is itself a sum has a list of shards. */
    json_t *shard = json_object_get(report, "shard");
    json_t *shards =
        shard ? json_pack("[O]", shard) : json_incref(json_object_get(report, "shards"));
    bool is_shard = json_array_size(shards) > 0;
    bool valid =
        json_object_size(merge->sum) == 0 || check_same_run(merge, report, is_shard, error);
    for (size_t i = 0; valid && i < json_array_size(shards); i++)
        valid = add_shard(merge, json_array_get(shards, i), name, error);
    json_decref(shards);
    if (valid && !is_shard) {
        char *whole = json_dumps(report, JSON_COMPACT | JSON_SORT_KEYS);
        valid = claim(merge, whole, name, error);
        free(whole);
    }
    return valid;
}

bool merge_add(struct merge *merge, const char *name, const char *text, struct error *error)
{
    if (!merge->sum)
        *merge = (struct merge){json_object(), json_array(), json_object(), json_object(), name};
    if (!json_scan_fits(text, strlen(text), error)) {
        error_prefix(error, "%s", name);
        return false;
    }
    json_error_t failure;
    json_t *report = json_loads(text, JSON_REJECT_DUPLICATES, &failure);
    bool valid = report ? check_form(report, error) && add_origin(merge, report, name, error)
                        : fail_input(error, "is damaged at line %d (%s); " AGAIN, failure.line,
                                     failure.text);
    const char *fault = valid ? sum_add(merge->indexes, merge->sum, report) : NULL;
    if (fault)
        valid = fail_input(
            error,
            "its \"%.60s\" does not go with that of %s; it is damaged, or from another scenario",
            fault, merge->first_name);
    json_decref(report);
    if (!valid)
        error_prefix(error, "%s", name);
    return valid;
}

json_t *merge_finish(struct merge *merge)
{
    json_t *sum = merge->sum ? merge->sum : json_object();
    json_t *shards = json_array();
    json_t *missing = json_array();
    for (size_t i = 0; i < json_array_size(merge->shards); i++) {
        json_t *shard = json_array_get(merge->shards, i);
        if (json_is_null(shard))
            json_array_append_new(missing, json_integer((json_int_t)i));
        else
            json_array_append(shards, shard);
    }
    sum_conclude(sum);
    report_set(sum, "shards", shards);
    report_set(sum, "missing", missing);
    json_decref(merge->shards);
    json_decref(merge->origins);
    json_decref(merge->indexes);
    *merge = (struct merge){0};
    return sum;
}

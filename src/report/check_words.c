#include "report/check_words.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "measure/verdict.h"
#include "report/figure.h"
#include "report/report.h"
#include "util/text.h"

struct check_words check_words_of(const json_t *check)
{
    const struct metric_kind *metric = &metric_kinds[metric_find(report_text(check, "metric"))];
    struct check_words words = {.name = report_text(check, "name"),
                                .metric = report_text(check, "metric"),
                                .bound = metric->is_lower_limit ? "at least" : "at most",
                                .passed = json_is_true(json_object_get(check, "passed"))};
    enum figure figure = metric->unit;
    if (strncmp(report_text(check, "unit"), "bps", 3) == 0)
        figure = FIGURE_BPS;
    double value = figure_number(check, "value");
    words.limit = figure_phrase(report_number(check, "limit"), figure);
    words.value = isnan(value) ? (struct phrase){"not measured"} : figure_phrase(value, figure);
    const char *limited_by = report_text(check, "limited_by");
    if (isnan(value) && strcmp(limited_by, "receiver") == 0)
        words.value = (struct phrase){"hidden by the receiver's own drops"};
    else if (isnan(value) && strcmp(limited_by, "link") == 0)
        words.value = (struct phrase){"unknown while the link was down"};
    else if (*limited_by)
        snprintf(words.cause.text, sizeof words.cause.text, " (limited by %s)", limited_by);
    return words;
}

size_t checks_failed(const json_t *checks)
{
    size_t failed = 0;
    for (size_t i = 0; i < json_array_size(checks); i++)
        failed += !json_is_true(json_object_get(json_array_get(checks, i), "passed"));
    return failed;
}

struct phrase missing_shards_words(const json_t *report)
{
    struct phrase words = {""};
    size_t missing = json_array_size(json_object_get(report, "missing"));
    if (missing > 0)
        text_append(words.text, sizeof words.text, "%zu of %zu shards did not report", missing,
                    missing + json_array_size(json_object_get(report, "shards")));
    return words;
}

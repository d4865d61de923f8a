/* A report's verdict, for a terminal, at the top of a page, and as JUnit XML. */
#include <math.h>
#include <string.h>

#include "measure/verdict.h"
#include "report/markup.h"
#include "report/page.h"
#include "report/report.h"
#include "report/template.h"

#define UNJUDGED_WORDS "no limit was set on what arrives"

struct check_words {
    const char *name, *metric;
    const char *bound; /* "at most" or "at least" */
    struct phrase limit, value;
    struct phrase cause; /* empty, or " (limited by ...)" where it is not the device */
    bool passed;
};

static struct check_words check_words_of(const json_t *check)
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
    else if (isnan(value) && strcmp(limited_by, "generator") == 0)
        words.value = (struct phrase){"hidden by the tester's own failures"};
    else if (*limited_by)
        snprintf(words.cause.text, sizeof words.cause.text, " (limited by %s)", limited_by);
    return words;
}

static size_t checks_failed(const json_t *checks)
{
    size_t failed = 0;
    for (size_t i = 0; i < json_array_size(checks); i++)
        failed += !json_is_true(json_object_get(json_array_get(checks, i), "passed"));
    return failed;
}

void report_print_verdict(const json_t *report, FILE *out)
{
    const json_t *verdict = json_object_get(report, "verdict");
    size_t index;
    json_t *check;
    json_array_foreach (json_object_get(verdict, "checks"), index, check) {
        struct check_words words = check_words_of(check);
        fputs(index ? "" : "\n", out);
        template_print(out, check, words.passed ? "PASS  {name}" : "FAIL  {name}");
        fprintf(out, " is %s, and must be %s %s%s\n", words.value.text, words.bound,
                words.limit.text, words.cause.text);
    }
    const char *outcome = report_text(verdict, "outcome");
    if (*outcome)
        fprintf(out, "\nOutcome   %s%s\n", outcome,
                strcmp(outcome, "unjudged") == 0 ? ": " UNJUDGED_WORDS : "");
}

static const struct page_field check_fields[] = {
    {"Result", "passed", FIGURE_OUTCOME},
    {"Check", "name", FIGURE_TEXT},
    {"Measured", "value", FIGURE_NUMBER},
    {"Limit", "limit", FIGURE_NUMBER},
    {0},
};

static void write_checks(const json_t *checks, FILE *out)
{
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(checks); i++) {
        struct check_words check = check_words_of(json_array_get(checks, i));
        json_array_append_new(rows, json_pack("{sb si ss ss+ ss++}", "passed", check.passed,
                                              "failures", !check.passed, "name", check.name,
                                              "value", check.value.text, check.cause.text, "limit",
                                              check.bound, " ", check.limit.text));
    }
    page_table_of_worst("Checks", rows, check_fields, "failures", out);
    json_decref(rows);
}

static void write_verdict(const json_t *report, FILE *out)
{
    const json_t *verdict = figure_find(report, "verdict");
    const json_t *checks = figure_find(verdict, "checks");
    bool passed = json_is_true(figure_find(verdict, "passed"));
    size_t count = json_array_size(checks);
    if (*report_text(report, "error")) {
        fputs("<p class=\"verdict fail\">Failed: ", out);
        markup_text(report_text(report, "error"), out);
        fputs("</p>\n", out);
    } else if (passed && !report_is_judged(report)) {
        fputs("<p class=\"verdict unjudged\">Unjudged: " UNJUDGED_WORDS "</p>\n", out);
    } else if (verdict) {
        fprintf(out, "<p class=\"verdict %s\">%s: %s of %s %s %s</p>\n", passed ? "pass" : "fail",
                passed ? "Passed" : "Failed",
                phrase_count(passed ? count : checks_failed(checks)).text, phrase_count(count).text,
                count == 1 ? "limit" : "limits", passed ? "held" : "missed");
    }
    write_checks(checks, out);
}

void report_write_html(const json_t *report, const char *title, report_printer *write_body,
                       FILE *out)
{
    page_begin(title, out);
    write_verdict(report, out);
    if (*report_missing_shards(report).text)
        page_note(report_missing_shards(report).text, out);
    const json_t *warnings = json_object_get(report, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        page_note(json_string_value(json_array_get(warnings, i)), out);
    bool has_only_error = json_object_get(report, "error") && json_object_size(report) == 2;
    if (!has_only_error)
        write_body(report, out);
    page_end(out);
}

static void write_case(const struct check_words *check, const char *command, FILE *out)
{
    fprintf(out, "    <testcase classname=\"freshet.%s\" name=\"", command);
    markup_text(check->name, out);
    fputs("\">\n", out);
    fputs(check->passed ? "      <system-out>" : "      <failure message=\"", out);
    markup_text(check->metric, out);
    fprintf(out, " was %s", check->value.text);
    markup_text(check->cause.text, out);
    fprintf(out, "; it must be %s %s", check->bound, check->limit.text);
    fputs(check->passed ? "</system-out>\n" : "\"/>\n", out);
    fputs("    </testcase>\n", out);
}

/* For what no check can say. `kind` is error or skipped. */
static void write_remark(const char *name, const char *kind, const char *message,
                         const char *command, FILE *out)
{
    fprintf(out, "    <testcase classname=\"freshet.%s\" name=\"%s\">\n      <%s message=\"",
            command, name, kind);
    markup_text(message, out);
    fputs("\"/>\n    </testcase>\n", out);
}

void report_write_junit(const json_t *report, const char *command, FILE *out)
{
    const json_t *checks = figure_find(report, "verdict.checks");
    const char *error = json_string_value(json_object_get(report, "error"));
    /* Or a CI server would show a pass, or take a file without cases for a broken job. */
    bool is_unjudged = !error && !report_is_judged(report);
    struct phrase missing = report_missing_shards(report);
    const json_t *warnings = json_object_get(report, "warnings");
    int skipped = is_unjudged + (*missing.text != '\0') + (int)json_array_size(warnings);
    fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n", out);
    fprintf(out,
            "  <testsuite name=\"freshet %s\" tests=\"%zu\" failures=\"%zu\" errors=\"%d\" "
            "skipped=\"%d\" time=\"%.3f\">\n",
            command, json_array_size(checks) + (error != NULL) + (size_t)skipped,
            checks_failed(checks), error != NULL, skipped, report_number(report, "elapsed"));
    for (size_t i = 0; i < json_array_size(checks); i++) {
        struct check_words check = check_words_of(json_array_get(checks, i));
        write_case(&check, command, out);
    }
    if (error)
        write_remark("completed", "error", error, command, out);
    if (*missing.text)
        write_remark("shards", "skipped", missing.text, command, out);
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        char name[32];
        snprintf(name, sizeof name, "warning %zu", i + 1);
        write_remark(name, "skipped", json_string_value(json_array_get(warnings, i)), command, out);
    }
    if (is_unjudged)
        write_remark("limits", "skipped",
                     strcmp(command, "rfc2544") == 0
                         ? "unjudged: nothing was judged; give a limit with --expect SIZE:RATE"
                         : "unjudged: nothing was judged; give a limit with --max-loss, "
                           "--max-latency, --max-outage, --min-rate or --max-failures",
                     command, out);
    fputs("  </testsuite>\n</testsuites>\n", out);
}

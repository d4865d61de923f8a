/* A report's verdict, for a terminal, at the top of a page, and as JUnit XML. */
#include <string.h>

#include "report/checks.h"
#include "report/cover.h"
#include "report/markup.h"
#include "report/page.h"
#include "report/report.h"
#include "report/template.h"

#define UNJUDGED_WORDS "no limit was set on what arrives"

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
        fputs(words.passed ? "PASS  " : "FAIL  ", out);
        template_print(out, check, *words.sentence ? "" : "{name}");
        if (*words.sentence)
            fprintf(out, "%s\n", words.sentence);
        else
            fprintf(out, " %s %s, and must be %s %s%s\n",
                    words.metric == METRIC_FAILURES ? "are" : "is", words.value.text, words.bound,
                    words.limit.text, words.cause.text);
    }
    const char *outcome = report_text(verdict, "outcome");
    if (*outcome)
        fprintf(out, "\nOutcome   %s%s\n", outcome,
                strcmp(outcome, "unjudged") == 0 ? ": " UNJUDGED_WORDS : "");
    json_t *warning;
    json_array_foreach (json_object_get(report, "warnings"), index, warning) {
        json_t *row = json_pack("{sO}", "text", warning);
        template_print(out, row, "Warning   {text}\n");
        json_decref(row);
    }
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
                                              "failures", !check.passed, "name",
                                              *check.label ? check.label : check.name, "value",
                                              check.value.text, check.cause.text, "limit",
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
}

void report_write_html(const json_t *report, const struct cover *cover, report_printer *write_lead,
                       report_printer *write_body, FILE *out)
{
    cover_begin_page(cover, out);
    write_verdict(report, out);
    if (*report_missing_shards(report).text)
        page_note(report_missing_shards(report).text, out);
    const json_t *warnings = json_object_get(report, "warnings");
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        fputs("<p class=\"warning\"><b>Warning:</b> ", out);
        markup_text(json_string_value(json_array_get(warnings, i)), out);
        fputs("</p>\n", out);
    }
    bool has_only_error = json_object_get(report, "error") && json_object_size(report) == 2;
    if (write_lead)
        write_lead(report, out);
    write_checks(figure_find(report, "verdict.checks"), out);
    if (!has_only_error)
        write_body(report, out);
    cover_write_method(cover, out);
    page_end(out);
}

static void write_case(const struct check_words *check, const char *command, FILE *out)
{
    fprintf(out, "    <testcase classname=\"freshet.%s\" name=\"", command);
    markup_text(check->name, out);
    fputs("\">\n", out);
    fputs(check->passed ? "      <system-out>" : "      <failure message=\"", out);
    if (*check->sentence) {
        markup_text(check->sentence, out);
    } else {
        fprintf(out, "%s was %s", metric_kinds[check->metric].name, check->value.text);
        markup_text(check->cause.text, out);
        fprintf(out, "; it must be %s %s", check->bound, check->limit.text);
    }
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

void report_write_junit(const json_t *report, const struct cover *cover, FILE *out)
{
    const char *command = cover->command;
    const json_t *checks = figure_find(report, "verdict.checks");
    const char *error = json_string_value(json_object_get(report, "error"));
    /* Or a CI server would show a pass, or take a file without cases for a broken job. */
    bool is_unjudged = !error && !report_is_judged(report);
    struct phrase missing = report_missing_shards(report);
    const json_t *warnings = json_object_get(report, "warnings");
    int skipped = is_unjudged + (*missing.text != '\0') + (int)json_array_size(warnings);
    fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n", out);
    fputs("  <testsuite ", out);
    cover_write_attributes(cover, out);
    fprintf(out,
            " tests=\"%zu\" failures=\"%zu\" errors=\"%d\" "
            "skipped=\"%d\" time=\"%.3f\">\n",
            json_array_size(checks) + (error != NULL) + (size_t)skipped, checks_failed(checks),
            error != NULL, skipped, report_number(report, "elapsed"));
    cover_write_properties(cover, out);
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
                     : strcmp(command, "firewall") == 0
                         ? "unjudged: nothing was judged; give a limit with --expect TEST:VALUE"
                         : "unjudged: nothing was judged; give a limit with --max-loss, "
                           "--max-latency, --max-outage, --min-rate or --max-failures",
                     command, out);
    fputs("  </testsuite>\n</testsuites>\n", out);
}

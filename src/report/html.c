#include "report/html.h"

#include "report/check_words.h"
#include "report/markup.h"
#include "report/page.h"
#include "report/report.h"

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
        write_checks(checks, out);
        return;
    }
    if (!verdict)
        return;
    if (passed && !report_is_judged(report)) {
        fputs("<p class=\"verdict unjudged\">Unjudged: " UNJUDGED_WORDS "</p>\n", out);
        write_checks(checks, out);
        return;
    }
    fprintf(out, "<p class=\"verdict %s\">%s: %s of %s %s %s</p>\n", passed ? "pass" : "fail",
            passed ? "Passed" : "Failed", phrase_count(passed ? count : checks_failed(checks)).text,
            phrase_count(count).text, count == 1 ? "limit" : "limits", passed ? "held" : "missed");
    write_checks(checks, out);
}

void report_write_html(const json_t *report, const char *title, html_body *write_body, FILE *out)
{
    page_begin(title, out);
    write_verdict(report, out);
    if (*missing_shards_words(report).text)
        page_note(missing_shards_words(report).text, out);
    bool has_only_error = json_object_get(report, "error") && json_object_size(report) == 2;
    if (!has_only_error)
        write_body(report, out);
    page_end(out);
}

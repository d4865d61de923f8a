#include "report/junit.h"

#include <string.h>

#include "report/check_words.h"
#include "report/figure.h"
#include "report/markup.h"
#include "report/report.h"

static void write_finding(const struct check_words *check, FILE *out)
{
    markup_text(check->metric, out);
    fprintf(out, " was %s", check->value.text);
    markup_text(check->cause.text, out);
    fprintf(out, "; it must be %s %s", check->bound, check->limit.text);
}

static void write_case(const struct check_words *check, const char *command, FILE *out)
{
    fprintf(out, "    <testcase classname=\"freshet.%s\" name=\"", command);
    markup_text(check->name, out);
    fputs("\">\n", out);
    fputs(check->passed ? "      <system-out>" : "      <failure message=\"", out);
    write_finding(check, out);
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
    struct phrase missing = missing_shards_words(report);
    int skipped = is_unjudged + (*missing.text != '\0');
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
    if (is_unjudged)
        write_remark("limits", "skipped",
                     strcmp(command, "rfc2544") == 0
                         ? "unjudged: nothing was judged; give a limit with --expect SIZE:RATE"
                         : "unjudged: nothing was judged; give a limit with " LIMIT_FLAGS,
                     command, out);
    fputs("  </testsuite>\n</testsuites>\n", out);
}

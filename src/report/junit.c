#include "report/junit.h"

#include "report/check_words.h"
#include "report/figure.h"
#include "report/markup.h"
#include "report/report.h"

static void write_finding(const struct check_words *check, FILE *out)
{
    markup_text(check->metric, out);
    fprintf(out, " was %s; it must be %s %s", check->value.text, check->bound, check->limit.text);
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

void report_write_junit(const json_t *report, const char *command, FILE *out)
{
    const json_t *checks = figure_find(report, "verdict.checks");
    fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n", out);
    fprintf(out,
            "  <testsuite name=\"freshet %s\" tests=\"%zu\" failures=\"%zu\" errors=\"0\" "
            "time=\"%.3f\">\n",
            command, json_array_size(checks), checks_failed(checks),
            report_number(report, "elapsed"));
    for (size_t i = 0; i < json_array_size(checks); i++) {
        struct check_words check = check_words_of(json_array_get(checks, i));
        write_case(&check, command, out);
    }
    fputs("  </testsuite>\n</testsuites>\n", out);
}

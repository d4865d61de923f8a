#include "cmd/freshet/commands.h"

#include <string.h>

#include "cmd/freshet/report_files.h"
#include "measure/verdict.h"
#include "report/figure.h"
#include "util/json_build.h"
#include "util/log.h"

const struct flag report_flags[] = {
    {"json", 0, NULL, "print the report as one JSON object"},
    {0},
};

void command_print(const struct command_line *line, json_t *report, report_printer *print_text,
                   FILE *out)
{
    (flags_has(line, "json") ? report_print_json : print_text)(report, out);
    json_decref(report);
}

static void warn_of_silence(const char *command, const json_t *report)
{
    bool is_recv = strcmp(command, "recv") == 0;
    const json_t *received = is_recv ? report : json_object_get(report, "received");
    if (report_silence(received) && (is_recv || report_count(received, "lost") > 0))
        log_warning("%s", report_silence(received));
}

int command_conclude(const struct command_line *line, const char *command, json_t *report,
                     report_printer *print_text, FILE *out)
{
    /* Standard error may be about to hold the JSON, which must stay one object. */
    if (out != stderr) {
        report_log_warnings(report);
        warn_of_silence(command, report);
    }
    return command_deliver(line, command, report, print_text, out);
}

int command_deliver(const struct command_line *line, const char *command, json_t *report,
                    report_printer *print_text, FILE *out)
{
    struct error error;
    bool passed = !json_is_false(figure_find(report, "verdict.passed"));
    bool written = report_files_write(line, command, report, false, &error);
    if (!written)
        command_note_failure(report, error.text);
    if (print_text)
        command_print(line, json_incref(report), print_text, out);
    bool printed = !print_text || (fflush(out) == 0 && !ferror(out));
    if (!printed)
        command_note_failure(report, "cannot print the report");
    if (!written || !printed)
        report_files_write(line, command, report, true, &(struct error){0});
    json_decref(report);
    /* Standard output is checked at the end, but the report may have gone elsewhere. */
    if (!printed && out != stdout && written)
        written = fail_running(&error, "cannot write the report to standard error");
    return !written ? log_failure(&error) : passed ? STATUS_DONE : STATUS_MISSED;
}

void command_note_failure(json_t *report, const char *text)
{
    report_set(report, "error", json_printable(text));
    report_fail(report);
}

static void leave_only_error(const struct command_line *line, const char *command, const char *text,
                             bool is_final)
{
    json_t *report = json_pack("{so}", "verdict", stats_finish(verdict_rows, verdict_create()));
    command_note_failure(report, text);
    report_files_write(line, command, report, !is_final, &(struct error){0});
    json_decref(report);
}

void command_begin(const struct command_line *line, const char *command)
{
    leave_only_error(line, command, "the run has not finished", false);
}

int command_abort(const struct command_line *line, const char *command, const struct error *error)
{
    if (error->status == STATUS_FAILED && report_files_check(line, &(struct error){0}))
        leave_only_error(line, command, error->text, true);
    return log_failure(error);
}

bool command_file(const struct command_line *line, const char **path, struct error *error)
{
    *path = line->word_count ? line->words[0] : NULL;
    if (line->word_count > 1)
        return fail_input(error,
                          "\"%s\" and \"%s\" cannot both be the scenario; name one file, and quote "
                          "a value that has a space",
                          line->words[0], line->words[1]);
    return true;
}

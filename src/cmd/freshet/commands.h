/* The commands of `freshet`. Each is one file, and one line in main.c. */
#pragma once

#include "cmd/common/flags.h"
#include "report/report.h"

struct command {
    const char *name;
    const char *summary;
    struct command_help help;

    /* Returns the exit status. */
    int (*run)(const struct command_line *line);
};

extern const struct command check_command, ctl_command, recv_command, replay_command,
    rfc2544_command, search_command, serve_command, run_command, top_command;
extern const struct command fleet_command, merge_command;
extern const struct command firewall_command, otg_command;
extern const struct command analyze_command, cluster_command, fit_command, compare_command;
#define SOCKET_FLAG                                                                                \
    "socket", 's', "PATH", "the daemon's socket, or ssh://[USER@]HOST/PATH ($FRESHET_SOCKET)"

extern const struct flag report_flags[];

/* Prints the report as the flags ask, and releases it. */
void command_print(const struct command_line *line, json_t *report, report_printer *print_text,
                   FILE *out);

/* The same, and writes its files. Returns the exit status that they and the verdict call for. */
int command_deliver(const struct command_line *line, const char *command, json_t *report,
                    report_printer *print_text, FILE *out);

/* The same, after logging its warnings. */
int command_conclude(const struct command_line *line, const char *command, json_t *report,
                     report_printer *print_text, FILE *out);

/* Before that, so that no form of the report shows a pass. */
void command_note_failure(json_t *report, const char *text);

/* Once the input is known to be good, so that no kill or crash leaves an earlier run's pass. */
void command_begin(const struct command_line *line, const char *command);

/* Logs an error that left no report. Unless it was in the input, it goes into the report's files,
 * where an earlier run's pass would mislead. Returns its status. */
int command_abort(const struct command_line *line, const char *command, const struct error *error);

/* The command's one file, or NULL in `*path` where it has none. */
bool command_file(const struct command_line *line, const char **path, struct error *error);

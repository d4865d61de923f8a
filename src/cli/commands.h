/* The commands of `freshet`. Each is one file, and one line in main.c. */
#pragma once

#include <stdio.h>

#include "base/flags.h"

struct command {
    const char *name;
    const char *summary;
    struct command_help help;

    /* Returns the exit status. */
    int (*run)(const struct command_line *line);
};

extern const struct command check_command, ctl_command, replay_command, run_command;
extern const struct flag report_flags[];

/* Prints the report as the flags ask, and releases it. */
void command_print(const struct command_line *line, json_t *report,
                   void (*print_text)(const json_t *, FILE *), FILE *out);

/* The command's one file, or NULL in `*path` where it has none. */
bool command_file(const struct command_line *line, const char **path, struct error *error);

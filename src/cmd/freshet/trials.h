/* What `rfc2544`, `firewall` and `search` share. */
#pragma once

#include "cmd/freshet/commands.h"
#include "lab/trial/trial.h"

extern const struct flag trial_flags[];

/* Rows for the tables of the commands that make their own scenario. */
#define TRIAL_LINK_FLAGS                                                                           \
    {"backend", 0, "NAME", "auto (the default), xdp or packet"},                                   \
    {                                                                                              \
        "speed", 0, "RATE", "the link's speed, where the driver does not say"                      \
    }
#define TRIAL_HEADER_FLAGS                                                                         \
    {"vlan", 0, "ID", "a VLAN tag"}, {"dscp", 0, "DSCP", "a number, or a name such as EF"},        \
    {                                                                                              \
        "packet", 0, "JSON", "any header fields, as in a scenario"                                 \
    }

typedef bool item_reader(void *context, const char *item, struct error *error);

/* Every use of the flag, or else `otherwise`, each split at its commas. */
bool trials_read_list(const struct command_line *line, const char *flag, const char *otherwise,
                      item_reader *read, void *context, struct error *error);

/* Its position in a word list, or a negative number after an error. */
int trials_find_test(const char *tests, const char *name, struct error *error);

/* The value of --seed, or a fresh one. */
json_t *trials_seed(const struct command_line *line);

/* `duration` and `resolution` hold the command's defaults. */
bool trials_from_flags(struct trials *trials, const struct command_line *line);

/* As command_conclude() after trials, which it closes. Where they did not run to the end, it says
 * why. */
int command_conclude_trials(const struct command_line *line, const char *command, json_t *report,
                            report_printer *print_text, struct trials *trials, bool ran);

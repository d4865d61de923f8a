/* Command lines, read from tables that also give the help. */
#pragma once

#include <jansson.h>

#include "config/keys.h"

struct flag {
    const char *name; /* NULL ends a table */
    char letter;      /* or 0 */
    const char *argument;
    const char *help;
};

struct flag_group {
    const char *title; /* NULL ends a list */
    const struct flag *flags;
};

struct command_help {
    const char *usage; /* also starts the help */
    const struct flag_group *groups;
    const char *examples;
};

struct command_line {
    json_t *flags; /* by name: the last text given, or true */
    json_t *every; /* by name: a list of every text given */
    char **words;  /* what is not a flag */
    size_t word_count;

    /* For report files: when it `began`, the `command`, and any `scenario` that was read. */
    json_t *context;
};

/* Fills a table, which has room, with the flags of a word list as the rows of their keys give them.
 */
void flags_from_keys(struct flag *flags, size_t room, const char *names,
                     const struct key *(*find)(const char *flag));

/* The same for those in a table that have only their names. */
void flags_complete(struct flag *flags, const struct key *keys);

/* Handles --help and --version itself, and exits after them. */
bool flags_parse(struct command_line *line, const struct command_help *help, int argc, char **argv,
                 struct error *error);
void flags_free(struct command_line *line);

static inline const char *flags_text(const struct command_line *line, const char *name)
{
    return json_string_value(json_object_get(line->flags, name));
}

static inline bool flags_has(const struct command_line *line, const char *name)
{
    return json_object_get(line->flags, name) != NULL;
}

void flags_print_version(void);

/* What the reader of one kind of log is given, and what it gives. */
#pragma once

#include <jansson.h>

#include "trace/log/entries.h"
#include "trace/table/split.h"
#include "trace/trace.h"

enum line_result {
    LINE_IS_ENTRY,
    LINE_IS_HEADING, /* or a comment or a summary, so nothing is lost with it */
    LINE_IS_BROKEN,
    LINE_FAILED /* the log cannot be read as was asked, and the error says why */
};

struct log_reading {
    const char *name;
    const struct trace_choice *choice;
    struct log_entries *entries;
    struct error *error;
    size_t first_skipped;                           /* line */
    bool has_chosen_size, has_bytes, has_durations; /* in any row so far */

    /* For the formats whose fields have names. */
    char separator;
    struct text_row headings, cells;
    json_t *object; /* the current line, in place of those */
    char number[32];
    bool is_in_summary;
};

struct log_format {
    const char *title;
    const char *columns; /* those that give the time and the size, unless others are named */
    enum log_kind kind;
    bool lists_directions;
    bool (*recognises)(const char *line);
    enum line_result (*read)(struct log_reading *reading, const char *line,
                             struct log_entry *entry);
};

extern const struct log_format access_log_format, zeek_format, zeek_json_format, nfdump_format;

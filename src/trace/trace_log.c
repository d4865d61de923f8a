/* A log as a trace. Its rows are sorted, and lines that cannot be read are counted and skipped. */
#include "trace/trace.h"

#include <arpa/inet.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "trace/log/format.h"
#include "util/log.h"
#include "util/text.h"
#include "util/units.h"

#define OPENING_BYTES 16384 /* in which some line must show the format */

/* The marks of every format are ASCII, so this serves for any encoding. */
static void peek_opening(struct input *input, char opening[OPENING_BYTES + 1])
{
    size_t length = 0;
    input_peek(input, OPENING_BYTES);
    for (const uint8_t *at = input->next; at < input->end && at - input->next < OPENING_BYTES; at++)
        if (*at && *at < 0x80)
            opening[length++] = (char)*at;
    opening[length] = '\0';
}

static const struct log_format *format_of(struct input *input)
{
    static const struct log_format *const formats[] = {&zeek_format, &zeek_json_format,
                                                       &nfdump_format, &access_log_format};
    char opening[OPENING_BYTES + 1], *rest;
    peek_opening(input, opening);
    for (char *line = strtok_r(opening, "\r\n", &rest); line; line = strtok_r(NULL, "\r\n", &rest))
        for (size_t i = 0; i < LENGTH(formats); i++)
            if (formats[i]->recognises(line))
                return formats[i];
    return NULL;
}

static bool is_headless_flow(const char *line)
{
    struct text_row row;
    struct in6_addr address;
    size_t addresses = 0;
    if (!is_digit(*line) || !line_split(line, ',', &row) || !strchr(row.at[0], ':'))
        return false;
    for (size_t i = 1; i < row.count; i++)
        addresses +=
            inet_pton(strchr(row.at[i], ':') ? AF_INET6 : AF_INET, row.at[i], &address) == 1;
    return addresses >= 2;
}

const char *log_advice(struct input *input)
{
    char opening[OPENING_BYTES + 1];
    peek_opening(input, opening);
    char *first = opening + strspn(opening, " \t\r\n");
    bool is_json =
        *first == '{' || (*first == '[' && first[1 + strspn(first + 1, " \t\r\n")] == '{');
    if (is_json && strstr(first, "\"in_bytes\""))
        return "it looks like nfdump's JSON; export the flows with `nfdump -o csv`";
    if (strstr(first, "Src IP Addr"))
        return "it looks like nfdump's text; export the flows with `nfdump -o csv`";
    if (is_json ? strstr(first, "orig_h\"") : strstr(first, "#fields"))
        return "it looks like a log of Zeek's, but lacks the fields of conn.log; give that one, "
               "with ts, id.orig_h, id.resp_h, their ports, proto and conn_state";
    if (is_json)
        return "it is JSON, and the only log that is read in that form is Zeek's conn.log; give "
               "that, or a table with the columns time and size";
    first[strcspn(first, "\r\n")] = '\0';
    return is_headless_flow(first) ? "line 1 looks like a flow, but no headings come before it; "
                                     "run `nfdump -o csv` without -q, or add the headings"
                                   : NULL;
}

bool input_is_log(struct input *input)
{
    return format_of(input) != NULL;
}

static bool keep(struct log_reading *reading, const struct log_entry *entry)
{
    struct log_entries *entries = reading->entries;
    if (entries->count == entries->capacity &&
        !memory_holds(3 * (double)(entries->count * sizeof *entry)))
        return fail_input(reading->error,
                          "%s: more than %s rows do not fit in the free memory; use a part of it",
                          reading->name, phrase_count(entries->count).text);
    entries->at = must_reserve(entries->at, &entries->capacity, entries->count + 1, sizeof *entry);
    entries->at[entries->count++] = *entry;
    return true;
}

static void count_skipped(struct log_reading *reading, size_t line)
{
    if (reading->entries->skipped++ == 0)
        reading->first_skipped = line;
}

static bool read_line(struct log_reading *reading, const struct log_format *format,
                      const struct line *line)
{
    struct log_entry entry;
    memset(&entry, 0, sizeof entry);
    entry.line = line->number;
    enum line_result result = format->read(reading, line->text, &entry);
    if (result == LINE_IS_BROKEN)
        count_skipped(reading, line->number);
    return result == LINE_IS_ENTRY ? keep(reading, &entry) : result != LINE_FAILED;
}

static bool read_entries(struct log_reading *reading, const struct log_format *format,
                         struct lines *lines)
{
    struct log_entries *entries = reading->entries;
    for (;;) {
        if (lines_next_verbatim(lines)) {
            if (!read_line(reading, format, &lines->line))
                return false;
        } else if (lines_skip_problem(lines)) { /* a crash leaves NULs in a log */
            count_skipped(reading, lines->problem_line);
        } else {
            break;
        }
    }
    entries->is_cut = lines->input->is_cut;
    if (lines->input->problem)
        return fail_input(reading->error, "%s, line %zu: %s; get a sound copy of the file",
                          reading->name, lines->count, lines->input->problem);
    if (entries->is_cut)
        log_warning("%s: the compressed stream ends early, at line %zu, and the rows after that "
                    "are lost; copy or compress the log again",
                    reading->name, lines->count);
    if (lines->problem && !entries->is_cut)
        return fail_input(reading->error, "%s, line %zu: %s; remove that line", reading->name,
                          lines->problem_line, lines->problem);
    if (lines->problem)
        count_skipped(reading, lines->problem_line);
    if (entries->count == 0 && entries->skipped == 0)
        return fail_input(reading->error, "%s is %s with no rows; give one that has some",
                          reading->name, format->title);
    if (entries->count == 0)
        return fail_input(
            reading->error,
            "%s, line %zu: neither this nor any other row can be read as %s; check %s",
            reading->name, reading->first_skipped, format->title,
            reading->choice->time_column || reading->choice->size_column
                ? "the columns that were named"
                : "the log's format");
    if (reading->choice->size_column && !reading->has_chosen_size)
        return fail_input(reading->error,
                          "%s: --size-column: no row has a field \"%.60s\"; give the name of one",
                          reading->name, reading->choice->size_column);
    if (entries->skipped > 0)
        log_warning("%s: skipped %s %s cut or unreadable, from line %zu", reading->name,
                    phrase_count(entries->skipped).text,
                    entries->skipped == 1 ? "line that is" : "lines that are",
                    reading->first_skipped);
    return true;
}

static int earliest_first(const void *one, const void *other)
{
    const struct log_entry *a = one, *b = other;
    if (a->time != b->time)
        return a->time < b->time ? -1 : 1;
    return (a->line > b->line) - (a->line < b->line);
}

static bool add_rows(const struct log_reading *reading, struct trace *trace)
{
    struct log_entries *entries = reading->entries;
    qsort(entries->at, entries->count, sizeof *entries->at, earliest_first);
    exact began = entries->at[0].time, last = entries->at[entries->count - 1].time;
    for (size_t i = 0; i < entries->count; i++) {
        if (!trace_choice_covers(reading->choice, entries->at[i].time - began))
            continue;
        const struct log_entry *entry =
            memmove(&entries->at[trace->count], &entries->at[i], sizeof *entry);
        struct trace_row row = {.number = entry->time - entries->at[0].time,
                                .size = (uint32_t)fmin(entry->size, INT32_MAX)};
        if (!trace_add(trace, row, reading->name, reading->error))
            return false;
    }
    entries->count = trace->count;
    return trace->count > 0 || trace_fail_empty_part(reading->name, last - began, reading->error);
}

static void say_what_was_read(const struct log_reading *reading, const struct log_format *format)
{
    const struct trace_choice *choice = reading->choice;
    bool is_usual = !choice->time_column && !choice->size_column;
    log_info("%s: %s rows of %s%s%s", reading->name, phrase_count(reading->entries->count).text,
             format->title, is_usual ? "; each gives " : "", is_usual ? format->columns : "");
    if (reading->entries->lacks_bytes && !choice->size_column)
        log_warning("%s: no row counts its bytes, so there are no sizes; if another field has "
                    "them, name it with --size-column",
                    reading->name);
    if (reading->entries->lacks_durations)
        log_warning("%s: no row has a duration, so every flow counts as lasting no time",
                    reading->name);
}

bool trace_read_log(struct input *input, const char *name, const struct trace_choice *choice,
                    struct trace *trace, struct error *error)
{
    const struct log_format *format = format_of(input);
    if (choice->columns == COLUMNS_VALUE || columns_have_gaps(choice->columns))
        return fail_input(error, "%s is %s, which has times; drop --columns", name, format->title);
    trace->columns = choice->columns == COLUMNS_TIME ? COLUMNS_TIME : COLUMNS_TIME_SIZE;
    trace->log.kind = format->kind;
    trace->log.lists_directions = format->lists_directions;
    struct log_reading *reading = must_allocate(1, sizeof *reading);
    struct lines *lines = must_allocate(1, sizeof *lines);
    reading->name = name;
    reading->choice = choice;
    reading->entries = &trace->log;
    reading->error = error;
    lines_begin(lines, input);
    bool valid = read_entries(reading, format, lines) && add_rows(reading, trace);
    trace->log.lacks_bytes = format->kind == LOG_OF_FLOWS && !reading->has_bytes;
    trace->log.lacks_durations = format->kind == LOG_OF_FLOWS && !reading->has_durations;
    if (trace->log.lacks_bytes && !choice->size_column)
        trace->columns = COLUMNS_TIME;
    if (valid)
        say_what_was_read(reading, format);
    lines_end(lines);
    free(lines);
    free(reading);
    return valid;
}

void log_entries_free(struct log_entries *entries)
{
    free(entries->at);
    arena_free(&entries->paths);
    *entries = (struct log_entries){0};
}

#include "capture/trace_table.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "base/log.h"
#include "base/memory.h"
#include "base/text.h"
#include "capture/lines.h"

#define MOST_TITLE_LINES 50
#define NOWHERE SIZE_MAX

/* Spreadsheets keep a date as the days since 1900. */
#define SHEET_YEAR_2000 36526
#define SHEET_YEAR_2050 54789

enum role {
    ROLE_TIME,
    ROLE_GAP,
    ROLE_VALUE,
    ROLE_SIZE,
    ROLES
};

static const char *const headings[ROLES] = {
    [ROLE_TIME] = "time times timestamp ts date datetime frame.time frame.time_epoch "
                  "frame.time_relative frame.time_utc _ws.col.time",
    [ROLE_GAP] = "gap gaps iat delta interarrival inter-arrival frame.time_delta "
                 "frame.time_delta_displayed",
    [ROLE_VALUE] = "value values",
    [ROLE_SIZE] = "size sizes length len bytes frame.len",
};

struct table {
    exact per_second;
    const char *name;
    struct error *error;
    struct trace *trace;
    struct lines lines;
    struct line header; /* its number is 0 where there is none */
    struct cells cells;
    size_t width, number_at, size_at;
    enum role role; /* of the numbers; ROLES until it is known */
    char separator, mark;
    bool has_dates;
};

#define fail_line(table, format, ...)                                                              \
    fail_input((table)->error, "%s, line %zu: " format, (table)->name,                             \
               (table)->lines.line.number __VA_OPT__(, ) __VA_ARGS__)

/* What a heading such as "Time (ms)" or "packet_size" names, and in what unit. */
static enum role role_of(const char *heading, exact *per_second)
{
    static const char *const units[] = {"ms msec millis milliseconds",
                                        "us usec micros microseconds \xc2\xb5s \xb5s \xce\xbcs ?s",
                                        "ns nsec nanos nanoseconds"};
    char text[128];
    snprintf(text, sizeof text, "%s", heading);
    for (char *c = text; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    enum role found = ROLES;
    *per_second = 1;
    char *rest;
    bool is_wireshark_field = strncmp(text, "frame.", 6) == 0 || strncmp(text, "_ws.", 4) == 0;
    const char *breaks = is_wireshark_field ? " " : " _()[]/";
    for (char *word = strtok_r(text, breaks, &rest); word; word = strtok_r(NULL, breaks, &rest)) {
        for (enum role role = 0; role < ROLES; role++)
            if (words_find(headings[role], word) >= 0 && (found == ROLES || role == ROLE_GAP))
                found = role;
        exact scale = 1000;
        for (size_t i = 0; i < LENGTH(units); i++, scale *= 1000)
            if (words_find(units[i], word) >= 0)
                *per_second = scale;
    }
    return found;
}

static bool is_data(struct table *table)
{
    const char *text = table->lines.line.text;
    char separator = line_separator(text);
    if (isdigit((unsigned char)text[strspn(text, " \t\"+-.")]))
        return true;
    if (separator == ' ' || !line_split(text, separator, &table->cells))
        return false;
    exact number;
    char mark;
    for (size_t i = 0; i < table->cells.count; i++)
        if (cell_number(table->cells.at[i], &number, &mark))
            return true;
    return false;
}

static void pass_title(struct table *table)
{
    if (table->header.number)
        log_warning("%s, line %zu: \"%.40s\" is taken for a title, and skipped", table->name,
                    table->header.number, table->header.text);
    table->header.number = 0;
}

static bool fail_unread(struct table *table)
{
    return fail_line(table, "%s; give a whole text table or capture", table->lines.problem);
}

/* Stops at the first row of data. The line before it may be the header. */
static bool find_data(struct table *table)
{
    for (int i = 0; i < MOST_TITLE_LINES && lines_next(&table->lines); i++) {
        if (is_data(table))
            return true;
        pass_title(table);
        table->header = table->lines.line;
    }
    if (table->lines.problem)
        return fail_unread(table);
    return fail_input(table->error, "%s: no row of numbers was found; give one for each packet",
                      table->name);
}

/* False where no heading names the numbers. */
static bool read_header(struct table *table)
{
    char separator = line_separator(table->header.text);
    if (!table->header.number || !line_split(table->header.text, separator, &table->cells))
        return false;
    size_t at[ROLES + 1] = {NOWHERE, NOWHERE, NOWHERE, NOWHERE};
    for (size_t i = table->cells.count; i-- > 0;)
        at[role_of(table->cells.at[i], &table->per_second)] = i;
    table->per_second = 1;
    enum role role = ROLE_TIME;
    while (role < ROLE_SIZE && at[role] == NOWHERE)
        role++;
    if (table->role != ROLES && at[table->role] != NOWHERE)
        role = table->role;
    if (role == ROLE_SIZE)
        return false;
    role_of(table->cells.at[at[role]], &table->per_second);
    table->width = table->cells.count;
    /* A title can have such words too, but then it is wider than the rows. */
    if (separator == ' ' && line_split(table->lines.line.text, ' ', &table->cells) &&
        table->cells.count < table->width) {
        table->width = 1;
        if (table->cells.count > 1 || line_separator(table->lines.line.text) != ' ') {
            table->per_second = 1;
            return false;
        }
        at[role] = 0;
        at[ROLE_SIZE] = NOWHERE;
    }
    table->separator = separator;
    table->role = table->role == ROLES ? role : table->role;
    table->number_at = at[role];
    table->size_at = at[ROLE_SIZE];
    if (table->size_at == NOWHERE && columns_have_sizes(table->trace->columns) && at[role] == 0)
        table->size_at = 1;
    return true;
}

static bool lay_out_by_position(struct table *table)
{
    const char *text = table->lines.line.text;
    enum trace_columns columns = table->trace->columns;
    exact number;
    char mark;
    pass_title(table);
    table->separator = line_separator(text);
    if (cell_number(text, &number, &mark) && mark == ',' && !columns_have_sizes(columns))
        return fail_line(
            table, "\"%.40s\" is one number or two; add a header, such as gap or gap,size", text);
    line_split(text, table->separator, &table->cells);
    table->width = table->cells.count;
    table->size_at = table->width > 1 ? 1 : NOWHERE;
    if (table->width > 2 && columns == COLUMNS_UNKNOWN)
        return fail_line(table,
                         "none of its %zu columns is headed time, gap or value; add such a header, "
                         "or name the first columns",
                         table->width);
    return true;
}

static bool lay_out(struct table *table)
{
    enum trace_columns columns = table->trace->columns;
    table->role = columns == COLUMNS_UNKNOWN   ? ROLES
                  : columns == COLUMNS_VALUE   ? ROLE_VALUE
                  : columns_have_gaps(columns) ? ROLE_GAP
                                               : ROLE_TIME;
    if (!read_header(table) && !lay_out_by_position(table))
        return false;
    if (columns_have_sizes(columns) && table->size_at == NOWHERE)
        return fail_line(table, "there is no column of sizes; add one, or name only the other");
    if (table->role == ROLE_VALUE || (columns != COLUMNS_UNKNOWN && !columns_have_sizes(columns)))
        table->size_at = NOWHERE;
    return true;
}

static bool read_number(struct table *table, const char *text, exact *number)
{
    char mark = 0;
    bool is_date = !cell_number(text, number, &mark);
    if (is_date && ((table->role != ROLE_TIME && table->role != ROLES) || !cell_date(text, number)))
        return fail_line(table,
                         "cannot read \"%.40s\"; write a number such as 0.25 or a time such as "
                         "2024-01-31 12:00:00.25, or start the line with #",
                         text);
    if (table->trace->count > 0 && is_date != table->has_dates)
        return fail_line(table, "\"%.40s\" mixes dates with numbers; use one or the other", text);
    table->has_dates = is_date;
    if (is_date) {
        table->role = ROLE_TIME;
        return true;
    }
    if (mark && table->mark && mark != table->mark)
        return fail_line(table,
                         "\"%.40s\" has another decimal mark than the rows above; use one mark, "
                         "and none between thousands",
                         text);
    if (mark)
        table->mark = mark;
    *number /= table->per_second;
    return true;
}

static bool read_size(struct table *table, const char *text, uint32_t *size)
{
    exact number;
    char mark;
    /* 1,000 and 1.000 may be a thousand. */
    if (!cell_number(text, &number, &mark) || number < 0 || number % EXACT_ONE != 0 ||
        number / EXACT_ONE > INT32_MAX || (mark && strlen(strchr(text, mark)) == 4))
        return fail_line(table, "\"%.40s\" is not a size; write whole bytes, such as 1500", text);
    *size = (uint32_t)(number / EXACT_ONE);
    return true;
}

static bool read_row(struct table *table)
{
    struct trace *trace = table->trace;
    const struct cells *cells = &table->cells;
    struct trace_row row = {0};
    bool has_size = table->size_at != NOWHERE;
    if (!line_split(table->lines.line.text, table->separator, &table->cells))
        return fail_line(table, "a quote is open, or there are over %d cells; mend the row",
                         LINE_MOST_CELLS);
    if (cells->count > table->width || cells->count <= table->number_at ||
        (has_size && cells->count <= table->size_at))
        return fail_line(table,
                         "\"%.40s\" has %zu cells where the table has %zu; mend the row, or start "
                         "it with #",
                         table->lines.line.text, cells->count, table->width);
    if (!read_number(table, cells->at[table->number_at], &row.number) ||
        (has_size && !read_size(table, cells->at[table->size_at], &row.size)))
        return false;
    if (table->role == ROLE_TIME && trace->count > 0 &&
        row.number < trace->rows[trace->count - 1].number)
        return fail_line(table, "the time goes backwards; sort the rows, oldest first");
    if (row.number < 0 && (table->role == ROLE_GAP || (table->role == ROLES && has_size)))
        return fail_line(table, "a gap cannot be negative; mend the row, or name the columns");
    return trace_add(trace, row, table->name, table->error);
}

/* Numbers that nearly always rise are times, of which some may be out of order. */
static bool infer_role(struct table *table)
{
    const struct trace *trace = table->trace;
    size_t rises = 0;
    size_t falls = 0;
    size_t first_fall = 0;
    bool has_negative = trace->rows[0].number < 0;
    for (size_t i = 1; i < trace->count; i++) {
        rises += trace->rows[i].number > trace->rows[i - 1].number;
        if (trace->rows[i].number < trace->rows[i - 1].number && falls++ == 0)
            first_fall = i + 1;
        has_negative |= trace->rows[i].number < 0;
    }
    if (falls > 0 && rises > 10 * falls)
        return fail_input(table->error,
                          "%s: its numbers look like times, but row %zu goes backwards; sort the "
                          "rows, or name the columns",
                          table->name, first_fall);
    table->role = rises > 0 && falls == 0 ? ROLE_TIME : has_negative ? ROLE_VALUE : ROLE_GAP;
    return true;
}

static bool settle(struct table *table)
{
    static const char *const names[] = {"gap", "gap,size", "time", "time,size", "value"};
    struct trace *trace = table->trace;
    if (table->role == ROLES && !infer_role(table))
        return false;
    if (trace->columns == COLUMNS_UNKNOWN) {
        trace->columns = table->role == ROLE_VALUE ? COLUMNS_VALUE
                         : table->role == ROLE_GAP ? COLUMNS_GAP
                                                   : COLUMNS_TIME;
        if (table->role != ROLE_VALUE && table->size_at != NOWHERE)
            trace->columns = table->role == ROLE_GAP ? COLUMNS_GAP_SIZE : COLUMNS_TIME_SIZE;
        log_info("%s: %zu rows, whose columns are taken to be %s", table->name, trace->count,
                 names[trace->columns]);
    }
    exact first = trace->rows[0].number;
    if (table->role == ROLE_TIME && !table->has_dates && first >= SHEET_YEAR_2000 * EXACT_ONE &&
        first < SHEET_YEAR_2050 * EXACT_ONE)
        log_warning("%s: its times are taken for seconds; if they are a spreadsheet's days, save "
                    "them as 2024-01-31 12:00:00.25",
                    table->name);
    for (size_t i = 0; i < trace->count && table->role == ROLE_VALUE; i++)
        trace->rows[i].value = (double)trace->rows[i].number / (double)EXACT_ONE;
    for (size_t i = 0; i < trace->count && table->role != ROLE_VALUE; i++) {
        if (table->role == ROLE_TIME)
            trace->rows[i].number -= first;
        else if (i > 0)
            trace->rows[i].number += trace->rows[i - 1].number;
        if (trace->rows[i].number > EXACT_MOST)
            return fail_input(table->error, "%s: it lasts over 1e18 s; give times in seconds",
                              table->name);
    }
    return true;
}

bool trace_read_table(struct input *input, const char *name, struct trace *trace,
                      struct error *error)
{
    struct table table = {.name = name, .error = error, .trace = trace, .per_second = 1};
    lines_begin(&table.lines, input);
    if (!find_data(&table) || !lay_out(&table))
        return false;
    do {
        if (!read_row(&table))
            return false;
    } while (lines_next(&table.lines));
    return table.lines.problem ? fail_unread(&table) : settle(&table);
}

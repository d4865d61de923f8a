/* Reads a trace from a text table. */
#include "trace/trace.h"

#include <math.h>

#include "trace/clock_steps.h"
#include "trace/trace_layout.h"
#include "util/log.h"

/* Spreadsheets keep a date as the days since 1900. */
#define SHEET_YEAR_2000 36526
#define SHEET_YEAR_2050 54789

#define UNIX_YEAR_2000 946684800.0
#define UNIX_YEAR_2100 4102444800.0

/* A capture's packets can be a little out of order, but not by this much. */
#define LEAST_DISORDER EXACT_ONE
#define LEAST_GAP 1e-12

/* How the numbers run. Lines are those of the first such row, or 0. */
struct ordering {
    size_t rises, falls, early;
    size_t early_line, far_early_line, negative_line;
    exact latest;
    double largest;
};

struct reading {
    struct text_table *table;
    struct trace *trace;
    struct trace_layout layout;
    bool needs_times, has_plain_seconds, has_dates;
    int period;   /* of the first date */
    exact passed; /* the days that times of day have gone round */
    struct ordering ordering;
};

static bool fail_unreadable(struct text_table *table, size_t column)
{
    return table_fail_cell(table, column,
                           "a number such as 0.25 or a time such as 2024-01-31 12:00:00.25");
}

/* A time that steps back by most of a day is of the next day. */
static void pass_midnight(struct reading *reading, int period, exact *time)
{
    exact lap = period * EXACT_ONE;
    exact latest = reading->ordering.latest;
    *time += reading->passed;
    if (*time < latest - lap / 2) {
        if (!reading->passed)
            log_info("%s, line %zu: the clock is taken to have gone round", reading->table->name,
                     reading->table->lines.line.number);
        reading->passed += lap;
        *time += lap;
    } else if (reading->passed && *time > latest + lap - LEAST_DISORDER) {
        *time -= lap;
    }
}

static bool read_date(struct reading *reading, struct date *date, exact *time)
{
    struct text_table *table = reading->table;
    struct trace_layout *layout = &reading->layout;
    if (layout->clock_at != NO_COLUMN) {
        struct text_cell clock;
        cell_read(cells_get(&table->cells, layout->clock_at), &clock);
        if (clock.kind != CELL_DATE || clock.date.has_day)
            return fail_unreadable(table, layout->clock_at);
        date->clock = clock.date.clock;
    }
    if ((layout->role != ROLE_TIME && layout->role != ROLE_NONE) || !date_seconds(date, time))
        return fail_unreadable(table, layout->number_at);
    if (reading->trace->count == 0)
        reading->period = date->period;
    if (date->period != reading->period)
        return fail_line(table, "\"%.40s\" has other parts than the times above; write all alike",
                         table->cells.at[layout->number_at]);
    layout->role = ROLE_TIME;
    if (date->period && reading->trace->count > 0)
        pass_midnight(reading, date->period, time);
    return true;
}

/* Logs count from 1970 in seconds, or in ms, us or ns. */
static void detect_unix_time(struct reading *reading, const struct decimal *first)
{
    static const char *const names[] = {"s", "ms", "us", "ns"};
    struct trace_layout *layout = &reading->layout;
    const struct column_profile *seen = &reading->table->columns[layout->number_at].profile;
    double number;
    if (layout->unit.times || first->unit.times || !decimal_to_double(first, &number) ||
        !(layout->role == ROLE_TIME ||
          (layout->role == ROLE_NONE && seen->rises > 2 * seen->falls)))
        return;
    for (int i = 0; i < (int)LENGTH(names); i++) {
        double seconds = number / pow(1000, i);
        if (seconds < UNIX_YEAR_2000 || seconds > UNIX_YEAR_2100)
            continue;
        layout->role = ROLE_TIME;
        /* As seconds, ns since 1970 are out of range, so they can mean nothing else. */
        if (reading->has_plain_seconds && (i == 1 || i == 2)) {
            log_warning("%s: its times are taken for seconds; if they are %s since 1970, head them "
                        "\"time (%s)\"",
                        reading->table->name, names[i], names[i]);
            return;
        }
        layout->unit = (struct unit_size){DIMENSION_TIME, -3 * i, 1};
        if (i > 0)
            log_warning("%s: its times are taken for %s since 1970; a heading such as \"time (s)\" "
                        "gives another unit",
                        reading->table->name, names[i]);
    }
}

static bool read_decimal(struct reading *reading, struct decimal *number, struct trace_row *row)
{
    struct text_table *table = reading->table;
    struct trace_layout *layout = &reading->layout;
    if (reading->trace->count == 0)
        detect_unix_time(reading, number);
    bool may_be_value =
        layout->role == ROLE_VALUE || (layout->role == ROLE_NONE && layout->size_at == NO_COLUMN);
    if (number->unit.times && number->unit.dimension != DIMENSION_TIME) {
        if (!may_be_value)
            return fail_unreadable(table, layout->number_at);
        layout->role = ROLE_VALUE;
    }
    if (!number->unit.times)
        number->unit = layout->unit;
    if (may_be_value && !decimal_to_double(number, &row->value))
        return fail_unreadable(table, layout->number_at);
    if (layout->role == ROLE_VALUE || decimal_to_exact(number, &row->number))
        return true;
    layout->role = ROLE_VALUE;
    return may_be_value || fail_line(table, "\"%.40s\" is over 1e18 s; give times in seconds",
                                     table->cells.at[layout->number_at]);
}

static bool read_number(struct reading *reading, struct trace_row *row)
{
    struct text_table *table = reading->table;
    const struct trace_layout *layout = &reading->layout;
    bool is_time = layout->role == ROLE_NONE ? reading->needs_times || layout->size_at != NO_COLUMN
                                             : layout->role != ROLE_VALUE;
    struct text_cell cell;
    if (!table_read(table, layout->number_at,
                    is_time ? AMBIGUOUS_IS_FRACTION : AMBIGUOUS_IS_REFUSED, &cell))
        return false;
    if (!cell_has_value(&cell))
        return fail_unreadable(table, layout->number_at);
    bool is_date = cell.kind == CELL_DATE;
    if (reading->trace->count > 0 && is_date != reading->has_dates)
        return fail_line(table, "\"%.40s\" mixes dates with numbers; use one or the other",
                         table->cells.at[layout->number_at]);
    reading->has_dates = is_date;
    return is_date ? read_date(reading, &cell.date, &row->number)
                   : read_decimal(reading, &cell.number, row);
}

static bool read_size(struct text_table *table, size_t column, uint32_t *size)
{
    struct text_cell cell;
    if (!table_read(table, column, AMBIGUOUS_IS_THOUSANDS, &cell))
        return false;
    const struct unit_size *unit = &cell.number.unit;
    double bytes;
    bool is_read = cell.kind == CELL_NUMBER && decimal_to_double(&cell.number, &bytes) &&
                   (!unit->times || unit->dimension == DIMENSION_SIZE);
    /* 1.1 kB is not exact in binary. */
    if (!is_read || bytes < 0 || bytes > INT32_MAX || fabs(bytes - rint(bytes)) > 1e-6)
        return table_fail_cell(table, column, "a size in whole bytes, such as 1500");
    *size = (uint32_t)lrint(bytes);
    return true;
}

static void note_order(struct reading *reading, const struct trace_row *row)
{
    const struct trace *trace = reading->trace;
    struct ordering *ordering = &reading->ordering;
    size_t line = reading->table->lines.line.number;
    exact previous = trace->count ? trace->rows[trace->count - 1].number : row->number;
    ordering->rises += row->number > previous;
    ordering->falls += row->number < previous;
    if (trace->count == 0 || row->number >= ordering->latest)
        ordering->latest = row->number;
    else if (ordering->early++ == 0)
        ordering->early_line = line;
    if (!ordering->far_early_line && row->number <= ordering->latest - LEAST_DISORDER)
        ordering->far_early_line = line;
    if (!ordering->negative_line && (row->number < 0 || row->value < 0))
        ordering->negative_line = line;
    if (row->value > ordering->largest)
        ordering->largest = row->value;
}

static bool read_row(struct reading *reading)
{
    struct text_table *table = reading->table;
    size_t size_at = reading->layout.size_at;
    struct trace_row row = {0};
    if (!read_number(reading, &row) ||
        (size_at != NO_COLUMN && !read_size(table, size_at, &row.size)))
        return false;
    note_order(reading, &row);
    return trace_add(reading->trace, row, table->name, table->error);
}

/* Numbers that nearly always rise are times, of which some may be out of order. */
static enum role infer_role(const struct reading *reading)
{
    const struct ordering *ordering = &reading->ordering;
    bool is_lone = reading->layout.size_at == NO_COLUMN && !reading->layout.is_export;
    if (is_lone && !reading->needs_times && ordering->largest > 0 && ordering->largest < LEAST_GAP)
        return ROLE_VALUE;
    if (ordering->rises > 10 * ordering->falls)
        return ROLE_TIME;
    return is_lone && ordering->negative_line ? ROLE_VALUE : ROLE_GAP;
}

static bool check_order(struct reading *reading)
{
    const struct ordering *ordering = &reading->ordering;
    bool is_export = reading->layout.is_export;
    if (reading->layout.role == ROLE_GAP)
        return !ordering->negative_line || is_export ||
               fail_at_line(reading->table, ordering->negative_line,
                            "a gap cannot be negative; mend the row, or name the columns");
    bool is_far = ordering->far_early_line && !is_export;
    bool is_unsorted = is_export ? 2 * ordering->falls > ordering->rises + 1
                                 : 4 * ordering->early > reading->trace->count;
    return !(is_far || is_unsorted) ||
           fail_at_line(
               reading->table, is_far ? ordering->far_early_line : ordering->early_line,
               "the time goes backwards; sort the rows, oldest first, or name the columns");
}

struct later_rows {
    const struct trace_row *first;
    size_t count;
};

static bool read_later_time(void *context, size_t index, int128 *time)
{
    const struct later_rows *rows = context;
    if (index < rows->count)
        *time = rows->first[index].number;
    return index < rows->count;
}

/* An export has its capture's times. A step of over a lifetime is no clock's, and might overflow.
 */
static void undo_clock_steps(struct trace *trace, const char *name)
{
    const exact least_step = EXACT_ONE / STEP_PARTS_OF_SECOND;
    const exact most = (exact)UINT32_MAX * EXACT_ONE;
    struct clock_steps clock = {0};
    for (size_t i = 0; i < trace->count; i++) {
        struct trace_row *row = &trace->rows[i];
        struct later_rows rows = {row + 1, trace->count - i - 1};
        struct later_times later = {read_later_time, &rows, EXACT_ONE};
        if (clock.latest - row->number < most &&
            clock_may_have_stepped(&clock, row->number, least_step) &&
            clock_find_step(&clock, row->number, least_step, &later) && clock.steps == 1)
            log_warning("%s: its clock steps back at packet %zu; the gaps after a step are kept",
                        name, i + 1);
        row->number = clock_correct(&clock, row->number);
    }
}

/* Turns times or gaps into times since the beginning, which never fall, as a capture's do not. */
static bool count_from_beginning(struct reading *reading)
{
    struct trace *trace = reading->trace;
    const char *name = reading->table->name;
    bool has_gaps = reading->layout.role == ROLE_GAP;
    exact first = trace->rows[0].number;
    if (!has_gaps && !reading->has_dates && first >= SHEET_YEAR_2000 * EXACT_ONE &&
        first < SHEET_YEAR_2050 * EXACT_ONE)
        log_warning("%s: its times are taken for seconds; if they are a spreadsheet's days, save "
                    "them as 2024-01-31 12:00:00.25",
                    name);
    exact time = 0, latest = 0;
    for (size_t i = 0; i < trace->count; i++) {
        trace->rows[i].number = time = trace->rows[i].number + (has_gaps ? time : -first);
        if (time > EXACT_MOST || time < -EXACT_MOST)
            return fail_input(reading->table->error,
                              "%s: it lasts over 1e18 s; give times in seconds", name);
    }
    if (reading->layout.is_export)
        undo_clock_steps(trace, name);
    size_t early = 0;
    for (size_t i = 0; i < trace->count; i++) {
        early += trace->rows[i].number < latest;
        trace->rows[i].number = latest =
            trace->rows[i].number < latest ? latest : trace->rows[i].number;
    }
    if (early > 0)
        log_warning("%s: %zu rows are out of order, from line %zu, and each gets a gap of 0", name,
                    early,
                    has_gaps ? reading->ordering.negative_line : reading->ordering.early_line);
    return true;
}

static bool finish(struct reading *reading)
{
    static const char *const names[] = {"gap", "gap,size", "time", "time,size", "value"};
    struct trace *trace = reading->trace;
    struct trace_layout *layout = &reading->layout;
    if (layout->role == ROLE_NONE)
        layout->role = infer_role(reading);
    if (layout->role != ROLE_VALUE && (!check_order(reading) || !count_from_beginning(reading)))
        return false;
    if (trace->columns != COLUMNS_UNKNOWN)
        return true;
    bool has_sizes = layout->size_at != NO_COLUMN;
    trace->columns = layout->role == ROLE_VALUE ? COLUMNS_VALUE
                     : layout->role == ROLE_GAP ? (has_sizes ? COLUMNS_GAP_SIZE : COLUMNS_GAP)
                                                : (has_sizes ? COLUMNS_TIME_SIZE : COLUMNS_TIME);
    log_info("%s: %zu rows, whose columns are taken to be %s", reading->table->name, trace->count,
             names[trace->columns]);
    return true;
}

bool trace_read_table(struct input *input, const char *name, const struct trace_choice *choice,
                      struct trace *trace, struct error *error)
{
    enum pairs pairs = columns_have_sizes(choice->columns) ? PAIRS_ARE_COLUMNS : PAIRS_ARE_REFUSED;
    struct text_table *table = table_open(input, name, pairs, error);
    if (!table)
        return false;
    struct reading reading = {.table = table,
                              .trace = trace,
                              .needs_times = choice->needs_times,
                              .has_plain_seconds = choice->has_plain_seconds};
    bool valid = trace_lay_out(table, choice, &reading.layout);
    while (valid && table_next(table))
        valid = read_row(&reading);
    valid = valid && !table->has_failed && finish(&reading);
    table_close(table);
    return valid;
}

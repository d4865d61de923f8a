#include "trace/trace_layout.h"

#include <string.h>
#include <strings.h>

#include "util/log.h"

static size_t find_headed(const struct text_table *table, enum role role)
{
    size_t found = NO_COLUMN;
    /* After a display filter, frame.time_delta reaches back to packets that are not listed. */
    for (size_t i = 0; i < table->width && role == ROLE_GAP; i++)
        if (strcasecmp(table->columns[i].name, "frame.time_delta_displayed") == 0 &&
            column_has_values(&table->columns[i]))
            return i;
    for (size_t i = table->width; i-- > 0;)
        if (table->columns[i].heading.role == role &&
            (found == NO_COLUMN || column_has_values(&table->columns[i])))
            found = i;
    return found;
}

static bool is_ordered(const struct column *column)
{
    return column->profile.dates > 0 || column->profile.rises > 4 * column->profile.falls;
}

static bool has_only_day(const struct column *column)
{
    return column->profile.first.kind == CELL_DATE && !column->profile.first.date.has_clock;
}

static bool has_only_clock(const struct column *column)
{
    return column->profile.first.kind == CELL_DATE && !column->profile.first.date.has_day;
}

static size_t find_clock(const struct text_table *table, size_t day_at)
{
    for (size_t i = 0; i < table->width && has_only_day(&table->columns[day_at]); i++)
        if (has_only_clock(&table->columns[i]))
            return i;
    return NO_COLUMN;
}

/* The one column of numbers beside times, ids and years. */
static bool find_values(struct text_table *table, struct trace_layout *layout)
{
    size_t numeric = 0, left = 0;
    size_t last = table->key;
    layout->number_at = find_headed(table, ROLE_VALUE);
    if (layout->number_at != NO_COLUMN)
        return true;
    for (size_t i = 0; i < table->width; i++) {
        const struct column *column = &table->columns[i];
        if (!column_has_numbers(column))
            continue;
        numeric++;
        last = i;
        if (!column->heading.is_id && column->heading.role != ROLE_TIME &&
            !(i == table->key && is_ordered(column))) {
            layout->number_at = i;
            left++;
        }
    }
    if (numeric <= 1)
        layout->number_at = last;
    else if (left != 1)
        return fail_input(table->error,
                          "%s has %zu columns of numbers; head the one to read \"value\"",
                          table->name, numeric);
    return true;
}

/* False where no heading names the numbers. */
static bool lay_out_by_heading(const struct text_table *table, enum trace_columns columns,
                               struct trace_layout *layout)
{
    enum role role = ROLE_TIME;
    while (role < ROLE_SIZE && find_headed(table, role) == NO_COLUMN)
        role++;
    if (layout->role != ROLE_NONE && find_headed(table, layout->role) != NO_COLUMN)
        role = layout->role;
    if (role == ROLE_SIZE)
        return false;
    layout->number_at = find_headed(table, role);
    layout->size_at = find_headed(table, ROLE_SIZE);
    if (layout->size_at == NO_COLUMN && columns_have_sizes(columns) && layout->number_at == 0 &&
        table->width > 1)
        layout->size_at = 1;
    const struct column *column = &table->columns[layout->number_at];
    layout->unit = column->heading.unit;
    /* Wireshark heads its column "Time" even when it shows the time since the last packet. */
    const struct column *first = &table->columns[0];
    bool may_be_gaps = role == ROLE_TIME && first->heading.is_wireshark &&
                       strncmp(column->name, "frame.", 6) != 0 &&
                       column->profile.first.number.digits == 0 && !is_ordered(column) &&
                       (!first->heading.is_id || is_ordered(first));
    if (layout->role == ROLE_NONE && !may_be_gaps)
        layout->role = role;
    return true;
}

/* The columns of numbers or dates, without one that numbers the packets. */
static size_t list_filled(const struct text_table *table, bool is_named, size_t *at)
{
    size_t count = 0;
    for (size_t i = 0; i < table->width; i++)
        if (column_has_values(&table->columns[i]) && !(count > 0 && i == find_clock(table, at[0])))
            at[count++] = i;
    const struct column *first = &table->columns[at[0]];
    const struct column *second = &table->columns[at[count > 1]];
    bool is_counter = first->heading.is_id || first->profile.counts_rows;
    /* Whole numbers such as 1500.0 are sizes, after times of 1, 2, 3. */
    bool has_time_next = second->profile.has_parts || second->profile.dates > 0;
    if (count < 2 || !is_counter || !(has_time_next || (count == 3 && !is_named)))
        return count;
    for (size_t i = 1; i < count; i++)
        at[i - 1] = at[i];
    return count - 1;
}

static bool lay_out_by_position(struct text_table *table, const struct trace_choice *choice,
                                struct trace_layout *layout)
{
    bool is_named = choice->columns != COLUMNS_UNKNOWN || choice->size_column;
    size_t at[LIMIT_LINE_CELLS] = {0};
    size_t count = list_filled(table, is_named, at);
    const struct column *first = &table->columns[at[0]];
    const struct column *second = &table->columns[at[count > 1]];
    bool is_reversed = count == 2 && !first->profile.has_fractions && !first->profile.dates &&
                       (second->profile.has_fractions || second->profile.dates) &&
                       !is_ordered(first) && is_ordered(second);
    layout->number_at = at[is_reversed];
    layout->size_at = count > 1 ? at[!is_reversed] : NO_COLUMN;
    const struct column *column = &table->columns[layout->number_at];
    size_t headed_size = find_headed(table, ROLE_SIZE);
    if (count > 2 && headed_size != NO_COLUMN && column->profile.dates > 0)
        layout->size_at = headed_size;
    else if (!is_named && (count > 2 || (count > 1 && !column_is_empty(&table->columns[2]) &&
                                         !is_ordered(column))))
        return fail_input(table->error,
                          "%s: none of its %zu columns is headed time, gap or value; add such a "
                          "header, or name the first columns",
                          table->name, table->width);
    if (!table->header.number || column->profile.dates > 0)
        return true;
    /* A heading that is only a unit, such as "seconds", does not say what was measured. */
    struct unit_size unit;
    if (count == 1 && !is_named && !choice->needs_times && !cell_unit(column->name, &unit))
        layout->role = ROLE_VALUE;
    else
        log_warning("%s, line %zu: \"%.40s\" has no heading time, gap or value, and is skipped",
                    table->name, table->header.number, table->header.text);
    return true;
}

static bool choose(struct text_table *table, const char *flag, const char *wanted, size_t *column)
{
    const char *headings[LIMIT_LINE_CELLS];
    for (size_t i = 0; i < table->width; i++)
        headings[i] = table->columns[i].name;
    if (heading_choose(headings, table->width, flag, wanted, column, table->error))
        return true;
    error_prefix(table->error, "%s", table->name);
    return false;
}

static bool lay_out_by_name(struct text_table *table, const char *time_column,
                            struct trace_layout *layout)
{
    if (!choose(table, "--time-column", time_column, &layout->number_at))
        return false;
    const struct heading *heading = &table->columns[layout->number_at].heading;
    layout->unit = heading->unit;
    layout->size_at = find_headed(table, ROLE_SIZE);
    if (layout->role == ROLE_NONE && heading->role <= ROLE_GAP)
        layout->role = heading->role;
    return true;
}

static bool find_numbers(struct text_table *table, const struct trace_choice *choice,
                         struct trace_layout *layout)
{
    if (choice->columns == COLUMNS_VALUE && (choice->time_column || choice->size_column))
        return fail_input(table->error,
                          "%s: values have no times or sizes; drop --columns value, or else "
                          "--time-column and --size-column",
                          table->name);
    if (choice->columns == COLUMNS_VALUE)
        return find_values(table, layout);
    bool is_found = choice->time_column ? lay_out_by_name(table, choice->time_column, layout)
                                        : lay_out_by_heading(table, choice->columns, layout) ||
                                              lay_out_by_position(table, choice, layout);
    return is_found && (!choice->size_column ||
                        choose(table, "--size-column", choice->size_column, &layout->size_at));
}

/* Where the table has other columns of numbers, the choice could be wrong. */
static void say_choice(struct text_table *table, const struct trace_layout *layout)
{
    size_t unused = 0;
    for (size_t i = 0; i < table->width; i++)
        unused += column_has_values(&table->columns[i]) && i != layout->number_at &&
                  i != layout->size_at && i != layout->clock_at;
    if (unused == 0 || layout->role == ROLE_VALUE)
        return;
    bool has_sizes = layout->size_at != NO_COLUMN;
    log_info("%s: the %s are from \"%s\"%s%s%s", table->name,
             layout->role == ROLE_GAP ? "gaps" : "times",
             table_column_name(table, layout->number_at),
             has_sizes ? ", and the sizes from \"" : "",
             has_sizes ? table_column_name(table, layout->size_at) : "", has_sizes ? "\"" : "");
}

bool trace_lay_out(struct text_table *table, const struct trace_choice *choice,
                   struct trace_layout *layout)
{
    enum trace_columns columns = choice->columns;
    *layout = (struct trace_layout){.clock_at = NO_COLUMN, .size_at = NO_COLUMN};
    layout->role = columns == COLUMNS_UNKNOWN   ? ROLE_NONE
                   : columns == COLUMNS_VALUE   ? ROLE_VALUE
                   : columns_have_gaps(columns) ? ROLE_GAP
                                                : ROLE_TIME;
    if (!find_numbers(table, choice, layout))
        return false;
    if (layout->role == ROLE_VALUE &&
        table->columns[layout->number_at].heading.role != ROLE_VALUE &&
        (table->width > 1 || table->header.number))
        log_info("%s: the values are those under \"%s\"", table->name,
                 table_column_name(table, layout->number_at));
    if (columns_have_sizes(columns) && layout->size_at == NO_COLUMN)
        return fail_input(table->error,
                          "%s: there is no column of sizes; add one, or name only the other",
                          table->name);
    if (layout->role == ROLE_VALUE || (columns != COLUMNS_UNKNOWN && !columns_have_sizes(columns)))
        layout->size_at = NO_COLUMN;
    layout->clock_at = find_clock(table, layout->number_at);
    for (size_t i = 0; i < table->width; i++)
        layout->is_export |= table->columns[i].heading.is_wireshark;
    say_choice(table, layout);
    return true;
}

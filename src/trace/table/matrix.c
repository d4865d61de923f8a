#include "trace/table/matrix.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "trace/table/table.h"
#include "util/log.h"
#include "util/text.h"

#define FEW_BYTES ((size_t)4 << 20)
#define LEAST_COUNTED_ROWS 5

struct reading {
    struct text_table *table;
    struct data_matrix *matrix;
    size_t sources[LIMIT_LINE_CELLS]; /* the table's column for each of the matrix's */
    size_t names_at;
    size_t number_capacity, name_capacity, line_capacity;
    size_t bytes, checked_bytes;
};

static size_t find_column(struct text_table *table, const char *wanted)
{
    for (size_t i = 0; i < table->width; i++)
        if (strcmp(table_column_name(table, i), wanted) == 0)
            return i;
    for (size_t i = 0; i < table->width; i++)
        if (strcasecmp(table->columns[i].name, wanted) == 0)
            return i;
    char *end;
    unsigned long number = strtoul(wanted, &end, 10);
    return !*end && number >= 1 && number <= table->width ? number - 1 : NO_COLUMN;
}

static bool fail_unknown(struct text_table *table, const char *wanted)
{
    char names[400] = "";
    for (size_t i = 0; i < table->width && table->header.number; i++)
        text_append(names, sizeof names, "%s%s", i ? ", " : ", or one of ",
                    table_column_name(table, i));
    return fail_input(table->error, "%s has no column \"%.40s\"; give a number from 1 to %zu%s",
                      table->name, wanted, table->width, names);
}

static bool choose_wanted(struct reading *reading, const char *list)
{
    struct text_table *table = reading->table;
    struct text_row *wanted = &table->other_cells;
    if (strlen(list) >= LIMIT_LINE_BYTES || !line_split(list, ',', wanted) || wanted->count == 0)
        return fail_input(table->error,
                          "\"%.40s\" is no list of columns; write names or numbers, such as 2,3",
                          list);
    for (size_t i = 0; i < wanted->count; i++) {
        size_t column = *wanted->at[i] ? find_column(table, wanted->at[i]) : NO_COLUMN;
        if (column == NO_COLUMN)
            return fail_unknown(table, wanted->at[i]);
        for (size_t j = 0; j < i; j++)
            if (reading->sources[j] == column)
                return fail_input(table->error, "%s: %s is named twice; name each column once",
                                  table->name, table_column_name(table, column));
        reading->sources[i] = column;
    }
    reading->matrix->columns = wanted->count;
    return true;
}

static bool is_id(const struct text_table *table, size_t index)
{
    const struct column *column = &table->columns[index];
    const struct column_profile *seen = &column->profile;
    bool is_unnamed = table->header.number && !*column->name;
    if (column->heading.is_id)
        return !seen->has_fractions;
    return index == 0 && seen->counts_rows && (is_unnamed || seen->numbers >= LEAST_COUNTED_ROWS);
}

static bool choose_all(struct reading *reading)
{
    struct text_table *table = reading->table;
    size_t numeric = 0;
    for (size_t i = 0; i < table->width; i++)
        numeric += column_has_numbers(&table->columns[i]);
    for (size_t i = 0; i < table->width; i++) {
        bool has_numbers = column_has_numbers(&table->columns[i]);
        if (has_numbers && (numeric == 1 || !is_id(table, i)))
            reading->sources[reading->matrix->columns++] = i;
        else if (i != reading->names_at)
            log_info("%s: \"%s\" is left out, because it %s", table->name,
                     table_column_name(table, i),
                     has_numbers ? "only identifies the rows" : "is not a column of numbers");
    }
    return reading->matrix->columns > 0 ||
           fail_input(table->error,
                      "%s has no column of measurements; add one, or name the columns",
                      table->name);
}

static bool choose_columns(struct reading *reading, const char *wanted)
{
    struct text_table *table = reading->table;
    struct data_matrix *matrix = reading->matrix;
    for (size_t i = table->width; i-- > 0;) {
        const struct column *column = &table->columns[i];
        if (!column_has_numbers(column) && !column_is_empty(column))
            reading->names_at = i;
    }
    if (!(wanted ? choose_wanted(reading, wanted) : choose_all(reading)))
        return false;
    if (reading->names_at != NO_COLUMN)
        log_info("%s: \"%s\" names the rows", table->name,
                 table_column_name(table, reading->names_at));
    matrix->column_names = must_allocate(matrix->columns, sizeof *matrix->column_names);
    for (size_t i = 0; i < matrix->columns; i++)
        matrix->column_names[i] = must_copy_text(table_column_name(table, reading->sources[i]));
    return true;
}

static bool read_number(struct text_table *table, size_t column, double *number)
{
    struct text_cell cell;
    if (!table_read(table, column, AMBIGUOUS_IS_REFUSED, &cell))
        return false;
    return (cell.kind == CELL_NUMBER && decimal_to_double(&cell.number, number)) ||
           table_fail_cell(table, column, "a number such as 0.25");
}

/* Asks each time that the size has doubled. Whoever uses the rows will need as much again. */
static bool has_room(struct reading *reading, size_t more)
{
    reading->bytes += more;
    if (reading->bytes < FEW_BYTES || reading->bytes < 2 * reading->checked_bytes)
        return true;
    reading->checked_bytes = reading->bytes;
    return 5 * (double)reading->bytes <= memory_available() ||
           fail_line(reading->table, "the rows do not fit in the free memory; use a part of them");
}

static bool read_row(struct reading *reading)
{
    struct text_table *table = reading->table;
    struct data_matrix *matrix = reading->matrix;
    size_t row = matrix->rows;
    const char *name = cells_get(&table->cells, reading->names_at);
    if (!has_room(reading, (matrix->columns + 4) * sizeof(double) + strlen(name)))
        return false;
    matrix->at = must_reserve(matrix->at, &reading->number_capacity, (row + 1) * matrix->columns,
                              sizeof *matrix->at);
    for (size_t i = 0; i < matrix->columns; i++)
        if (!read_number(table, reading->sources[i], &matrix->at[row * matrix->columns + i]))
            return false;
    matrix->lines =
        must_reserve(matrix->lines, &reading->line_capacity, row + 1, sizeof *matrix->lines);
    matrix->lines[row] = table->lines.line.number;
    if (reading->names_at != NO_COLUMN) {
        matrix->row_names = must_reserve(matrix->row_names, &reading->name_capacity, row + 1,
                                         sizeof *matrix->row_names);
        matrix->row_names[row] = must_copy_text(name);
        text_make_printable(matrix->row_names[row]);
    }
    matrix->rows++;
    return true;
}

bool data_matrix_read(struct input *input, const char *name, const char *wanted_columns,
                      struct data_matrix *matrix, struct error *error)
{
    *matrix = (struct data_matrix){0};
    struct text_table *table = table_open(input, name, PAIRS_MAY_BE_COLUMNS, error);
    struct reading reading = {.table = table, .matrix = matrix, .names_at = NO_COLUMN};
    bool valid = table && choose_columns(&reading, wanted_columns);
    while (valid && table_next(table))
        valid = read_row(&reading);
    valid = valid && !table->has_failed;
    table_close(table);
    input_close(input);
    if (!valid)
        data_matrix_free(matrix);
    return valid;
}

void data_matrix_free(struct data_matrix *matrix)
{
    for (size_t i = 0; i < matrix->columns && matrix->column_names; i++)
        free(matrix->column_names[i]);
    for (size_t i = 0; i < matrix->rows && matrix->row_names; i++)
        free(matrix->row_names[i]);
    free(matrix->column_names);
    free(matrix->row_names);
    free(matrix->lines);
    free(matrix->at);
    *matrix = (struct data_matrix){0};
}

/* A text table as people save it: finds its header and its rows, and reads their cells. */
#pragma once

#include "trace/table/heading.h"
#include "trace/table/split.h"
#include "util/limits.h"
#include "util/memory.h"

#define NO_COLUMN SIZE_MAX

/* What the first rows hold. */
struct column_profile {
    size_t numbers, dates, texts;
    size_t rises, falls;
    bool has_fractions; /* as written, so 5.0 has one */
    bool has_parts;     /* some number is not whole */
    bool counts_rows;   /* it goes 1, 2, 3 or 0, 1, 2 */
    struct text_cell first;
    double last;
};

struct column {
    const char *name; /* empty where it has no heading */
    struct heading heading;
    struct column_profile profile;

    enum style mark, order;    /* of its numbers and its dates, once a cell has shown them */
    bool has_bare, has_padded; /* numbers such as 950, and such as 1,200 */
    bool has_groups;           /* of thousands, which has been logged */
    struct date only_day;      /* that it has had, while the order is unknown */
};

/* What "12,5" on every line is, where nothing in the table tells. */
enum pairs {
    PAIRS_ARE_REFUSED,
    PAIRS_MAY_BE_COLUMNS,
    PAIRS_ARE_COLUMNS /* whatever the rows tell */
};

/* What 1,234 is, where nothing in the table tells. */
enum ambiguity {
    AMBIGUOUS_IS_REFUSED,
    AMBIGUOUS_IS_FRACTION,
    AMBIGUOUS_IS_THOUSANDS
};

struct text_table {
    const char *name;
    struct error *error;
    bool has_failed;
    struct line header; /* its number is 0 where there is none */
    size_t width;
    struct column columns[LIMIT_LINE_CELLS];
    struct text_row cells; /* of the current row */

    char separator;
    bool has_rows;
    bool has_labels; /* on rows of data, so that a label marks no footer */
    bool has_total;  /* among the rows, which has been logged */
    size_t key;      /* the first column of numbers or dates */
    size_t scanned;  /* the lines that have been searched for styles */
    struct lines lines;
    struct text_row other_cells;
    struct arena arena;
};

/* Stops before the first row. */
struct text_table *table_open(struct input *input, const char *name, enum pairs pairs,
                              struct error *error);
void table_close(struct text_table *table);

/* Passes over repeated headers and a footer. False at the end, or with `has_failed`, as it is
 * where there was no row. */
bool table_next(struct text_table *table);

/* Reads a cell of the row in its column's style. It may still be text, or missing. */
bool table_read(struct text_table *table, size_t column, enum ambiguity ambiguity,
                struct text_cell *cell);

/* Says that the row's cell is empty, or is not `wanted`, such as "a number". */
bool table_fail_cell(struct text_table *table, size_t column, const char *wanted);

/* The heading, or "column 2". It lasts as long as the table. */
const char *table_column_name(struct text_table *table, size_t column);

static inline bool column_has_numbers(const struct column *column)
{
    const struct column_profile *seen = &column->profile;
    return seen->numbers > 0 && seen->numbers >= seen->texts && seen->numbers >= seen->dates;
}

static inline bool column_has_values(const struct column *column)
{
    const struct column_profile *seen = &column->profile;
    return seen->numbers + seen->dates > 0 && seen->numbers + seen->dates >= seen->texts;
}

static inline bool column_is_empty(const struct column *column)
{
    return column->profile.numbers + column->profile.dates + column->profile.texts == 0;
}

#define fail_at_line(table, line, format, ...)                                                     \
    ((table)->has_failed = true, fail_input((table)->error, "%s, line %zu: " format,               \
                                            (table)->name, line __VA_OPT__(, ) __VA_ARGS__))
#define fail_line(table, ...) fail_at_line(table, (table)->lines.line.number, __VA_ARGS__)

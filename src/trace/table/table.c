#include "trace/table/table.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "trace/table/line_kinds.h"
#include "trace/table/table_layout.h"
#include "util/limits.h"
#include "util/log.h"

struct text_table *table_open(struct input *input, const char *name, enum pairs pairs,
                              struct error *error)
{
    struct text_table *table = must_allocate(1, sizeof *table);
    table->name = name;
    table->error = error;
    for (size_t i = 0; i < LIMIT_LINE_CELLS; i++)
        table->columns[i] = (struct column){.name = "", .heading.role = ROLE_NONE};
    lines_begin(&table->lines, input);
    if (table_lay_out(table, pairs))
        return table;
    table_close(table);
    return NULL;
}

void table_close(struct text_table *table)
{
    if (!table)
        return;
    lines_end(&table->lines);
    arena_free(&table->arena);
    free(table);
}

const char *table_column_name(struct text_table *table, size_t column)
{
    char name[32];
    snprintf(name, sizeof name, "column %zu", column + 1);
    return *table->columns[column].name ? table->columns[column].name
                                        : arena_copy_text(&table->arena, name);
}

bool table_fail_cell(struct text_table *table, size_t column, const char *wanted)
{
    const char *text = cells_get(&table->cells, column);
    const char *name = table_column_name(table, column);
    if (!*text)
        return fail_line(table, "\"%s\" is empty; fill it in, or start the line with #", name);
    return fail_line(table, "cannot read \"%.40s\" in \"%s\"; write %s, or start the line with #",
                     text, name, wanted);
}

/* A total or a sentence. A word alone, or a row with one bad cell, is a mistake instead. */
static bool may_be_footer(struct text_table *table, const struct line *line)
{
    struct text_row *cells = &table->other_cells;
    const char *text = line->text;
    line_split(text, table->separator, cells);
    if (cells_are_total(cells) || table_has_label(table, cells) ||
        (line_is_rule(text) && strcmp(text, "---") != 0))
        return true;
    bool is_shaped = cells->count == table->width && table->width > 1;
    if (table_fits(table, cells) && (table->separator != ' ' || cells->count <= table->width))
        return false;
    struct text_cell key;
    cell_read(cells_get(cells, table->key), &key);
    if (cell_has_value(&key) && (table->separator != ' ' || is_shaped))
        return false;
    size_t words = line_count_words(text);
    bool is_set_off = line->follows_gap || *text == '(' || strstr(text, ": ");
    return is_set_off ? words > 0 : words > 1 && !is_shaped && strchr(text, ' ');
}

/* Whether the current line and all that follow it are a footer, which is then passed. */
static bool pass_footer(struct text_table *table)
{
    struct line line = table->lines.line;
    size_t count = 0;
    do {
        if (count == LIMIT_FOOTER_LINES || !may_be_footer(table, &line))
            return false;
    } while (lines_peek(&table->lines, count++, &line));
    do {
        if (!line_is_rule(table->lines.line.text))
            table_warn_skipped(table, &table->lines.line, "a total or a footer");
    } while (lines_next(&table->lines));
    return true;
}

static bool is_plain_row(const struct text_table *table)
{
    const struct text_row *cells = &table->cells;
    return cells->count == table->width && is_digit(*cells->at[table->key]) &&
           !cells_are_total(cells);
}

bool table_next(struct text_table *table)
{
    struct lines *lines = &table->lines;
    while (lines_next(lines)) {
        const char *text = lines->line.text;
        bool is_split = line_split(text, table->separator, &table->cells);
        if (table->header.number && *text == *table->header.text &&
            strcmp(text, table->header.text) == 0)
            continue;
        bool is_sentence = table->cells.count == 1 && strchr(text, ' ');
        if ((is_sentence || !is_plain_row(table)) && pass_footer(table))
            break;
        if (!is_split)
            return fail_line(table, "a quote is open, or there are over %d cells; mend the row",
                             LIMIT_LINE_CELLS);
        if (!table->has_total && cells_are_total(&table->cells) &&
            table_fits(table, &table->cells)) {
            table->has_total = true;
            log_warning("%s, line %zu: \"%.40s\" is taken for data, because rows follow it; start "
                        "the lines that are not data with #",
                        table->name, lines->line.number, text);
        }
        table->has_labels |= table_has_label(table, &table->cells);
        table->has_rows = true;
        return table->cells.count <= table->width ||
               fail_line(table,
                         "\"%.40s\" has %zu cells where the table has %zu; mend the row, or start "
                         "it with #",
                         text, table->cells.count, table->width);
    }
    if (lines->problem || !table->has_rows)
        return table_fail_unread(table);
    if (lines->first_joined)
        log_warning("%s, line %zu: a cell in quotes goes on in the next line, so they are one row",
                    table->name, lines->first_joined);
    return false;
}

static enum style *style_for(struct column *column, const struct text_cell *cell)
{
    return cell->kind == CELL_DATE ? &column->order : &column->mark;
}

static void note_style(struct column *column, const struct text_cell *cell)
{
    enum style *style = style_for(column, cell);
    if (!*style && !cell->is_ambiguous)
        *style = cell->style;
    if (cell->kind == CELL_NUMBER && !*style) {
        column->has_bare |= !cell->style;
        column->has_padded |= cell->is_ambiguous && cell->number.digits % 10 == 0;
    }
}

static void note_styles(struct text_table *table, const struct text_row *cells)
{
    for (size_t i = 0; i < cells->count && i < table->width; i++) {
        struct text_cell cell;
        if (!column_has_values(&table->columns[i]))
            continue;
        cell_read(cells->at[i], &cell);
        note_style(&table->columns[i], &cell);
    }
}

/* Looks at the rows to come until one shows the style. No row is looked at twice. */
static void scan_ahead(struct text_table *table, const enum style *style)
{
    struct lines *lines = &table->lines;
    struct line line;
    if (table->scanned < lines->taken) {
        note_styles(table, &table->cells);
        table->scanned = lines->taken;
    }
    for (; !*style && lines_peek(lines, table->scanned - lines->taken, &line); table->scanned++)
        if (line_split(line.text, table->separator, &table->other_cells) &&
            !cells_are_total(&table->other_cells) && !table_has_label(table, &table->other_cells))
            note_styles(table, &table->other_cells);
}

/* The decimal mark of the other columns, if they agree. */
static enum style common_mark(const struct text_table *table)
{
    enum style common = STYLE_NONE;
    for (size_t i = 0; i < table->width; i++) {
        enum style mark = table->columns[i].mark;
        if (mark && common && mark != common)
            return STYLE_NONE;
        common = mark ? mark : common;
    }
    return common;
}

/* For a column whose only marks have three digits after them. */
static bool assume_mark(struct text_table *table, size_t index, enum ambiguity ambiguity,
                        const struct text_cell *cell)
{
    struct column *column = &table->columns[index];
    const char *text = table->cells.at[index];
    bool is_comma = cell->style == STYLE_COMMA;
    bool is_usual = is_comma == (table->separator == ';');
    bool is_grouped = ambiguity == AMBIGUOUS_IS_THOUSANDS
                          ? cell->number.digits % 1000 != 0 || column->has_bare
                          : ambiguity == AMBIGUOUS_IS_REFUSED && is_comma && !is_usual &&
                                column->has_bare && column->has_padded;
    column->mark = ambiguity == AMBIGUOUS_IS_FRACTION ? STYLE_NONE : common_mark(table);
    if (column->mark)
        return true;
    if (is_grouped) {
        column->mark = is_comma ? STYLE_POINT : STYLE_COMMA;
        return true;
    }
    if (ambiguity == AMBIGUOUS_IS_THOUSANDS ||
        (ambiguity == AMBIGUOUS_IS_REFUSED && is_comma && !is_usual))
        return fail_line(table,
                         "\"%.40s\" in %s may have decimals or thousands; write it with no mark "
                         "between thousands, and a point before decimals",
                         text, table_column_name(table, index));
    if (!is_usual)
        log_warning("%s, line %zu: \"%.40s\" is taken to have decimals, not thousands", table->name,
                    table->lines.line.number, text);
    column->mark = cell->style;
    return true;
}

/* Within one day, it does not matter which day that is. */
static bool keep_to_one_day(struct text_table *table, size_t index, const struct date *date)
{
    struct date *only = &table->columns[index].only_day;
    if (!only->has_day)
        *only = *date;
    return (only->day == date->day && only->month == date->month && only->year == date->year) ||
           fail_line(table,
                     "\"%.40s\" may have its day or its month first, and no row tells; write "
                     "dates as 2024-01-31",
                     table->cells.at[index]);
}

bool table_read(struct text_table *table, size_t index, enum ambiguity ambiguity,
                struct text_cell *cell)
{
    struct column *column = &table->columns[index];
    cell_read(cells_get(&table->cells, index), cell);
    enum style *style = style_for(column, cell);
    if (!*style)
        note_style(column, cell);
    if (!cell->is_ambiguous)
        return !cell->style || cell->style == *style ||
               fail_line(table, "\"%.40s\" has another %s than the rest of %s; use one throughout",
                         table->cells.at[index],
                         cell->kind == CELL_DATE ? "order of day and month" : "decimal mark",
                         table_column_name(table, index));
    if (!*style)
        scan_ahead(table, style);
    if (cell->kind == CELL_DATE && (!*style || column->only_day.has_day))
        return keep_to_one_day(table, index, &cell->date);
    if (!*style && !assume_mark(table, index, ambiguity, cell))
        return false;
    /* 1.250 among decimal commas may as well be a slip. */
    if (*style != cell->style && cell->kind == CELL_NUMBER && !column->has_groups &&
        ambiguity != AMBIGUOUS_IS_THOUSANDS) {
        column->has_groups = true;
        log_warning("%s, line %zu: \"%.40s\" is taken to have thousands, not decimals", table->name,
                    table->lines.line.number, table->cells.at[index]);
    }
    cell_resolve(cell, *style);
    return true;
}

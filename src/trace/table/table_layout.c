#include "trace/table/table_layout.h"

#include <stdio.h>
#include <string.h>

#include "trace/table/line_kinds.h"
#include "trace/table/table_shape.h"
#include "util/limits.h"
#include "util/log.h"
#include "util/text.h"

#define NO_LINE SIZE_MAX

/* Places among the lines to come. */
struct head {
    size_t header, units, first_row;
};

void table_warn_skipped(const struct text_table *table, const struct line *line, const char *what)
{
    log_warning("%s, line %zu: \"%.40s\" is taken for %s, and skipped", table->name, line->number,
                line->text, what);
}

bool table_fail_unread(struct text_table *table)
{
    table->has_failed = true;
    if (!table->lines.problem)
        return fail_input(table->error,
                          "%s: no row of numbers was found; give a table with a number or a time "
                          "in each cell",
                          table->name);
    return fail_at_line(table, table->lines.problem_line, "%s; give a whole text table or capture",
                        table->lines.problem);
}

/* Of a line that has been peeked at. */
static struct line line_at(struct text_table *table, size_t index)
{
    struct line line = {.text = table->lines.current};
    lines_peek(&table->lines, index, &line);
    return line;
}

static const struct text_row *cells_at(struct text_table *table, size_t index)
{
    line_split(line_at(table, index).text, table->separator, &table->cells);
    return &table->cells;
}

static bool has_role(const struct text_row *cells)
{
    for (size_t i = 0; i < cells->count; i++)
        if (heading_read(cells->at[i]).role < ROLE_SIZE)
            return true;
    return false;
}

/* Whether the line has words where the rows have numbers. */
static bool is_wordy(struct text_table *table, size_t index)
{
    const char *text = line_at(table, index).text;
    const struct text_row *cells = cells_at(table, index);
    size_t words = 0, values = 0, others = 0;
    if (table->width == 1 ? text_is_mistyped(text) : table_fits(table, cells))
        return false;
    for (size_t i = 0; i < cells->count; i++) {
        struct text_cell cell;
        cell_read(cells->at[i], &cell);

        if (i < table->width && !column_has_values(&table->columns[i]))
            others += cell.kind == CELL_TEXT;
        else if (cell_has_value(&cell) || text_is_mistyped(cells->at[i]))
            values++;
        else
            words += cell.kind == CELL_TEXT;
    }
    if (table->separator == ' ' || cells->count == 1)
        if (line_count_words(text) > 0 && (words || !values) && strchr(text, ' ') &&
            (cells->count != table->width || !is_digit(*text)))
            return true;
    return words > values || (!values && others && cells->count < table->width);
}

/* The nearest line of words above, or NO_LINE. */
static size_t find_words_before(struct text_table *table, size_t index)
{
    while (index-- > 0)
        if (!line_is_rule(line_at(table, index).text) && is_wordy(table, index))
            return index;
    return NO_LINE;
}

static bool find_head(struct text_table *table, struct head *head)
{
    struct line line;
    size_t first = 0;
    while (lines_peek(&table->lines, first, &line) &&
           (!table_fits(table, cells_at(table, first)) || is_wordy(table, first)))
        first++;
    /* Every row lacks something, so the header is looked for from the top. */
    if (!lines_peek(&table->lines, first, &line) || first > LIMIT_TITLE_LINES)
        for (first = 0; lines_peek(&table->lines, first, &line) && is_wordy(table, first);)
            first++;
    if (first > LIMIT_TITLE_LINES || !lines_peek(&table->lines, first, &line))
        return false;
    *head = (struct head){find_words_before(table, first), NO_LINE, 0};
    size_t next = head->header + 1;
    if (lines_peek(&table->lines, next + 1, &line) && cells_are_numbered(cells_at(table, next)) &&
        !cells_are_numbered(cells_at(table, next + 1)))
        head->header = next;
    if (head->header != NO_LINE)
        head->first_row = head->header + 1;
    while (line_is_rule(line_at(table, head->first_row).text) && head->first_row < first)
        head->first_row++;
    if (head->header != NO_LINE && head->header > 0 &&
        cells_are_units(cells_at(table, head->header)) &&
        (table->width > 1 ||
         (table->cells.count == 1 && cells_at(table, head->header - 1)->count == 1)) &&
        is_wordy(table, head->header - 1) &&
        cells_at(table, head->header - 1)->count >= table->width)
        head->units = head->header--;
    return true;
}

/* Decides whether 12,5 is one cell, which a tab as the separator leaves whole. */
static bool resolve_commas(struct text_table *table, const struct head *head, enum pairs pairs)
{
    const char *header = head->header == NO_LINE ? "" : line_at(table, head->header).text;
    if (table->separator != ',' || pairs == PAIRS_ARE_COLUMNS ||
        (*header && cells_at(table, head->header)->count > 1))
        return true;
    enum commas commas = table_judge_commas(table, head->first_row);
    struct heading heading = heading_read(header);
    struct line row = line_at(table, head->first_row);
    bool is_named = heading.role != ROLE_NONE
                        ? heading.is_one_word || heading.unit.times
                        : *header && heading.is_one_word && !row.follows_gap &&
                              commas != COMMAS_ARE_UNEVEN && commas != COMMAS_RARELY_JOIN;
    if (commas == COMMAS_JOIN || (commas != COMMAS_PART && is_named))
        table->separator = '\t';
    else if ((commas == COMMAS_ARE_UNCLEAR || commas == COMMAS_ARE_UNEVEN) &&
             pairs == PAIRS_ARE_REFUSED)
        return fail_at_line(table, row.number,
                            "\"%.40s\" is one number or two; add a header, such as gap or gap,size",
                            row.text);
    else if (commas == COMMAS_ARE_UNCLEAR)
        log_warning("%s, line %zu: \"%.40s\" is taken for two numbers; if it is one, add a heading",
                    table->name, row.number, row.text);
    return true;
}

static void name_column(struct text_table *table, size_t index, const char *name, const char *unit)
{
    char text[256];
    snprintf(text, sizeof text, "%s", name);
    if (*unit && *unit != '-')
        text_append(text, sizeof text, strchr("([", *unit) ? " %s" : " (%s)", unit);
    text_make_printable(text);
    table->columns[index].name = arena_copy_text(&table->arena, text);
    table->columns[index].heading = heading_read(text);
}

/* False for a line that is only a title. */
static bool read_header(struct text_table *table, const struct head *head)
{
    struct line line = line_at(table, head->header);

    struct text_row *names = &table->cells;
    char own = line_separator(line.text);
    line_split(line.text, own, names);
    bool is_sure =
        has_role(names) &&
        (names->count > 1 ? own != ' ' || (names->count >= table->width &&
                                           !column_is_empty(&table->columns[names->count - 1]))
                          : heading_read(names->at[0]).is_one_word);
    if (is_sure && own != ' ' && own != table->separator) {
        table->separator = own;
        table->width = table_profile(table, head->first_row);
    }
    bool is_lone = table->width == 1 && !(is_sure && own != ' ');
    line_split(line.text, is_lone && table->separator == ' ' ? '\t' : table->separator, names);
    /* R writes no heading over the names of the rows. */
    size_t shift = names->count + 1 == table->width && names->count > 1 &&
                   (!column_has_values(&table->columns[0]) ||
                    (*line.text == '"' && table->columns[0].profile.counts_rows));
    size_t count = names->count + shift;
    bool is_title = count < table->width || (table->separator == ' ' && count > table->width);
    if (is_lone)
        is_title = !has_role(names) && !heading_read(line.text).is_one_word &&
                   line_at(table, head->first_row).follows_gap;
    if (is_title && !is_sure)
        return false;
    table->other_cells.count = 0;
    if (head->units != NO_LINE)
        line_split(line_at(table, head->units).text, table->separator, &table->other_cells);
    for (size_t i = 0; i < names->count; i++)
        name_column(table, i + shift, names->at[i], cells_get(&table->other_cells, i));
    table->width = count;
    table->header = (struct line){line.number, false, arena_copy_text(&table->arena, line.text)};
    return true;
}

/* Excel's first line, which names the separator. */
static char take_named_separator(struct text_table *table)
{
    struct line line;
    if (!lines_peek(&table->lines, 0, &line))
        return 0;
    const char *text = line.text + (*line.text == '"');
    if (strncasecmp(text, "sep=", 4) != 0)
        return 0;
    char separator = text[4];
    lines_next(&table->lines);
    return separator;
}

bool table_lay_out(struct text_table *table, enum pairs pairs)
{
    char named = take_named_separator(table);
    bool has_rows = table_guess_shape(table);
    if (named && named != table->separator) {
        table->separator = named;
        table->width = table_profile(table, 0);
        has_rows = table->width > 0;
    }
    struct head head;
    if (!has_rows || !find_head(table, &head))
        return table_fail_unread(table);
    if (!named && !resolve_commas(table, &head, pairs))
        return false;
    table->width = table_profile(table, head.first_row);
    bool has_header = head.header != NO_LINE && read_header(table, &head);
    for (size_t i = 0; i < head.first_row && lines_next(&table->lines); i++)
        if (!(has_header && i >= head.header) && !line_is_rule(table->lines.line.text))
            table_warn_skipped(table, &table->lines.line, "a title");
    while (table->key + 1 < table->width && !column_has_values(&table->columns[table->key]))
        table->key++;
    return true;
}

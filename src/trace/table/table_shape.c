#include "trace/table/table_shape.h"

#include <math.h>
#include <string.h>

#include "trace/table/line_kinds.h"

/* Splits a line that has a number or a date, and is no total, into the table's cells. */
static bool split_row(struct text_table *table, const char *text, char separator)
{
    struct text_row *cells = &table->cells;
    if (!line_split(text, separator, cells))
        return false;
    for (size_t i = 0; i < cells->count; i++) {
        struct text_cell cell;
        cell_read(cells->at[i], &cell);
        if (cell_has_value(&cell))
            return true;
    }
    return false;
}

static void add_cell(struct column_profile *seen, const char *text)
{
    struct text_cell cell;
    cell_read(text, &cell);
    seen->texts += cell.kind == CELL_TEXT;
    if (!cell_has_value(&cell))
        return;
    bool is_first = seen->numbers + seen->dates == 0;
    if (is_first)
        seen->first = cell;
    double number;
    seen->dates += cell.kind == CELL_DATE;
    seen->numbers += cell.kind == CELL_NUMBER;
    if (cell.kind == CELL_DATE || !decimal_to_double(&cell.number, &number))
        return;
    seen->has_fractions |= cell.number.exponent < 0 && !cell.is_ambiguous;
    seen->has_parts |= number != floor(number) && !cell.is_ambiguous;
    seen->rises += !is_first && number > seen->last;
    seen->falls += !is_first && number < seen->last;
    seen->counts_rows = !cell.style && (is_first ? number == 0 || number == 1
                                                 : seen->counts_rows && number == seen->last + 1);
    seen->last = number;
}

size_t table_profile(struct text_table *table, size_t from)
{
    size_t votes[LIMIT_LINE_CELLS + 1] = {0};
    size_t usual = 0;
    for (size_t i = 0; i < LIMIT_LINE_CELLS; i++)
        table->columns[i].profile = (struct column_profile){0};
    struct line line;
    for (size_t i = from; i < from + SAMPLE_LINES && lines_peek(&table->lines, i, &line); i++) {
        const struct text_row *cells = &table->cells;
        if (!split_row(table, line.text, table->separator) || (usual && cells_are_total(cells)))
            continue;
        /* The figures of a footer would give a column of whole numbers fractions. */
        size_t count = table_has_label(table, cells) ? 1 : cells->count;
        for (size_t j = 0; j < count; j++)
            add_cell(&table->columns[j].profile, cells->at[j]);
        if (++votes[cells->count] > votes[usual])
            usual = cells->count;
    }
    return usual;
}

/* How much a line is like a row: 2 with numbers and few words, 1 with more words, or else 0. */
static int row_score(struct text_table *table, const char *text, char separator)
{
    if (!split_row(table, text, separator) || cells_are_total(&table->cells))
        return 0;
    return separator == ' ' && 2 * line_count_words(text) >= table->cells.count &&
                   table->cells.count > 1
               ? 1
               : 2;
}

bool table_guess_shape(struct text_table *table)
{
    size_t rows[SAMPLE_LINES];
    size_t count = 0;
    int best = 1;
    struct line line;
    for (size_t i = 0; i < SAMPLE_LINES && lines_peek(&table->lines, i, &line); i++) {
        int like = row_score(table, line.text, line_separator(line.text));
        if (like > best && count < SAMPLE_LINES / 8) {
            best = like;
            count = 0;
        }
        if (like >= best)
            rows[count++] = i;
    }
    if (count == 0)
        return false;
    /* Titles can have numbers too, so only the later lines are asked. */
    size_t from = (count - 1) / 2;
    size_t votes[256] = {0};
    for (size_t i = from; i < count && lines_peek(&table->lines, rows[i], &line); i++)
        votes[(unsigned char)line_separator(line.text)]++;
    table->separator = *SEPARATORS;
    for (const char *each = SEPARATORS; *each; each++)
        if (votes[(unsigned char)*each] > votes[(unsigned char)table->separator])
            table->separator = *each;
    /* Whole numbers, with a few such as 12,5 among them. */
    if (table->separator == ' ' && votes[','] && table_judge_commas(table, rows[from]))
        table->separator = ',';
    table->width = table_profile(table, rows[from]);
    if (table->separator == ',' && votes[' '] && table_judge_commas(table, rows[from])) {
        table->columns[1].profile = (struct column_profile){0};
        table->width = 1;
    }
    return true;
}

enum commas table_judge_commas(struct text_table *table, size_t from)
{
    size_t pairs = 0, bare = 0, zeros = 0, padded = 0;
    size_t places = 0, dated = 0;
    bool may_be_unclear = true, is_uneven = false;
    struct line line;
    for (size_t i = from; lines_peek(&table->lines, i, &line); i++) {
        struct text_cell cell;
        if (!line_split(line.text, '\t', &table->cells) || table->cells.count > 1)
            continue;
        const char *text = cells_get(&table->cells, 0);
        const char *comma = strrchr(text, ',');
        cell_read(text, &cell);
        if (!cell_has_value(&cell)) {
            if (comma && is_digit(text[*text == '-']))
                return COMMAS_PART;
            continue;
        }
        if (!comma) {
            bare++;
            continue;
        }
        if (strchr(line.text, '"'))
            return COMMAS_PART;
        if ((comma[1] == '0' && is_digit(comma[2])) || strpbrk(comma, "+-"))
            return COMMAS_JOIN;
        bool is_dated = cell.kind == CELL_DATE || memchr(text, '.', (size_t)(comma - text));
        dated += is_dated;
        may_be_unclear &= !is_dated && cell.style == STYLE_COMMA;
        is_uneven |= pairs++ > 0 && strlen(comma) != places;
        places = strlen(comma);
        zeros += strncmp(text + (*text == '-'), "0,", 2) == 0;
        /* A format that leaves out the comma of 12,0 would not write 12,50 either. */
        padded += cell.style == STYLE_COMMA && !cell.is_ambiguous && cell.number.digits % 10 == 0;
        if (i > from + SAMPLE_LINES && !may_be_unclear && !bare)
            break;
    }
    if (pairs == 0)
        return COMMAS_PART;
    if ((zeros == pairs && pairs > 1) || (bare > 0 && !padded && (bare > 1 || pairs < 10)))
        return COMMAS_JOIN;
    if (!may_be_unclear)
        return dated == pairs ? COMMAS_RARELY_JOIN : COMMAS_MAY_JOIN;
    return is_uneven && padded ? COMMAS_ARE_UNEVEN : COMMAS_ARE_UNCLEAR;
}

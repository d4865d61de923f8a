#include "trace/table/line_kinds.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/text.h"

static size_t first_filled(const struct text_row *cells)
{
    size_t first = 0;
    while (first + 1 < cells->count && !*cells->at[first])
        first++;
    return first;
}

bool cells_are_total(const struct text_row *cells)
{
    const char *label = cells_get(cells, first_filled(cells));
    char word[16];
    if (!isalpha((unsigned char)*label))
        return false;
    snprintf(word, sizeof word, "%.*s", (int)strcspn(label, " :"), label);
    return words_find_any_case("total totals subtotal grand sum average mean", word) >= 0;
}

bool table_has_label(const struct text_table *table, const struct text_row *cells)
{
    size_t first = first_filled(cells);
    const char *label = cells_get(cells, first);
    if (table->has_labels || is_digit(*label) || line_count_words(label) == 0 ||
        strpbrk(label, "0123456789") || first + 1 == cells->count ||
        !column_has_values(&table->columns[first]))
        return false;
    struct text_cell cell;
    cell_read(label, &cell);
    return cell.kind == CELL_TEXT;
}

bool table_fits(const struct text_table *table, const struct text_row *cells)
{
    for (size_t i = 0; i < table->width; i++) {
        struct text_cell cell;
        if (!column_has_values(&table->columns[i]))
            continue;
        cell_read(cells_get(cells, i), &cell);
        if (!cell_has_value(&cell))
            return false;
    }
    return true;
}

bool line_is_rule(const char *text)
{
    return strlen(text) >= 3 && !text[strspn(text, "-=_+ \t,;")];
}

size_t line_count_words(const char *text)
{
    size_t words = 0;
    for (size_t run = 0; *text; text++) {
        run = isalpha((unsigned char)*text) || (unsigned char)*text >= 0x80 ? run + 1 : 0;
        words += run == 3;
    }
    return words;
}

bool cells_are_numbered(const struct text_row *cells)
{
    struct text_cell cell;
    cell_read(cells_get(cells, 0), &cell);
    long first = strtol(cells_get(cells, 1), NULL, 10);
    bool may_be = cell.kind == CELL_TEXT ? first >= 1900 && first <= 2100
                                         : !*cells_get(cells, 0) && first == 0;
    for (size_t i = 1; i < cells->count && may_be; i++) {
        char expected[24];
        snprintf(expected, sizeof expected, "%ld", first + (long)i - 1);
        may_be = strcmp(cells->at[i], expected) == 0;
    }
    return may_be && cells->count > 2;
}

bool text_is_mistyped(const char *text)
{
    const char *digit = strpbrk(text, "0123456789");
    if (strncmp(text, "\uff10", 2) == 0 && (unsigned char)text[2] >> 4 == 9)
        return true;
    return digit && !isalpha((unsigned char)*text) && digit <= text + 1 &&
           line_count_words(text) == 0;
}

bool cells_are_units(const struct text_row *cells)
{
    size_t units = 0, filled = 0;
    for (size_t i = 0; i < cells->count; i++) {
        struct unit_size unit;
        const char *text = cells->at[i];
        struct heading heading = heading_read(text);
        if (heading.role < ROLE_SIZE)
            return false;
        filled += *text && *text != '-';
        units += *text == '(' || *text == '[' || cell_unit(text, &unit) ||
                 (heading.unit.times && heading.is_one_word && !strpbrk(text, "_(["));
    }
    return units > 0 && 2 * units >= filled;
}

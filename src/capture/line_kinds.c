#include "capture/line_kinds.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/text.h"

bool cells_are_summary(const struct text_row *cells)
{
    static const char words[] = "total totals subtotal grand sum average avg mean median min max "
                                "minimum maximum count stdev std summe gesamt";
    size_t first = 0;
    while (first + 1 < cells->count && !*cells->at[first])
        first++;
    const char *label = cells_get(cells, first);
    char word[16] = "";
    size_t length = isalpha((unsigned char)*label) ? strcspn(label, " :") : 0;
    if (length == 0 || length >= sizeof word)
        return false;
    memcpy(word, label, length);
    int place = words_find_any_case(words, word);
    /* "Total bytes" is one, but "Max Weber" is not. */
    return place >= 0 && (label[length] != ' ' || place <= words_find(words, "average"));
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
    return strncmp(text, "```", 3) == 0 || (strlen(text) >= 3 && !text[strspn(text, "-=_+ \t,;")]);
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
    char before[16];
    snprintf(before, sizeof before, "%.*s", (int)strcspn(text, " 0123456789"), text);
    if (strncmp(text, "\uff10", 2) == 0 && (unsigned char)text[2] >> 4 == 9)
        return true;
    return digit &&
           (words_find_any_case("about approx approx. ca. circa", before) >= 0 ||
            (!isalpha((unsigned char)*text) && digit <= text + 1 && line_count_words(text) == 0));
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

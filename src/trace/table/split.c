#include "trace/table/split.h"

#include <ctype.h>
#include <string.h>

#include "trace/table/cell.h"

/* The spaces and the comma of "Jan 31, 2024 12:00" part nothing. */
static const char *pass_date(const char *text, char separator)
{
    struct date date;
    const char *end = date_scan(text, separator, &date);
    return end ? end : text;
}

char line_separator(const char *text)
{
    bool seen[256] = {0};
    bool is_quoted = false;
    bool has_spaced_digits = false;
    bool has_parting_comma = false;
    bool word_has_comma = false;
    for (const char *c = pass_date(text, ','); *c; c++) {
        is_quoted ^= *c == '"';
        if (is_quoted)
            continue;
        seen[(unsigned char)*c] = true;
        bool follows_digit = c > text && is_digit(c[-1]);
        if (*c == ' ' && follows_digit) {
            const char *next = c + strspn(c, " ");
            has_spaced_digits |= is_digit(next[*next == '-']);
        }
        has_parting_comma |= *c == ',' && (word_has_comma || !follows_digit || !is_digit(c[1]));
        word_has_comma = *c == ',' || (word_has_comma && *c != ' ');
    }
    if (seen['\t'] || seen[';'])
        return seen['\t'] ? '\t' : ';';
    return seen[','] && (has_parting_comma || !has_spaced_digits || seen[':']) ? ',' : ' ';
}

/* A space does not part a heading or a number from its unit. */
static bool is_before_unit(const char *cell, const char *end, const char *rest)
{
    char word[16] = "";
    size_t length = strcspn(rest + 1, " ");
    if (rest[1] == '(' || rest[1] == '[')
        return true;
    if (end == cell || !is_digit(end[-1]) || isalpha((unsigned char)*cell) || length >= sizeof word)
        return false;
    /* One letter is more often a label or a flag. */
    struct unit_size unit;
    memcpy(word, rest + 1, length);
    return (length > 1 || *word == 's' || *word == 'B') && cell_unit(word, &unit);
}

static bool is_remark(const char *text, char separator)
{
    return text[0] == '#' && text[1] == ' ' && (separator == ' ' || !strchr(text, separator));
}

static bool is_padding(char c, char separator)
{
    return c == ' ' || (c == '\t' && separator != '\t');
}

/* Drops padding, tshark's single quotes, and a stray separator after a number. Returns the end. */
static char *trim(char *cell, char *end)
{
    while (end > cell &&
           (is_padding(end[-1], 0) || ((end[-1] == ',' || end[-1] == ';') && is_digit(*cell))))
        end--;
    if (end - cell < 2 || *cell != '\'' || end[-1] != '\'')
        return end;
    memmove(cell, cell + 1, (size_t)(end - cell - 2));
    return end - 2;
}

bool line_split(const char *text, char separator, struct text_row *cells)
{
    char *out = cells->text;
    cells->count = 0;
    for (size_t index = 0; index < LIMIT_LINE_CELLS; index++) {
        while (is_padding(*text, separator))
            text++;
        char *cell = out;
        cells->at[index] = cell;
        bool may_quote = *text == '"';
        bool is_quoted = false;
        if (separator == ' ' || (separator == ',' && *text >= 'A'))
            for (const char *end = pass_date(text, separator); text < end;)
                *out++ = *text++;
        for (; *text; text++) {
            if (*text == ' ' && !is_quoted && is_remark(text + 1, separator)) {
                text = "";
                break;
            }
            if (*text == separator && !is_quoted &&
                !(separator == ' ' && is_before_unit(cell, out, text)))
                break;
            if (*text == '"' && is_quoted && text[1] == '"')
                *out++ = *text++;
            else if (*text == '"' && may_quote)
                is_quoted = !is_quoted;
            else if (out > cell || *text != ' ')
                *out++ = *text;
        }
        out = trim(cell, out);
        if (out > cell)
            cells->count = index + 1;
        *out++ = '\0';
        if (!*text++)
            return !is_quoted;
    }
    return false;
}

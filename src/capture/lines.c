#include "capture/lines.h"

#include <ctype.h>
#include <string.h>

#include "base/text.h"

void lines_begin(struct lines *lines, struct input *input)
{
    *lines = (struct lines){.input = input, .unit_bytes = 1};
    const uint8_t *start = input_peek(input, 3);
    if (!start)
        return;
    bool is_marked = memcmp(start, "\xff\xfe", 2) == 0 || memcmp(start, "\xfe\xff", 2) == 0;
    if (is_marked || !start[0] != !start[1]) {
        lines->unit_bytes = 2;
        lines->low_byte = start[0] == 0xfe || start[0] == 0;
        input_skip(input, is_marked ? 2 : 0);
    } else if (memcmp(start, "\xef\xbb\xbf", 3) == 0) {
        input_skip(input, 3);
    }
}

/* -1 at the end. Of UTF-16, only ASCII and the micro sign can matter to a table of numbers. */
static int peek(const struct lines *lines)
{
    const uint8_t *unit = input_peek(lines->input, lines->unit_bytes);
    if (!unit)
        return -1;
    return lines->unit_bytes == 2 && unit[1 - lines->low_byte] ? '?' : unit[lines->low_byte];
}

static bool read_line(struct lines *lines)
{
    struct input *input = lines->input;
    size_t length = 0;
    int c;
    lines->line.number++;
    while ((c = peek(lines)) >= 0) {
        input_skip(input, lines->unit_bytes);
        if (c == '\r' && peek(lines) == '\n')
            continue;
        if (c == '\r' || c == '\n')
            break;
        if (c == 0 || length == LINE_MOST_BYTES - 1) {
            lines->problem = c ? "the line is too long for a table" : "this is not text";
            return false;
        }
        lines->line.text[length++] = (char)c;
    }
    lines->line.text[length] = '\0';
    if (c < 0)
        lines->problem =
            input->is_cut || input->next < input->end ? "the file stops short" : input->problem;
    return !lines->problem && (c >= 0 || length > 0);
}

bool lines_next(struct lines *lines)
{
    while (read_line(lines)) {
        const char *text = lines->line.text;
        if (!text_is_comment(text) && text[strspn(text, " \t,;\"")])
            return true;
    }
    return false;
}

char line_separator(const char *text)
{
    bool seen[256] = {0};
    bool is_quoted = false;
    bool has_spaced_digits = false;
    for (const unsigned char *c = (const unsigned char *)text; *c; c++) {
        is_quoted ^= *c == '"';
        seen[*c] |= !is_quoted;
        if (!is_quoted && isdigit(*c) && c[1] == ' ')
            has_spaced_digits |= isdigit(c[1 + strspn((const char *)c + 1, " ")]) != 0;
    }
    if (seen[';'] && !seen['\t'])
        return ';';
    if (seen['\t'])
        return '\t';
    bool has_decimal_comma = has_spaced_digits && !seen['.'] && !seen[':'];
    return seen[','] && !has_decimal_comma ? ',' : ' ';
}

/* A space does not part a date from its time, nor a heading from its unit. */
static bool continues(const char *cell, const char *end, const char *rest)
{
    bool is_date = end - cell == 10 && cell[4] == '-' && cell[7] == '-';
    return is_date || rest[1] == '(' || rest[1] == '[';
}

bool line_split(const char *text, char separator, struct cells *cells)
{
    char *out = cells->text;
    cells->count = 0;
    for (size_t index = 0; index < LINE_MOST_CELLS; index++) {
        text += strspn(text, separator == '\t' ? " " : " \t");
        const char *cell = cells->at[index] = out;
        bool may_quote = *text == '"';
        bool is_quoted = false;
        for (; *text; text++) {
            if (*text == separator && !is_quoted && !(*text == ' ' && continues(cell, out, text)))
                break;
            if (*text == '"' && may_quote)
                is_quoted = !is_quoted;
            else if (out > cell || *text != ' ')
                *out++ = *text;
        }
        while (out > cell && isblank((unsigned char)out[-1]))
            out--;
        if (out > cell)
            cells->count = index + 1;
        *out++ = '\0';
        if (!*text++)
            return !is_quoted;
    }
    return false;
}

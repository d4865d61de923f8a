#include "trace/table/lines.h"

#include <stdlib.h>
#include <string.h>

#include "util/memory.h"
#include "util/text.h"

#define MOST_AHEAD_BYTES ((size_t)32 << 20)
#define TOO_LONG "the line is too long for a table"
#define NOT_TEXT "this is not text"

void lines_begin(struct lines *lines, struct input *input)
{
    *lines = (struct lines){.input = input};
    decoder_open(&lines->decoder, input_peek(input, 2));
}

void lines_end(struct lines *lines)
{
    for (size_t i = lines->first; i < lines->end; i++)
        free(lines->ahead[i].text);
    free(lines->ahead);
    decoder_close(&lines->decoder);
}

static bool stop(struct lines *lines, const char *problem)
{
    lines->problem = problem;
    lines->problem_line = lines->count;
    return false;
}

static unsigned unit_at(const struct lines *lines, const uint8_t *at)
{
    size_t low = lines->decoder.low_byte;
    return lines->decoder.unit_bytes == 1 ? *at : at[low] | (unsigned)at[1 - low] << 8;
}

/* Copies a line's bytes to `raw`. `bits` gets the union of its code units. */
static bool read_raw(struct lines *lines, size_t *length, unsigned *bits)
{
    struct input *input = lines->input;
    size_t step = lines->decoder.unit_bytes;
    lines->count++;
    while (input_peek(input, step)) {
        const uint8_t *at = input->next;
        unsigned unit = ' ';
        unsigned seen = 0;
        for (; at + step <= input->end; at += step, seen |= unit)
            if ((unit = unit_at(lines, at)) <= '\r' && (!unit || unit == '\n' || unit == '\r'))
                break;
        size_t count = (size_t)(at - input->next);
        lines->is_in_bad_line = !unit || *length + count >= LIMIT_LINE_BYTES * step;
        if (lines->is_in_bad_line)
            return stop(lines, unit ? TOO_LONG : NOT_TEXT);
        memcpy(lines->raw + *length, input->next, count);
        input_skip(input, count);
        *length += count;
        *bits |= seen;
        if (unit == '\n' || unit == '\r') {
            input_skip(input, step);
            if (unit == '\r' && input_peek(input, step) && unit_at(lines, input->next) == '\n')
                input_skip(input, step);
            return true;
        }
    }
    if (input->is_cut || input->next < input->end)
        return stop(lines, "the file stops short");
    return input->problem ? stop(lines, input->problem) : *length > 0;
}

/* `room` does not count the final NUL. */
static bool read_text(struct lines *lines, char *text, size_t room)
{
    size_t length = 0;
    unsigned bits = 0;
    if (!read_raw(lines, &length, &bits))
        return false;
    if (length > room * lines->decoder.unit_bytes)
        return stop(lines, TOO_LONG);
    bool is_wide = lines->decoder.unit_bytes == 2;
    if ((is_wide || bits >= 0x80) &&
        decoder_convert(&lines->decoder, lines->raw, length, text, room)) {
        /* Files that were joined have a byte-order mark in the middle too. */
        if (strncmp(text, "\ufeff", 3) == 0)
            memmove(text, text + 3, strlen(text) - 2);
    } else if (is_wide) {
        return stop(lines, NOT_TEXT);
    } else {
        memcpy(text, lines->raw, length);
        text[length] = '\0';
    }
    return true;
}

/* Whether quotes that began a cell are open after the text. */
static bool ends_in_quotes(const char *text, bool is_quoted)
{
    for (const char *at = strchr(text, '"'); at; at = strchr(at + 1, '"')) {
        if (is_quoted && at[1] == '"')
            at++;
        else if (is_quoted)
            is_quoted = false;
        else
            is_quoted = at == text || strchr(",;\t", at[-1]);
    }
    return is_quoted;
}

/* A spreadsheet's cell may hold line breaks, which become spaces. */
static bool join_quoted(struct lines *lines, struct line *line)
{
    char *end = line->text;
    for (bool is_quoted = ends_in_quotes(end, false); is_quoted;) {
        end += strlen(end);
        size_t room = (size_t)(line->text + LIMIT_LINE_BYTES - 1 - end);
        bool has_more = room > 0 && read_text(lines, end + 1, room - 1);
        if (has_more) {
            *end++ = ' ';
            is_quoted = ends_in_quotes(end, true);
        }
        const char *quote = has_more ? strchr(end, '"') : NULL;
        if (!has_more || (quote && !strchr(",;\t\"", quote[1]))) {
            lines->count = line->number;
            return stop(lines, "a quote is not closed");
        }
        if (!lines->first_joined)
            lines->first_joined = line->number;
    }
    return true;
}

static bool read_line(struct lines *lines, struct line *line)
{
    const char *text = line->text;
    line->follows_gap = false;
    for (size_t idle = 1; !lines->problem && read_text(lines, line->text, LIMIT_LINE_BYTES - 1);
         idle++) {
        line->number = lines->count;
        bool is_plain = *text >= '0' && *text != ';';
        if (!is_plain && !text[strspn(text, " \t,;\"\x1a")])
            line->follows_gap = true;
        else if (is_plain || !text_is_comment(text))
            return join_quoted(lines, line);
        if (idle > LIMIT_IDLE_LINES)
            return stop(lines, "too many lines in a row are empty or comments");
    }
    return false;
}

static size_t cost_of(const char *text)
{
    return strlen(text) + 2 * sizeof(struct line);
}

bool lines_next(struct lines *lines)
{
    lines->taken++;
    lines->line.text = lines->current;
    if (lines->first == lines->end)
        return read_line(lines, &lines->line);
    struct line held = lines->ahead[lines->first++];
    lines->line = (struct line){held.number, held.follows_gap, lines->current};
    memcpy(lines->current, held.text, strlen(held.text) + 1);
    lines->ahead_bytes -= cost_of(held.text);
    free(held.text);
    if (2 * lines->first >= lines->end) {
        lines->end -= lines->first;
        memmove(lines->ahead, lines->ahead + lines->first, lines->end * sizeof held);
        lines->first = 0;
    }
    return true;
}

bool lines_next_verbatim(struct lines *lines)
{
    for (size_t idle = 0; read_text(lines, lines->current, LIMIT_LINE_BYTES - 1); idle++) {
        lines->line = (struct line){.number = lines->count, .text = lines->current};
        if (lines->current[strspn(lines->current, " \t,;\"\x1a")])
            return true;
        if (idle >= LIMIT_IDLE_LINES)
            return stop(lines, "too many lines in a row are empty");
    }
    return false;
}

bool lines_skip_problem(struct lines *lines)
{
    struct input *input = lines->input;
    size_t step = lines->decoder.unit_bytes;
    if (!lines->is_in_bad_line)
        return false;
    while (input_peek(input, step) && unit_at(lines, input->next) != '\n' &&
           unit_at(lines, input->next) != '\r')
        input_skip(input, step);
    lines->count--; /* its end is still to be read, as an empty line */
    lines->problem = NULL;
    lines->is_in_bad_line = false;
    return true;
}

bool lines_peek(struct lines *lines, size_t index, struct line *line)
{
    while (lines->first + index >= lines->end) {
        struct line read = {.text = lines->spare};
        if (lines->ahead_bytes > MOST_AHEAD_BYTES || !read_line(lines, &read))
            return false;
        read.text = must_copy_text(read.text);
        lines->ahead_bytes += cost_of(read.text);
        lines->ahead = must_reserve(lines->ahead, &lines->capacity, lines->end + 1, sizeof read);
        lines->ahead[lines->end++] = read;
    }
    *line = lines->ahead[lines->first + index];
    return true;
}

#include "util/text.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

bool text_is_comment(const char *line)
{
    const char *first = line + strspn(line, " \t");
    size_t word = strcspn(first, " \t\r,;");
    return *first == '#' && strncmp(first, "#N/A", 4) != 0 &&
           !(isupper((unsigned char)first[1]) && strchr("!?", first[word - 1]));
}

void text_append(char *buffer, size_t capacity, const char *format, ...)
{
    size_t used = strlen(buffer);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(buffer + used, capacity - used, format, arguments);
    va_end(arguments);
}

/* The length of the printable UTF-8 character at `text`, or 0. */
static size_t printable_length(const unsigned char *text)
{
    static const uint32_t least[] = {0, 0, 0xa0, 0x800, 0x10000};
    if (text[0] < 0x80)
        return text[0] >= ' ' && text[0] != 0x7f;
    if (text[0] < 0xc0 || text[0] > 0xf4)
        return 0;
    size_t length = text[0] >= 0xf0 ? 4 : text[0] >= 0xe0 ? 3 : 2;
    uint32_t code = text[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3fU);
    }
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < least[length] || code > 0x10ffff || surrogate ? 0 : length;
}

/* U+2028 to U+202E and U+2066 to U+2069 break a line, or reorder the text that follows. */
static bool rearranges(const unsigned char *character)
{
    return character[0] == 0xe2 &&
           ((character[1] == 0x80 && character[2] >= 0xa8 && character[2] <= 0xae) ||
            (character[1] == 0x81 && character[2] >= 0xa6 && character[2] <= 0xa9));
}

void text_make_printable(char *text)
{
    char *out = text;
    while (*text) {
        size_t length = printable_length((const unsigned char *)text);
        if (length && !rearranges((const unsigned char *)text)) {
            memmove(out, text, length);
            out += length;
        } else {
            *out++ = '?';
        }
        text += length ? length : 1;
    }
    *out = '\0';
}

bool text_is_printable(const char *text)
{
    for (size_t length; *text; text += length) {
        length = printable_length((const unsigned char *)text);
        if (!length)
            return false;
    }
    return true;
}

static const char *next_word(const char *words, size_t length)
{
    return words + length + (words[length] == ' ');
}

static int find(const char *words, const char *word,
                int (*compare)(const char *, const char *, size_t))
{
    size_t wanted = strlen(word);
    for (int position = 0; *words; position++) {
        size_t length = strcspn(words, " ");
        if (length == wanted && compare(words, word, length) == 0)
            return position;
        words = next_word(words, length);
    }
    return -1;
}

int words_find(const char *words, const char *word)
{
    return find(words, word, strncmp);
}

int words_find_any_case(const char *words, const char *word)
{
    return find(words, word, strncasecmp);
}

static size_t least_of(size_t a, size_t b)
{
    return a < b ? a : b;
}

static bool is_same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Over the first characters of the typo. Swapping two neighbours counts as one edit. */
static size_t edit_distance(const char *word, size_t length, const char *typo)
{
    size_t rows[3][64] = {{0}};
    size_t columns = strnlen(typo, LENGTH(rows[0]) - 1);
    for (size_t j = 0; j <= columns; j++)
        rows[0][j] = j;
    for (size_t i = 1; i <= length; i++) {
        size_t *row = rows[i % 3], *above = rows[(i + 2) % 3], *two_above = rows[(i + 1) % 3];
        row[0] = i;
        for (size_t j = 1; j <= columns; j++) {
            row[j] = least_of(above[j - 1] + !is_same_letter(word[i - 1], typo[j - 1]),
                              least_of(above[j], row[j - 1]) + 1);
            if (i > 1 && j > 1 && is_same_letter(word[i - 1], typo[j - 2]) &&
                is_same_letter(word[i - 2], typo[j - 1]))
                row[j] = least_of(row[j], two_above[j - 2] + 1);
        }
    }
    return rows[length % 3][columns];
}

/* One slip, one in each three letters, or the start of the other word. Dashes do not count. */
static bool is_close(const char *word, size_t length, const char *typo, size_t distance)
{
    size_t dashes = strspn(word, "-");
    size_t shorter = least_of(length, strlen(typo));
    size_t longer = length + strlen(typo) - shorter;
    return distance == 0 || (distance == 1 && longer > dashes + 1) ||
           3 * distance + dashes <= longer ||
           (shorter >= dashes + 3 && strncasecmp(word, typo, shorter) == 0);
}

bool words_suggest(const char *words, const char *typo, char *buffer, size_t capacity)
{
    const char *nearest = NULL;
    double nearest_score = 2;
    char list[512] = "";
    while (*words) {
        size_t length = strcspn(words, " ");
        size_t distance = edit_distance(words, length, typo);
        /* Relative to the lengths, or every short word would look near. */
        double score = (double)distance / (double)(length + strlen(typo));
        if (score < nearest_score && is_close(words, length, typo, distance)) {
            nearest_score = score;
            nearest = words;
        }
        text_append(list, sizeof list, "%s%.*s", *list ? ", " : "", (int)length, words);
        words = next_word(words, length);
    }
    if (nearest)
        snprintf(buffer, capacity, "did you mean \"%.*s\"? Valid: %s", (int)strcspn(nearest, " "),
                 nearest, list);
    else if (*list)
        snprintf(buffer, capacity, "no name is close to it. Valid: %s", list);
    else
        snprintf(buffer, capacity, "none is valid here");
    return nearest != NULL;
}

#include "capture/cell.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static bool is_digit(char c)
{
    return isdigit((unsigned char)c);
}

/* Returns where the number ends, or NULL. */
static const char *scan_unsigned(const char *text, exact *number, char *mark)
{
    long shift = 18;
    bool has_digits = false;
    *number = 0;
    *mark = 0;
    for (; is_digit(*text) || (!*mark && (*text == '.' || *text == ',')); text++) {
        if (!is_digit(*text)) {
            *mark = *text;
        } else if (*number < EXACT_MOST) {
            *number = *number * 10 + (*text - '0');
            shift -= *mark != 0;
            has_digits = true;
        } else if (!*mark) {
            return NULL;
        }
    }
    if ((*text == 'e' || *text == 'E') && is_digit(text[1 + (text[1] == '-' || text[1] == '+')])) {
        char *end;
        long exponent = strtol(text + 1, &end, 10);
        if (exponent < -400 || exponent > 400)
            return NULL;
        shift += exponent;
        text = end;
    }
    for (; shift > 0 && *number <= EXACT_MOST; shift--)
        *number *= 10;
    for (; shift < 0; shift++)
        *number = (*number + (shift == -1 ? 5 : 0)) / 10;
    return has_digits && *number <= EXACT_MOST ? text : NULL;
}

bool cell_number(const char *text, exact *number, char *mark)
{
    const char *end = scan_unsigned(text + (*text == '-' || *text == '+'), number, mark);
    if (*text == '-')
        *number = -*number;
    return end && !*end;
}

static bool read_zone(const char *text, long *offset)
{
    struct tm zone = {0};
    text += strspn(text, " ");
    bool is_utc = !*text || strcmp(text, "UTC") == 0 || strcmp(text, "GMT") == 0;
    const char *end = is_utc ? "" : strptime(text, "%z", &zone);
    *offset = zone.tm_gmtoff;
    return end && !*end;
}

bool cell_date(const char *text, exact *seconds)
{
    /* 01/02/2024 is not among them, because it is two different days. */
    static const char *const forms[] = {
        "%Y-%m-%dT%H:%M",  "%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M",
        "%b %d, %Y %H:%M", "%d %b %Y %H:%M", "%H:%M",
    };
    for (size_t i = 0; i < LENGTH(forms); i++) {
        struct tm date = {.tm_year = 70, .tm_mday = 1};
        const char *rest = strptime(text, forms[i], &date);
        exact part = 0;
        char mark;
        long offset;
        if (rest && *rest == ':')
            rest = scan_unsigned(rest + 1, &part, &mark);
        if (!rest || date.tm_year < 0 || part >= 61 * EXACT_ONE || !read_zone(rest, &offset))
            continue;
        int day = date.tm_mday;
        *seconds = (timegm(&date) - offset) * EXACT_ONE + part;
        return date.tm_mday == day;
    }
    return false;
}

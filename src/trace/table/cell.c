#include "trace/table/cell.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/text.h"

#define MOST_EXPONENT 9999
#define MOST_POWER 18

static const int64_t powers[MOST_POWER + 1] = {
    1,
    10,
    100,
    1000,
    10000,
    100000,
    1000000,
    10000000,
    100000000,
    1000000000,
    10000000000,
    100000000000,
    1000000000000,
    10000000000000,
    100000000000000,
    1000000000000000,
    10000000000000000,
    100000000000000000,
    1000000000000000000,
};

static size_t space_length(const char *text)
{
    if ((unsigned char)*text < 0x80)
        return *text == ' ';
    if (strncmp(text, "\u00a0", 2) == 0)
        return 2;
    return strncmp(text, "\u202f", 3) == 0 || strncmp(text, "\u2009", 3) == 0 ? 3 : 0;
}

static const char *pass_spaces(const char *text)
{
    for (size_t length; (length = space_length(text));)
        text += length;
    return text;
}

static bool is_mark(char c)
{
    return c == '.' || c == ',';
}

static enum style style_of(char mark)
{
    return mark == '.' ? STYLE_POINT : STYLE_COMMA;
}

/* Digits past the 36th only keep their place. */
static const char *scan_digits(const char *text, bool is_fraction, struct decimal *number)
{
    int128 digits = number->digits;
    int exponent = number->exponent;
    for (; is_digit(*text); text++) {
        bool fits = digits < EXACT_MOST;
        digits = fits ? digits * 10 + (*text - '0') : digits;
        exponent += !fits - is_fraction;
    }
    number->digits = digits;
    number->exponent = exponent;
    return text;
}

/* The length of a separator that has just three digits after it, or 0. */
static size_t group_start(const char *text)
{
    size_t length = is_mark(*text) || *text == '\'' ? 1 : space_length(text);
    if (*text == '\xe2' && strncmp(text, "\u2019", 3) == 0)
        length = 3;
    const char *at = text + length;
    return length && is_digit(at[0]) && is_digit(at[1]) && is_digit(at[2]) && !is_digit(at[3])
               ? length
               : 0;
}

/* 192.168.100.200 is no number. */
static bool is_address(int128 digits)
{
    for (int i = 0; i < 3; i++, digits /= 1000)
        if (digits % 1000 < 100 || digits % 1000 > 255)
            return false;
    return digits <= 255;
}

static const char *scan_exponent(const char *text, struct decimal *number)
{
    if ((*text != 'e' && *text != 'E') || !is_digit(text[1 + (text[1] == '-' || text[1] == '+')]))
        return text;
    char *end;
    long exponent = strtol(text + 1, &end, 10);
    number->exponent += (int)fmax(-MOST_EXPONENT, fmin((double)exponent, MOST_EXPONENT));
    return end;
}

/* Returns where the number ends, or NULL. */
static const char *scan_unsigned(const char *start, struct text_cell *cell)
{
    struct decimal *number = &cell->number;
    const char *at = scan_digits(start, false, number);
    bool may_group = at > start && at - start <= 3 && *start != '0';
    char separator = *at;
    int groups = 0;
    for (size_t length; may_group && *at == separator && (length = group_start(at)); groups++)
        at = scan_digits(at + length, false, number);
    if (is_mark(*at) && !(groups && *at == separator)) {
        if (at == start && !is_digit(at[1]))
            return NULL;
        cell->style = style_of(*at);
        at = scan_digits(at + 1, true, number);
    } else if (groups == 1 && is_mark(separator)) {
        cell->style = style_of(separator);
        cell->is_ambiguous = *at != 'e' && *at != 'E';
        number->exponent = -3;
    } else if (groups && is_mark(separator)) {
        if (groups == 3 && separator == '.' && is_address(number->digits))
            return NULL;
        cell->style = separator == '.' ? STYLE_COMMA : STYLE_POINT;
    }
    return at > start ? scan_exponent(at, number) : NULL;
}

bool cell_unit(const char *text, struct unit_size *unit)
{
    char one[24] = "1 ";
    size_t length = strlen(text);
    if (length == 0 || length > sizeof one - 3 || strpbrk(text, "0123456789"))
        return false;
    memcpy(one + 2, text, length + 1);
    struct error unused;
    struct rate rate;
    double size;
    if (units_parse(one, DIMENSION_TIME, &size, &unused)) {
        unit->dimension = DIMENSION_TIME;
    } else if (units_parse(one, DIMENSION_SIZE, &size, &unused)) {
        unit->dimension = DIMENSION_SIZE;
    } else if (units_parse_rate(one, &rate, &unused)) {
        unit->dimension = DIMENSION_NONE;
        size = rate.value;
    } else {
        return false;
    }
    unit->exponent = size < 1 ? (int)lround(log10(size)) : 0;
    unit->times = size < 1 ? 1 : (uint64_t)size;
    return true;
}

static bool read_number(const char *text, struct text_cell *cell)
{
    bool is_typeset = *text == '\xe2' && strncmp(text, "\u2212", 3) == 0;
    size_t sign_length = is_typeset ? 3 : *text == '-' || *text == '+';
    const char *end = scan_unsigned(text + sign_length, cell);
    if (!end)
        return false;
    if (is_typeset || *text == '-')
        cell->number.digits = -cell->number.digits;
    end = pass_spaces(end);
    return !*end || cell_unit(end, &cell->number.unit);
}

static bool read_date(const char *text, struct text_cell *cell)
{
    struct date *date = &cell->date;
    const char *end = date_scan(text, 0, date);
    if (!end || *end)
        return false;
    if (date->may_swap) {
        cell->style = date->is_month_first ? STYLE_MONTH_FIRST : STYLE_DAY_FIRST;
        cell->is_ambiguous = date->day <= 12;
    }
    return true;
}

static bool is_missing(const char *text)
{
    static const char marks[] = "na n/a nan null none nil inf -inf +inf infinity -infinity - -- "
                                "--- ? . \u2013 \u2014";
    return !*text || (*text == '#' && !text_is_comment(text)) ||
           words_find_any_case(marks, text) >= 0;
}

void cell_read(const char *text, struct text_cell *cell)
{
    text = pass_spaces(text);
    cell->number = (struct decimal){0};
    cell->style = STYLE_NONE;
    cell->is_ambiguous = false;
    cell->kind = CELL_NUMBER;
    if (read_number(text, cell))
        return;
    cell->style = STYLE_NONE;
    cell->is_ambiguous = false;
    cell->kind = read_date(text, cell) ? CELL_DATE : is_missing(text) ? CELL_MISSING : CELL_TEXT;
}

void cell_resolve(struct text_cell *cell, enum style style)
{
    if (style != cell->style && cell->kind == CELL_DATE)
        date_swap(&cell->date);
    else if (style != cell->style)
        cell->number.exponent = 0;
    cell->style = style;
    cell->is_ambiguous = false;
}

bool decimal_to_exact(const struct decimal *decimal, exact *number)
{
    int shift = decimal->exponent + decimal->unit.exponent + EXACT_PLACES;
    *number = decimal->digits;
    if (decimal->unit.times > 1 && __builtin_mul_overflow(*number, decimal->unit.times, number))
        return false;
    for (; shift > 0 && *number; shift -= MOST_POWER)
        if (__builtin_mul_overflow(*number, powers[shift < MOST_POWER ? shift : MOST_POWER],
                                   number))
            return false;
    shift = decimal->exponent + decimal->unit.exponent + EXACT_PLACES;
    for (; shift < 0 && *number; shift++)
        *number = *number / 10 + (shift == -1 ? *number % 10 / 5 : 0);
    return *number <= EXACT_MOST && *number >= -EXACT_MOST;
}

bool decimal_to_double(const struct decimal *decimal, double *number)
{
    int exponent = decimal->exponent + decimal->unit.exponent;
    int128 digits = decimal->digits < 0 ? -decimal->digits : decimal->digits;
    if (digits < (int128)1 << 53 && abs(exponent) <= MOST_POWER) {
        /* Both are exact, so the result is the nearest double. */
        double power = (double)powers[abs(exponent)];
        *number = exponent < 0 ? (double)(long)digits / power : (double)(long)digits * power;
    } else {
        char text[64];
        snprintf(text, sizeof text, "%lu%018lue%d", (unsigned long)(digits / EXACT_ONE),
                 (unsigned long)(digits % EXACT_ONE), exponent);
        *number = strtod(text, NULL);
    }
    *number *= (decimal->digits < 0 ? -1 : 1) * fmax(1, (double)decimal->unit.times);
    return isfinite(*number);
}

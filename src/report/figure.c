#include "report/figure.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

static struct phrase digits(double value, const char *suffix)
{
    struct phrase phrase;
    double size = fabs(value);
    if (size >= 1e4 && size < 1e16)
        snprintf(phrase.text, sizeof phrase.text, "%.0f%s", value, suffix);
    else
        snprintf(phrase.text, sizeof phrase.text, "%.4g%s", value, suffix);
    return phrase;
}

struct phrase figure_phrase(double value, enum figure figure)
{
    switch (figure) {
    case FIGURE_COUNT:
        return value >= 0 && value < 0x1p63 ? phrase_count((uint64_t)round(value))
                                            : digits(value, "");
    case FIGURE_TIME:
        return phrase_time(value);
    case FIGURE_FRACTION:
        return digits(100 * value, "%");
    case FIGURE_PERCENT:
        return digits(value, "%");
    case FIGURE_PPS:
        return phrase_scaled(value, "pps");
    case FIGURE_CPS:
        return phrase_scaled(value, "cps");
    case FIGURE_BPS:
        return phrase_scaled(value, "bit/s");
    case FIGURE_BYTES:
        return phrase_scaled(value, "B");
    default:
        return digits(value, "");
    }
}

const json_t *figure_find(const json_t *object, const char *path)
{
    size_t length = strcspn(path, ".");
    const json_t *member = json_object_getn(object, path, length);
    if (path[length])
        return figure_find(member, path + length + 1);
    return json_is_null(member) ? NULL : member;
}

double figure_number(const json_t *object, const char *path)
{
    const json_t *member = figure_find(object, path);
    return json_is_number(member) ? json_number_value(member) : NAN;
}

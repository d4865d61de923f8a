#include "util/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "util/text.h"

struct unit {
    const char *spellings;
    double times, over; /* two numbers, because 1e-3 is not exact */
};

static const struct unit time_units[] = {
    {"ns nsec", 1, 1e9},
    {"us usec \u00b5s \u03bcs", 1, 1e6},
    {"ms msec", 1, 1e3},
    {"s sec secs second seconds", 1, 1},
    {"min mins minute minutes", 60, 1},
    {"h hr hour hours", 3600, 1},
    {"d day days", 86400, 1},
    {NULL, 0, 0},
};

static const struct unit size_units[] = {
    {"B byte bytes", 1, 1}, {"kB", 1e3, 1},     {"MB", 1e6, 1},     {"GB", 1e9, 1},
    {"TB", 1e12, 1},        {"KiB", 0x1p10, 1}, {"MiB", 0x1p20, 1}, {"GiB", 0x1p30, 1},
    {"TiB", 0x1p40, 1},     {NULL, 0, 0},
};

static const struct unit no_units[] = {{NULL, 0, 0}};

static const struct {
    const struct unit *units;
    const char *advice;
} dimensions[] = {
    [DIMENSION_NONE] = {no_units, "write a plain number, such as 2.5"},
    [DIMENSION_TIME] = {time_units, "write a time such as 20ms, in ns, us, ms, s, min, h or d"},
    [DIMENSION_SIZE] = {size_units,
                        "write a size such as 1500 or 64kB, in B, kB, MB, GB, KiB, MiB or GiB"},
};

#define RATE_ADVICE "write a rate such as 10kpps, 100Mbps, \"1Gbps L1\" or 50%"
#define UNIT_CAPACITY 24

/* Spaces, and the no-break and thin spaces that documents put in front of a unit. */
static const char *skip_spaces(const char *text)
{
    for (;;) {
        if (isspace((unsigned char)*text))
            text++;
        else if (strncmp(text, "\u00a0", 2) == 0)
            text += 2;
        else if (strncmp(text, "\u202f", 3) == 0 || strncmp(text, "\u2009", 3) == 0)
            text += 3;
        else
            return text;
    }
}

/* Splits text into its number and its unit, which loses its spaces. */
static bool split(const char *text, const char *advice, double *number, char unit[UNIT_CAPACITY],
                  struct error *error)
{
    const char *start = skip_spaces(text);
    char *end;
    *number = strtod(start, &end);
    if (end == start || !isfinite(*number))
        return fail_input(error, "\"%.60s\" is not a number; %s", text, advice);
    const char *rest = skip_spaces(end);
    if (*rest == ',' || *rest == '.' || isdigit((unsigned char)*rest))
        return fail_input(error,
                          "\"%.60s\" is ambiguous; write decimals with a point, and no separator "
                          "between thousands",
                          text);
    size_t length = 0;
    for (; *rest && length < UNIT_CAPACITY - 1; rest = skip_spaces(rest + 1))
        unit[length++] = *rest;
    unit[length] = '\0';
    return true;
}

const char *units_spellings(enum dimension dimension, size_t index)
{
    return dimensions[dimension].units[index].spellings;
}

bool units_parse(const char *text, enum dimension dimension, double *value, struct error *error)
{
    const char *advice = dimensions[dimension].advice;
    char unit[UNIT_CAPACITY];
    if (!split(text, advice, value, unit, error))
        return false;
    if (!*unit)
        return true;
    if (dimension == DIMENSION_SIZE && words_find("Kb Mb Gb Tb", unit) >= 0)
        return fail_input(error, "\"%.60s\" could mean bits or bytes; %s", text, advice);
    for (const struct unit *known = dimensions[dimension].units; known->spellings; known++) {
        if (words_find_any_case(known->spellings, unit) >= 0) {
            *value = *value * known->times / known->over;
            return isfinite(*value) || fail_input(error, "\"%.60s\" is too large", text);
        }
    }
    return fail_input(error, "unknown unit \"%s\" in \"%.60s\"; %s", unit, text, advice);
}

bool units_parse_rate(const char *text, struct rate *rate, struct error *error)
{
    char unit[UNIT_CAPACITY];
    if (!split(text, RATE_ADVICE, &rate->value, unit, error))
        return false;
    rate->unit = RATE_PACKETS;
    if (!*unit)
        return true;
    if (strcmp(unit, "%") == 0) {
        *rate = (struct rate){rate->value / 100, RATE_LINK_SHARE};
        return true;
    }
    static const char prefixes[] = "kmgt";
    static const double multiples[] = {1e3, 1e6, 1e9, 1e12};
    const char *prefix = strchr(prefixes, tolower((unsigned char)*unit));
    const char *base = prefix ? unit + 1 : unit;
    if (prefix)
        rate->value *= multiples[prefix - prefixes];
    if (strncmp(base, "Bps", 3) == 0 || strncmp(base, "B/", 2) == 0)
        return fail_input(error, "\"%.60s\" could mean bits or bytes; give bits, as in 100Mbps",
                          text);
    if (words_find_any_case(BIT_RATE_UNITS, base) >= 0)
        rate->unit = RATE_BITS;
    else if (words_find_any_case("bpsL1 bitL1 bit/sL1 bits/sL1 b/sL1", base) >= 0)
        rate->unit = RATE_LINE_BITS;
    else if (words_find_any_case(PACKET_RATE_UNITS, base) < 0)
        return fail_input(error, "unknown unit \"%s\" in \"%.60s\"; %s", unit, text, RATE_ADVICE);
    return isfinite(rate->value) || fail_input(error, "\"%.60s\" is too large", text);
}

bool rate_to_arrivals(struct rate rate, const struct rate_basis *basis, double *arrivals,
                      struct error *error)
{
    if (rate.unit == RATE_PACKETS) {
        *arrivals = rate.value;
        return true;
    }
    if (rate.unit == RATE_LINK_SHARE && basis->link_speed <= 0)
        return fail_input(error, "a percentage needs the link's speed, which is unknown; give the "
                                 "output a \"speed\", or pass --speed 10Gbps");
    double bits = rate.unit == RATE_LINK_SHARE ? rate.value * basis->link_speed : rate.value;
    double size =
        basis->mean_size + (rate.unit == RATE_BITS ? 0 : LINE_OVERHEAD + basis->fragment_overhead);
    if (size <= 0)
        return fail_input(error, "a bit rate needs packets with a size; raise \"size\"");
    *arrivals = bits / (8 * size * basis->mean_batch);
    return true;
}

static const char *parse_fraction(const char *text, nanos *fraction)
{
    *fraction = 0;
    if (*text != '.')
        return text;
    for (nanos weight = SECOND / 10; isdigit((unsigned char)*++text); weight /= 10)
        *fraction += (*text - '0') * weight;
    return text;
}

static bool parse_rfc3339(const char *text, int64_t *seconds, nanos *fraction)
{
    struct tm fields = {0};
    text = strptime(text, "%Y-%m-%d", &fields);
    if (!text || !*text || !strchr("Tt ", *text))
        return false;
    text = strptime(text + 1, "%H:%M:%S", &fields);
    if (!text)
        return false;
    text = parse_fraction(text, fraction);
    struct tm zone = {0};
    text = *text == 'z' ? text + 1 : strptime(text, "%z", &zone);
    int day = fields.tm_mday;
    *seconds = timegm(&fields) - zone.tm_gmtoff;
    return text && !*text && fields.tm_mday == day;
}

bool units_parse_date(const char *text, nanos *date, struct error *error)
{
    char *end;
    nanos fraction;
    int64_t seconds = strtoll(text, &end, 10);
    bool is_number = end != text && *text != '-' && !*parse_fraction(end, &fraction);
    if ((!is_number && !parse_rfc3339(text, &seconds, &fraction)) || seconds < 0 ||
        seconds > UINT32_MAX)
        return fail_input(error,
                          "\"%.60s\" is not a date from 1970 to 2105; write Unix seconds, or a "
                          "date with its zone such as 2030-01-31T12:00:00Z",
                          text);
    *date = seconds * SECOND + fraction;
    return true;
}

struct phrase phrase_scaled(double value, const char *unit)
{
    static const char *const prefixes[] = {"", "k", "M", "G", "T", "P"};
    size_t step = 0;
    for (; fabs(value) >= 999.95 && step < LENGTH(prefixes) - 1; step++)
        value /= 1000;
    struct phrase phrase;
    snprintf(phrase.text, sizeof phrase.text, "%.4g %s%s", value, prefixes[step], unit);
    return phrase;
}

struct phrase phrase_time(double seconds)
{
    static const char *const names[] = {"s", "ms", "us", "ns"};
    size_t step = 0;
    for (; seconds != 0 && fabs(seconds) < 0.99995 && step < LENGTH(names) - 1; step++)
        seconds *= 1000;
    struct phrase phrase;
    snprintf(phrase.text, sizeof phrase.text, fabs(seconds) < 1000 ? "%.4g %s" : "%.0f %s", seconds,
             names[step]);
    return phrase;
}

struct phrase phrase_count(uint64_t count)
{
    char digits[24];
    int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    struct phrase phrase = {""};
    char *next = phrase.text;
    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *next++ = ',';
        *next++ = digits[i];
    }
    return phrase;
}

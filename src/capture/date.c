#include "capture/date.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "base/text.h"

#define HOUR 3600
#define DAY (24 * HOUR)

/* Each of these moves `at` past what it takes, and only if it succeeds. */

static bool take(const char **at, const char *any_of)
{
    for (; *any_of; any_of++) {
        if (**at == *any_of) {
            ++*at;
            return true;
        }
    }
    return false;
}

static bool take_digits(const char **at, int least, int most, int *number)
{
    int count = 0;
    int value = 0;
    for (; count < most && is_digit((*at)[count]); count++)
        value = value * 10 + ((*at)[count] - '0');
    if (count < least)
        return false;
    *at += count;
    *number = value;
    return true;
}

static size_t word_length(const char *text)
{
    size_t length = 0;
    while (isalpha((unsigned char)text[length]))
        length++;
    return length;
}

/* A name in full, or cut to at least three letters. `place` counts from 1. */
static bool take_name(const char **at, const char *const *names, int count, int *place)
{
    size_t length = word_length(*at);
    for (int i = 0; i < count && length >= 3; i++) {
        if (strncasecmp(*at, names[i], length) == 0) {
            *at += length;
            *place = i + 1;
            return true;
        }
    }
    return false;
}

static bool take_month(const char **at, int *month)
{
    static const char *const names[] = {"january",   "february", "march",    "april",
                                        "may",       "june",     "july",     "august",
                                        "september", "october",  "november", "december"};
    return take_name(at, names, LENGTH(names), month);
}

static void pass_weekday(const char **at)
{
    static const char *const names[] = {"monday", "tuesday",  "wednesday", "thursday",
                                        "friday", "saturday", "sunday"};
    int weekday;
    if (take_name(at, names, LENGTH(names), &weekday))
        *at += strspn(*at, ", ");
}

static bool take_year(const char **at, int *year)
{
    if (take_digits(at, 4, 4, year))
        return true;
    if (!take_digits(at, 2, 2, year))
        return false;
    *year += *year < 69 ? 2000 : 1900;
    return true;
}

/* 2024-01-31, 20240131T or Wireshark's 2024/031, after the year. */
static const char *scan_after_year(const char *at, struct date *date)
{
    char mark[] = {*at, 0};
    if (!take(&at, "-/.")) {
        bool is_compact =
            take_digits(&at, 2, 2, &date->month) && take_digits(&at, 2, 2, &date->day);
        return is_compact && *at == 'T' ? at : NULL;
    }
    if (*mark != '.' && take_digits(&at, 3, 3, &date->day))
        return *at == ' ' && date->day <= 366 ? at : NULL;
    return take_digits(&at, 1, 2, &date->month) && date->month && take(&at, mark) &&
                   take_digits(&at, 1, 2, &date->day)
               ? at
               : NULL;
}

/* Jan 31, 2024, or syslog's Jan 31, after the month. */
static const char *scan_after_month(const char *at, struct date *date)
{
    at += strspn(at, ". ");
    if (!take_digits(&at, 1, 2, &date->day))
        return NULL;
    const char *year = at + strspn(at, ", ");
    if (year > at && take_digits(&year, 4, 4, &date->year))
        return year;
    date->period = 365 * DAY;
    return at;
}

/* A month of 0 means that the day is that of the year. */
static const char *scan_day(const char *at, struct date *date)
{
    pass_weekday(&at);
    if (take_month(&at, &date->month))
        return scan_after_month(at, date);
    if (take_digits(&at, 4, 4, &date->year))
        return scan_after_year(at, date);
    if (!take_digits(&at, 1, 2, &date->day))
        return NULL;
    char mark[] = {*at, 0};
    if (!take(&at, "-/. "))
        return NULL;
    if (!take_month(&at, &date->month)) {
        if (*mark == ' ' || !take_digits(&at, 1, 2, &date->month) || !date->month)
            return NULL;
        date->may_swap = *mark != '.';
    }
    return take(&at, mark) && take_year(&at, &date->year) ? at : NULL;
}

static const char *pass_spaces(const char *at)
{
    at += strspn(at, " ");
    return strncmp(at, "\u202f", 3) == 0 ? at + 3 : at;
}

static bool take_half_day(const char **at, int *hour)
{
    const char *word = pass_spaces(*at);
    bool is_late = strncasecmp(word, "pm", 2) == 0;
    if (word_length(word) != 2 || (!is_late && strncasecmp(word, "am", 2) != 0) || *hour > 12)
        return false;
    *hour = *hour % 12 + 12 * is_late;
    *at = word + 2;
    return true;
}

static const char *scan_clock(const char *at, char separator, struct date *date)
{
    int hour, minute, second = 0;
    bool is_compact = date->has_day && at[-1] == 'T' && strspn(at, "0123456789") == 6;
    if (!take_digits(&at, 1, 2, &hour) || !(is_compact || take(&at, ":")) ||
        !take_digits(&at, 1, 2, &minute))
        return NULL;
    bool has_seconds = (is_compact || take(&at, ":")) && take_digits(&at, 1, 2, &second);
    long part = 0;
    bool has_part = (*at == '.' || (*at == ',' && separator != ',')) && is_digit(at[1]);
    at += has_part;
    for (long place = (long)EXACT_ONE / 10; has_part && is_digit(*at); at++, place /= 10)
        part += place * (*at - '0');
    take_half_day(&at, &hour);
    if (minute > 59 || second > 60 || (date->has_day && (hour > 24 || (has_part && !has_seconds))))
        return NULL;
    /* Spreadsheets show a time with a fraction as 59:30.5. */
    bool lacks_hour = has_part && !has_seconds;
    date->clock =
        (lacks_hour ? hour * 60 + minute : hour * HOUR + minute * 60 + second) * EXACT_ONE;
    date->clock += part;
    date->period = date->has_day ? date->period : lacks_hour ? HOUR : DAY;
    return at;
}

static bool take_offset(const char **at, bool needs_minutes, int *minutes)
{
    const char *next = *at;
    int hours, rest = 0;
    if (!take(&next, "+-") || !take_digits(&next, 2, 2, &hours))
        return false;
    take(&next, ":");
    if ((!take_digits(&next, 2, 2, &rest) && needs_minutes) || hours > 14 || rest > 59)
        return false;
    *minutes = (hours * 60 + rest) * (**at == '-' ? -1 : 1);
    *at = next;
    return true;
}

/* Some names serve several zones. That moves all of a table's times alike, so no gap changes. */
static bool take_zone_name(const char **at, int *minutes)
{
    static const struct {
        const char *names;
        int minutes;
    } zones[] = {
        {"Z UTC GMT WET", 0},
        {"CET BST WEST WAT", 60},
        {"CEST EET SAST CAT", 120},
        {"EEST MSK EAT", 180},
        {"PKT", 300},
        {"IST", 330},
        {"WIB", 420},
        {"HKT SGT AWST", 480},
        {"JST KST", 540},
        {"ACST", 570},
        {"AEST", 600},
        {"ACDT", 630},
        {"AEDT", 660},
        {"NZST", 720},
        {"NZDT", 780},
        {"ADT BRT", -180},
        {"AST EDT", -240},
        {"EST CDT", -300},
        {"CST MDT", -360},
        {"MST PDT", -420},
        {"PST AKDT", -480},
        {"AKST", -540},
        {"HST", -600},
    };
    char name[8] = "";
    size_t length = word_length(*at);
    if (length == 0 || length >= sizeof name)
        return false;
    memcpy(name, *at, length);
    for (size_t i = 0; i < LENGTH(zones); i++) {
        if (words_find(zones[i].names, name) >= 0) {
            *at += length;
            *minutes = zones[i].minutes;
            take_offset(at, false, minutes);
            return true;
        }
    }
    return false;
}

static const char *scan_zone(const char *at, char separator, struct date *date)
{
    const char *zone = pass_spaces(at);
    const char *last_word = separator || zone == at ? NULL : strrchr(zone, ' ');
    int minutes = 0;
    if (last_word && strcmp(last_word, " Time") == 0) { /* as Windows names a zone */
        minutes = strstr(zone, "Daylight") || strstr(zone, "Summer") ? 60 : 0;
        zone += strlen(zone);
    } else if (!take_offset(&zone, separator == ' ' && zone > at, &minutes) &&
               !take_zone_name(&zone, &minutes)) {
        return at;
    }
    date->clock -= EXACT_ONE * minutes * 60;
    return zone;
}

const char *date_scan(const char *text, char separator, struct date *date)
{
    static const struct date none = {.year = 1970};
    bool is_bracketed = take(&text, "[");
    *date = none;
    const char *end = scan_day(text, date);
    if (!end) {
        *date = none;
        date->day = 1;
    }
    date->has_day = end;
    const char *clock = end ? end + (end[0] == ',' && end[1] == ' ' && separator != ',') : text;
    clock = !end || take(&clock, "T :_") ? scan_clock(pass_spaces(clock), separator, date) : NULL;
    date->has_clock = clock;
    if (clock)
        end = scan_zone(clock, separator, date);
    else if (date->period)
        return NULL;
    /* The year comes last in what date(1) prints. */
    const char *year = end;
    if (end && date->period > DAY && !separator && take(&year, " ") &&
        take_digits(&year, 4, 4, &date->year)) {
        date->period = 0;
        end = year;
    }
    return end && (!is_bracketed || take(&end, "]")) ? end : NULL;
}

void date_swap(struct date *date)
{
    int day = date->month;
    date->month = date->day;
    date->day = day;
}

static long leap_days_before(long year)
{
    return (year - 1) / 4 - (year - 1) / 100 + (year - 1) / 400;
}

bool date_seconds(const struct date *date, exact *seconds)
{
    static const int starts[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    long leap = leap_days_before(date->year + 1) - leap_days_before(date->year);
    int month = date->month;
    if (month > 12 || date->day < 1 ||
        date->day > (month ? starts[month] - starts[month - 1] + leap * (month == 2) : 365 + leap))
        return false;
    long days = 365L * (date->year - 1970) + leap_days_before(date->year) - leap_days_before(1970) +
                (month ? starts[month - 1] + leap * (month > 2) : 0) + date->day - 1;
    *seconds = EXACT_ONE * days * (long)DAY + date->clock;
    return true;
}

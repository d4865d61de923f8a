#include "trace/table/date.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include "util/text.h"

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

/* `form` is a format of strptime, in which _ stands for the mark. */
static bool take_form(const char **at, const char *form, char mark, struct tm *day)
{
    char format[16] = "";
    for (size_t i = 0; form[i]; i++)
        format[i] = (char)(form[i] == '_' ? mark : form[i]);
    const char *end = strptime(*at, format, day);
    /* strptime passes over spaces, and would make a date of the three cells of "1. 2. 30". */
    if (!end || strcspn(*at, " \t") < (size_t)(end - *at))
        return false;
    *at = end;
    return true;
}

/* strptime does not know the last letters of Sept, Tues and Thurs. */
static bool take_name(const char **at, const char *form, const char *endings, struct tm *day)
{
    const char *end = *at;
    if (word_length(end) < 3 || !take_form(&end, form, 0, day))
        return false;
    end += strspn(end, endings);
    if (word_length(end) > 0)
        return false;
    *at = end;
    return true;
}

static size_t count_digits(const char *text)
{
    return strspn(text, "0123456789");
}

/* Jan 31, 2024, or syslog's Jan 31, after the month. */
static const char *scan_after_month(const char *at, struct tm *day, struct date *date)
{
    at += strspn(at, ". ");
    if (!take_form(&at, "%d", 0, day))
        return NULL;
    const char *year = at + strspn(at, ", ");
    if (year > at && count_digits(year) >= 4 && take_form(&year, "%Y", 0, day))
        return year;
    date->period = 365 * DAY;
    return at;
}

/* 2024-01-31, or Wireshark's 2024/031, which gets no month. */
static const char *scan_year_first(const char *at, char mark, struct tm *day)
{
    if (mark == '.' || count_digits(at + 5) != 3)
        return take_form(&at, "%Y_%m_%d", mark, day) ? at : NULL;
    if (!take_form(&at, "%Y_", mark, day) || !take_form(&at, "%j", 0, day) || *at != ' ')
        return NULL;
    day->tm_mon = -1;
    day->tm_mday = day->tm_yday + 1;
    return at;
}

/* 31 Jan 2024, 31.01.2024 or 1/31/24. */
static const char *scan_year_last(const char *at, char mark, struct tm *day, struct date *date)
{
    if (word_length(at + count_digits(at) + 1) > 0) {
        if (!take_form(&at, "%d", 0, day) || *at++ != mark || !take_name(&at, "%b", "tT", day) ||
            *at++ != mark)
            return NULL;
    } else if (mark == ' ') {
        return NULL;
    } else {
        date->may_swap = mark != '.';
        date->is_month_first = !take_form(&at, "%d_%m_", mark, day);
        if (date->is_month_first && (!date->may_swap || !take_form(&at, "%m_%d_", mark, day)))
            return NULL;
    }
    size_t digits = count_digits(at);
    return digits >= 2 && take_form(&at, digits >= 4 ? "%Y" : "%y", 0, day) ? at : NULL;
}

static const char *scan_day(const char *at, struct date *date)
{
    struct tm day = {.tm_year = 70};
    if (take_name(&at, "%a", "rsRS", &day))
        at += strspn(at, ", ");
    size_t digits = count_digits(at);
    char mark = at[digits];
    if (take_name(&at, "%b", "tT", &day))
        at = scan_after_month(at, &day, date);
    else if (digits == 8 && mark == 'T')
        at = take_form(&at, "%Y%m%d", 0, &day) ? at : NULL;
    else if (digits == 4 && mark && strchr("-/.", mark))
        at = scan_year_first(at, mark, &day);
    else if ((digits == 1 || digits == 2) && mark && strchr("-/. ", mark))
        at = scan_year_last(at, mark, &day, date);
    else
        return NULL;
    date->year = day.tm_year + 1900;
    date->month = day.tm_mon + 1;
    date->day = day.tm_mday;
    return at;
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

/* Not by strptime, which has no fractions, no 24:00 and no 59:30.5. */
static const char *scan_clock(const char *at, char separator, struct date *date)
{
    int hour, minute, second = 0;
    bool is_compact = date->has_day && at[-1] == 'T' && count_digits(at) == 6;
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

bool date_seconds(const struct date *date, exact *seconds)
{
    struct tm day = {.tm_year = date->year - 1900,
                     .tm_mon = date->month ? date->month - 1 : 0,
                     .tm_mday = date->day};
    *seconds = EXACT_ONE * timegm(&day) + date->clock;
    /* timegm carries a day too many into the next month. */
    return day.tm_year == date->year - 1900 && (!date->month || day.tm_mon == date->month - 1);
}

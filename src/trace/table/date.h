/* Dates and times of day, as spreadsheets, logs and Wireshark write them. */
#pragma once

#include "trace/table/exact.h"

struct date {
    int year, month, day; /* a month of 0 means that the day is that of the year */
    bool may_swap;        /* 01/02/2024, which is read with its day first if it can be */
    bool is_month_first;
    bool has_day, has_clock;
    int period;  /* the seconds after which a time without a day or a year starts again, or 0 */
    exact clock; /* seconds since midnight, in UTC if there is a zone */
};

/* Where the date at the start of the text ends, or NULL. `separator` is 0 within a cell. */
const char *date_scan(const char *text, char separator, struct date *date);

void date_swap(struct date *date);

/* Since 1970. False for a day that the month does not have. */
bool date_seconds(const struct date *date, exact *seconds);

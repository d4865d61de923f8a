#include "trace/table/heading.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "util/text.h"

static const char *const role_words[ROLE_NONE] = {
    [ROLE_TIME] = "time times timestamp ts date datetime frame.time frame.time_epoch "
                  "frame.time_relative frame.time_utc _ws.col.time _ws.col.cls_time",
    [ROLE_GAP] = "gap gaps iat delta interarrival inter-arrival frame.time_delta "
                 "frame.time_delta_displayed",
    [ROLE_VALUE] = "value values",
    [ROLE_SIZE] = "size sizes length len bytes frame.len _ws.col.length _ws.col.packet_length",
};

static void read_unit(const char *word, struct unit_size *unit)
{
    static const char *const units[] = {"s sec secs seconds", "ms msec millis milliseconds",
                                        "us usec micros microseconds \u00b5s \u03bcs ?s",
                                        "ns nsec nanos nanoseconds"};
    for (int i = 0; i < (int)LENGTH(units); i++)
        if (words_find(units[i], word) >= 0 && (i > 0 || !unit->times))
            *unit = (struct unit_size){DIMENSION_TIME, -3 * i, 1};
}

struct heading heading_read(const char *text)
{
    char lower[128];
    snprintf(lower, sizeof lower, "%s", text);
    for (char *c = lower; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    bool is_field = strncmp(lower, "frame.", 6) == 0 || strncmp(lower, "_ws.", 4) == 0;
    const char *space = strchr(lower, ' ');
    struct heading heading = {
        .role = ROLE_NONE,
        .is_one_word = !space || space[1] == '(' || space[1] == '[',
        .is_id = words_find("id no no. nr nr. # index idx row frame.number", lower) >= 0,
        .is_wireshark = is_field || strcmp(text, "No.") == 0,
    };
    const char *breaks = is_field ? " " : " _()[]/";
    const char *last = "";
    char *rest;
    for (char *word = strtok_r(lower, breaks, &rest); word; word = strtok_r(NULL, breaks, &rest)) {
        for (enum role role = 0; role < ROLE_NONE; role++)
            if (words_find(role_words[role], word) >= 0 &&
                (heading.role == ROLE_NONE || role == ROLE_GAP))
                heading.role = role;
        read_unit(word, &heading.unit);
        last = word;
    }
    heading.is_id |= strcmp(last, "id") == 0;
    return heading;
}

bool heading_choose(const char *const *headings, size_t count, const char *flag, const char *wanted,
                    size_t *column, struct error *error)
{
    for (*column = 0; *column < count; ++*column)
        if (*wanted && strcasecmp(headings[*column], wanted) == 0)
            return true;
    char *end, list[300] = "";
    *column = strtoul(wanted, &end, 10) - 1;
    if (is_digit(*wanted) && !*end && *column < count)
        return true;
    for (size_t i = 0; i < count; i++)
        if (*headings[i])
            text_append(list, sizeof list, "%s%s", *list ? ", " : ", or one of: ", headings[i]);
    return fail_input(error, "%s: there is no column \"%.60s\"; give a number from 1 to %zu%s",
                      flag, wanted, count, list);
}

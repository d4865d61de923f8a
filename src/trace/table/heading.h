/* What a heading such as "Time (ms)" or "packet_size" says of its column. */
#pragma once

#include "trace/table/cell.h"
#include "util/error.h"

enum role {
    ROLE_TIME,
    ROLE_GAP,
    ROLE_VALUE,
    ROLE_SIZE,
    ROLE_NONE
};

struct heading {
    enum role role;
    struct unit_size unit; /* of time */
    bool is_one_word;      /* but for a unit in brackets */
    bool is_id;
    bool is_wireshark;
};

struct heading heading_read(const char *text);

/* Finds the column that a flag names, by its heading or by its number from 1. */
bool heading_choose(const char *const *headings, size_t count, const char *flag, const char *wanted,
                    size_t *column, struct error *error);

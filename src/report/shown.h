/* A name as a terminal may show it, for text outside a table. */
#pragma once

#include <stdio.h>

#include "util/text.h"

struct shown {
    char text[512];
};

static inline struct shown shown(const char *name)
{
    struct shown result;
    snprintf(result.text, sizeof result.text, "%s", name);
    text_make_printable(result.text);
    return result;
}

#include "util/advice.h"

#include <stddef.h>

#include "util/text.h"

static const char *given[128];
static size_t given_count;

void advice_note_flag(const char *name)
{
    if (given_count < LENGTH(given))
        given[given_count++] = name;
}

const char *advise(const char *flags, const char *advice, const char *instead)
{
    for (size_t i = 0; i < given_count; i++)
        if (words_find(flags, given[i]) >= 0)
            return instead;
    return advice;
}

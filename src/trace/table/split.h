/* Parts a table's line into cells. */
#pragma once

#include "trace/table/lines.h"
#include "util/limits.h"

/* The likelier ones come first. */
#define SEPARATORS "\t;, "

struct text_row {
    size_t count; /* without the empty ones at the end */
    const char *at[LIMIT_LINE_CELLS];
    char text[LIMIT_LINE_BYTES];
};

/* The likeliest of the separators. */
char line_separator(const char *text);

/* Removes quotes and padding. False for a quote that is not closed, or too many cells. */
bool line_split(const char *text, char separator, struct text_row *cells);

static inline const char *cells_get(const struct text_row *cells, size_t index)
{
    return index < cells->count ? cells->at[index] : "";
}

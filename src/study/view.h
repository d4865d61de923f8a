/* The parts of a report, described once for both a terminal and a page. */
#pragma once

#include "report/page.h"
#include "util/compiler.h"

struct view {
    FILE *out;
    bool is_page;
};

/* On a terminal each begins with an empty line, and a table may have no caption. */
void view_facts(struct view view, const json_t *object, const struct page_field *fields);
void view_table(struct view view, const char *caption, const json_t *rows,
                const struct page_field *fields);
void view_notes(struct view view, const json_t *notes);

/* The same as view_table(), and it releases the rows. */
void view_new_table(struct view view, const char *caption, json_t *rows,
                    const struct page_field *fields);
void view_sentence(struct view view, const char *text);

#define LABEL_BYTES 128

/* Formatted text that lasts to the end of the block. */
#define LABEL(...) view_format((char[LABEL_BYTES]){""}, __VA_ARGS__)
const char *view_format(char room[LABEL_BYTES], const char *format, ...) PRINTF_LIKE(2, 3);

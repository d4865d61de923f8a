/* The parts of an HTML page that needs no script and no other file. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "measure/statistic.h"
#include "report/figure.h"

#define PAGE_MOST_ROWS 100

/* A member to show. A list of them ends with {0}. Those that a report lacks are left out. */
struct page_field {
    const char *label, *path;
    enum figure figure;
};

#define PAGE_MOST_FIELDS 32

struct page_fields {
    struct page_field list[PAGE_MOST_FIELDS];
    char paths[512], titles[PAGE_MOST_FIELDS][32];
};

/* The statistics at these paths, each with the title and the unit of its row. */
const struct page_field *page_pick(struct page_fields *room, const struct statistic *rows,
                                   const char *paths);
#define PICK(rows, paths) page_pick(&(struct page_fields){0}, rows, paths)

void page_begin(const char *title, FILE *out);
void page_end(FILE *out);

void page_heading(const char *text, FILE *out);
void page_subheading(const char *text, FILE *out);
void page_note(const char *text, FILE *out);
void page_paragraphs(const json_t *sentences, FILE *out); /* a list of texts */

/* One object's members, each under its label. */
void page_facts(const json_t *object, const struct page_field *fields, FILE *out);

bool page_any_row_has(const json_t *rows, const char *path);

/* An array of objects, cut to PAGE_MOST_ROWS. An empty one writes nothing. */
void page_table(const char *caption, const json_t *rows, const struct page_field *fields,
                FILE *out);

/* The same, but if rows must be cut, it keeps those with the most of the member at `path`. It also
 * takes a list of flows. */
void page_table_of_worst(const char *caption, const json_t *rows, const struct page_field *fields,
                         const char *path, FILE *out);

/* The same, with fewer rows. */
void page_table_of_few(const char *caption, const json_t *rows, const struct page_field *fields,
                       const char *path, size_t most, FILE *out);

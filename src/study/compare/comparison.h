/* A comparison's report, for a terminal and as parts of a page. */
#pragma once

#include "report/page.h"

void text_write_comparison(const json_t *report, FILE *out);
void html_write_comparison(const json_t *report, FILE *out);

/* Its parts, for a report that holds a comparison. */
void text_write_comparison_queue(const json_t *report, FILE *out);
void text_write_comparison_checks(const json_t *report, FILE *out);
void html_write_comparison_checks(const json_t *report, FILE *out);
void html_write_comparison_plots(const json_t *report, FILE *out); /* with the queue's table */

/* What the text and the page share. The caller releases the JSON. */
json_t *comparison_verdict(const json_t *report);      /* a sentence */
json_t *comparison_introduction(const json_t *report); /* sentences that say what was compared */
json_t *comparison_side_rows(const json_t *report);
json_t *comparison_check_rows(const json_t *report);
extern const struct page_field comparison_side_fields[], comparison_queue_fields[],
    comparison_check_fields[];
extern const char comparison_queue_caption[];

/* The report of `fit`, for people. */
#pragma once

#include "report/page.h"

void text_write_fit(const json_t *report, FILE *out);
void html_write_fit(const json_t *report, FILE *out);

/* How a terminal or a page shows each part. */
struct fit_writer {
    void (*facts)(const json_t *object, const struct page_field *fields, FILE *out);
    void (*table)(const char *caption, const json_t *rows, const struct page_field *fields,
                  FILE *out);
    void (*sentences)(const json_t *sentences, FILE *out);
    void (*notes)(const json_t *notes, FILE *out);
};

/* Everything but the comparison. */
void fit_report_write(const json_t *report, const struct fit_writer *writer, FILE *out);

/* Whether the scenario matches the trace, as a list of sentences to release. */
json_t *fit_report_outcome(const json_t *report);

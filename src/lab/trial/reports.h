/* What the reports of all kinds of trials share. */
#pragma once

#include "report/page.h"

/* Any flows, the verdict and the warnings. */
void trials_print_conclusion(const json_t *report, FILE *out);

/* A table, with a note if Freshet itself limited any of its rows. */
void trials_write_results(const char *caption, const json_t *rows, const struct page_field *fields,
                          FILE *out);

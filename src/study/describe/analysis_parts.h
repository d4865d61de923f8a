/* The parts of an analysis, as text and as HTML. Each takes its own member of the report. */
#pragma once

#include <stdio.h>

#include "report/figure.h"

void text_write_analysis(const json_t *report, FILE *out);
void html_write_analysis(const json_t *report, FILE *out);

void text_write_hurst(const json_t *hurst, FILE *out);
void html_write_hurst(const json_t *hurst, FILE *out);

/* `what` is "gaps", "sizes" or "values". */
void text_write_tail(const json_t *tail, const char *what, enum figure figure, FILE *out);
void html_write_tail(const json_t *tail, const char *what, enum figure figure, FILE *out);

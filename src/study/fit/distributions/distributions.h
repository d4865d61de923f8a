/* The forms for people of a report from fit_distribution(). */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "report/figure.h"

/* How to word the values that were fitted. */
enum figure distributions_figure(const json_t *report);

/* On one line, for a scenario. The caller frees it. */
char *distribution_text(const json_t *candidate);

void text_write_distributions(const json_t *report, FILE *out);
void html_write_distributions(const json_t *report, FILE *out);

/* Only the plots, for a page that has begun. Nothing for a report without "pictures". */
void html_write_distribution_plots(const json_t *report, FILE *out);

/* The forms for people of a report from fit_distribution(). */
#pragma once

#include <jansson.h>
#include <stdio.h>

void report_print_distributions(const json_t *report, FILE *out);

/* Only the plots, for a page that has begun. Nothing for a report without "pictures". */
void html_write_distribution_plots(const json_t *report, FILE *out);

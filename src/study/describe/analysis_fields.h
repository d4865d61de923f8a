/* The rows and columns that the text and the page of an analysis have in common. */
#pragma once

#include "report/page.h"

/* A variable that an analysis may have, and the unit of its values. */
struct analysed_variable {
    const char *key, *title, *singular, *tail_path;
    enum figure figure;
};

#define ANALYSED_VARIABLES 3
extern const struct analysed_variable analysed_variables[ANALYSED_VARIABLES];

extern const struct page_field analysis_total_fields[], analysis_protocol_fields[],
    analysis_flow_fields[], analysis_largest_fields[], analysis_poisson_fields[],
    analysis_period_fields[], analysis_dependence_fields[], analysis_dispersion_fields[];

/* A variable's statistics. FIGURE_TEXT stands for its own unit. */
extern const struct page_field analysis_statistic_fields[];

/* Rows for analysis_poisson_fields. The caller releases them. */
json_t *analysis_poisson_rows(const json_t *poisson);

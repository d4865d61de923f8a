/* The reports of the commands on traces, for people. Each is drawn from the report's JSON. */
#pragma once

#include "study/view.h"

void text_write_analysis(const json_t *report, FILE *out);
void html_write_analysis(const json_t *report, FILE *out);
void text_write_clusters(const json_t *report, FILE *out);
void html_write_clusters(const json_t *report, FILE *out);
void text_write_comparison(const json_t *report, FILE *out);
void html_write_comparison(const json_t *report, FILE *out);
void text_write_distributions(const json_t *report, FILE *out);
void html_write_distributions(const json_t *report, FILE *out);
void text_write_fit(const json_t *report, FILE *out);
void html_write_fit(const json_t *report, FILE *out);

/* Parts of them. `what` is "gaps", "sizes" or "values". */
void view_hurst(struct view view, const json_t *hurst);
void view_tail(struct view view, const json_t *tail, const char *what, enum figure figure);
void view_verdict(struct view view, const json_t *comparison, const char *lead);
void view_link_and_flows(struct view view, const json_t *comparison);
void view_checks_and_queue(struct view view, const json_t *comparison);
void plot_clusters(const json_t *report, FILE *out);
void plot_distributions(const json_t *report, FILE *out); /* nothing without `pictures` */

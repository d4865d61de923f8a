/* What each command's page holds below its verdict. */
#pragma once

#include <jansson.h>
#include <stdio.h>

void html_write_run(const json_t *report, FILE *out);
void html_write_analysis(const json_t *report, FILE *out);
void html_write_distributions(const json_t *report, FILE *out);
void html_write_clusters(const json_t *report, FILE *out);
void html_write_fit(const json_t *report, FILE *out);
void html_write_comparison(const json_t *report, FILE *out);
void html_write_recv(const json_t *report, FILE *out);
void html_write_rfc2544(const json_t *report, FILE *out);
void html_write_search(const json_t *report, FILE *out);

/* The `flows` of `holder`, if it has any. */
void html_write_flows(const char *caption, const json_t *holder, FILE *out);

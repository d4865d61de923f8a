/* A report as one self-contained HTML page. */
#pragma once

#include <jansson.h>
#include <stdio.h>

typedef void html_body(const json_t *report, FILE *out);

void report_write_html(const json_t *report, const char *title, html_body *write_body, FILE *out);

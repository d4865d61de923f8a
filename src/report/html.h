/* A report as one self-contained HTML page. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* `command` picks the body, from the table in html.c, and is the title. */
void report_write_html(const json_t *report, const char *command, FILE *out);

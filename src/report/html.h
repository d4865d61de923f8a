/* A report as one self-contained HTML page. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* `command` is "run", "replay", "recv", "rfc2544" or "search". */
void report_write_html(const json_t *report, const char *command, FILE *out);

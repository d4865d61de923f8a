/* What the pages of trials hold below their verdicts. */
#pragma once

#include <jansson.h>
#include <stdio.h>

void html_write_rfc2544(const json_t *report, FILE *out);
void html_write_search(const json_t *report, FILE *out);

/* What the pages of runs hold below their verdicts. */
#pragma once

#include <jansson.h>
#include <stdio.h>

void html_write_run(const json_t *report, FILE *out);
void html_write_recv(const json_t *report, FILE *out);

/* The `flows` of `holder`, if it has any. */
void html_write_flows(const char *caption, const json_t *holder, FILE *out);

/* What was received, verdicts and searches, for people. */
#pragma once

#include <jansson.h>
#include <stdio.h>

/* Either may be given NULL, and then prints nothing. */
void report_print_received(const json_t *received, FILE *out);
void report_print_verdict(const json_t *verdict, FILE *out);

void report_print_recv(const json_t *report, FILE *out);
void report_print_rfc2544(const json_t *report, FILE *out);
void report_print_search(const json_t *report, FILE *out);

/* A report's verdict as JUnit XML, with a test case for each check. */
#pragma once

#include <jansson.h>
#include <stdio.h>

void report_write_junit(const json_t *report, const char *command, FILE *out);

/* A finished report is a JSON tree. The other forms are rendered from it, so they all agree. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#include "util/units.h"

static inline void report_set(json_t *object, const char *key, json_t *value)
{
    json_object_set_new_nocheck(object, key, value);
}

/* 0 where the member is absent. */
static inline double report_number(const json_t *object, const char *key)
{
    return json_number_value(json_object_get(object, key));
}

static inline uint64_t report_count(const json_t *object, const char *key)
{
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

/* "" where the member is absent. */
static inline const char *report_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

/* Whether any limit was set on what arrives. */
bool report_is_judged(const json_t *report);

#define REPORT_ONE_PACKET "a connection or a request counts as one packet here"

void report_log_warnings(const json_t *report);

/* For a run that ended in an error, whatever its checks say. */
void report_fail(json_t *report);

const char *report_nothing_arrived(void);

/* If no test packet is in a `received` object, a sentence with the likely causes. Else NULL. */
const char *report_silence(const json_t *received);

/* Empty unless the report is a sum that lacks some. */
struct phrase report_missing_shards(const json_t *report);

/* One form of a report. A failure to write shows in ferror(). */
typedef void report_printer(const json_t *report, FILE *out);

report_printer report_print_json, report_print_run, report_print_recv, report_print_verdict;
report_printer report_print_outcomes, html_write_outcomes; /* of connections and requests */
report_printer html_write_run, html_write_recv;            /* what a page holds below its verdict */
report_printer html_write_sources, html_write_senders; /* a row for each, of a run and of recv */

/* Over time. `received` may be NULL, and for a receiver alone it is the report. */
void html_write_plots(const json_t *report, const json_t *received, FILE *out);

/* The `flows` of `holder`, if it has any. */
void report_print_flows(const char *title, const json_t *holder, FILE *out);
void html_write_flows(const char *caption, const json_t *holder, FILE *out);

struct cover;

/* One self-contained page. `write_lead`, which may be NULL, comes between the verdict and its
 * checks. */
void report_write_html(const json_t *report, const struct cover *cover, report_printer *write_lead,
                       report_printer *write_body, FILE *out);

/* With a test case for each check. */
void report_write_junit(const json_t *report, const struct cover *cover, FILE *out);

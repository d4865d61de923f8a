/* A finished report is a JSON tree. The other forms are rendered from it, so they all agree. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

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

/* These take a finished report, which passes where it has no verdict. */
bool report_passed(const json_t *report);

/* Whether any limit was set on what arrives. */
bool report_is_judged(const json_t *report);

/* For a run that ended in an error, whatever its checks say. */
void report_fail(json_t *report);

/* RFC 2544 demands that a report say which latency it gives. */
#define RFC2544_LATENCY_WORDS "from before a frame is sent until all of it has come back"

#define TRIAL_FLOWS "Flows of the last trial that the device failed, or else of the last trial"

#define REPORT_NOTHING_ARRIVED                                                                     \
    "nothing arrived with a stamp; check the cables and the receiving port, the next hop "         \
    "(--gateway or --dst-mac), the VLAN, and the device's routes and firewall"

/* If no test packet is in a `received` object, a sentence with the likely causes. Else NULL. */
const char *report_silence(const json_t *received);

/* A failure to write shows in ferror(). */
void report_print_json(const json_t *report, FILE *out);
void report_print_run(const json_t *report, FILE *out);
void report_print_list(const json_t *report, FILE *out);
void report_print_check(const json_t *report, FILE *out);

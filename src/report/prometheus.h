/* The daemon's summary in Prometheus's text format. freshetd(8) lists the metrics. */
#pragma once

#include <event2/buffer.h>
#include <jansson.h>

void prometheus_write(const json_t *summary, struct evbuffer *out);

/*
 * A recalled packet lowers a count, which Prometheus would take for a restart. This raises such
 * counts to what the previous summary, which may be NULL, showed.
 */
void prometheus_hold_counts(json_t *summary, const json_t *previous);

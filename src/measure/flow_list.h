/*
 * A report's `flows`. A JSON object costs kilobytes, and there may be millions, so the list holds
 * them packed, and each becomes an object only while it is looked at.
 */
#pragma once

#include "measure/flow.h"
#include "measure/stats.h"
#include "util/json_text.h"

struct flow_row {
    uint32_t copy;
    uint8_t dscp;
    struct flow_counts counts;
    int64_t lost, longest_burst;
    nanos least_latency, most_latency;
    double latency_sum, jitter_max;
};

/* Adds one source's flows to `list`. The rest starts zeroed. */
struct flow_packer {
    json_t *list;
    const char *name; /* or NULL */
    uint32_t id, count;
    struct json_text rows;
};

void flow_packer_add(struct flow_packer *packer, const struct flow_row *row);
void flow_packer_end(struct flow_packer *packer);

/* These also take a list of plain objects, as in a report that was read from a file. */
size_t flow_list_size(const json_t *list);
bool flow_list_is_packed(const json_t *list);

/* It stops when `visit` is false. */
void flow_list_visit(const json_t *list, bool (*visit)(json_t *flow, void *context), void *context);

/* The members that flows share with sources. `flows` is the number that `counts.jitter` sums. */
struct received_stats flow_counts_describe(const struct flow_row *row, int64_t flows);
double flow_counts_mean_burst(const struct flow_counts *counts);

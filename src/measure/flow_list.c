#include "measure/flow_list.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>

#include "util/compiler.h"

#define ROWS_IN_BLOCK 4096

/* A block is a JSON string of this, the source's name, and rows. */
struct block_header {
    uint32_t zero; /* no string that was read starts with NUL */
    uint32_t id, count;
    uint32_t name_bytes; /* with its NUL; 0 for none */
};

#define WHOLES_OF(row)                                                                             \
    {                                                                                              \
        &(row).counts.packets, &(row).counts.missing, &(row).counts.duplicates,                    \
            &(row).counts.reordered, &(row).counts.bursts, &(row).counts.timed, &(row).lost,       \
            &(row).longest_burst, &(row).least_latency, &(row).most_latency                        \
    }
#define REALS_OF(row)                                                                              \
    {                                                                                              \
        &(row).counts.jitter, &(row).latency_sum, &(row).jitter_max                                \
    }

/* Seven bits to a byte, so that small numbers take little room. */
static void put_whole(struct json_text *text, uint64_t value)
{
    uint8_t bytes[10];
    size_t count = 0;
    for (; value >= 0x80; value >>= 7)
        bytes[count++] = (uint8_t)(value | 0x80);
    bytes[count++] = (uint8_t)value;
    json_text_add(text, (const char *)bytes, count);
}

static uint64_t take_whole(const char **at)
{
    uint64_t value = 0;
    for (int shift = 0;; shift += 7) {
        uint8_t byte = (uint8_t) * (*at)++;
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return value;
    }
}

static void end_block(struct flow_packer *packer)
{
    if (packer->count == 0)
        return;
    memcpy(packer->rows.bytes + offsetof(struct block_header, count), &packer->count,
           sizeof packer->count);
    json_array_append_new(packer->list,
                          json_stringn_nocheck(packer->rows.bytes, packer->rows.length));
    packer->rows.length = packer->count = 0;
}

void flow_packer_add(struct flow_packer *packer, const struct flow_row *row)
{
    if (packer->count++ == 0) {
        struct block_header header = {
            .id = packer->id, .name_bytes = packer->name ? (uint32_t)strlen(packer->name) + 1 : 0};
        json_text_add(&packer->rows, (const char *)&header, sizeof header);
        json_text_add(&packer->rows, packer->name, header.name_bytes);
    }
    const int64_t *wholes[] = WHOLES_OF(*row);
    const double *reals[] = REALS_OF(*row);
    put_whole(&packer->rows, row->copy);
    put_whole(&packer->rows, row->dscp);
    for (size_t i = 0; i < LENGTH(wholes); i++)
        put_whole(&packer->rows, (uint64_t)*wholes[i]);
    for (size_t i = 0; i < LENGTH(reals); i++)
        json_text_add(&packer->rows, (const char *)reals[i], sizeof(double));
    if (packer->count == ROWS_IN_BLOCK)
        end_block(packer);
}

void flow_packer_end(struct flow_packer *packer)
{
    end_block(packer);
    free(packer->rows.bytes);
}

static struct flow_row take_row(const char **at)
{
    struct flow_row row = {.copy = (uint32_t)take_whole(at)};
    int64_t *wholes[] = WHOLES_OF(row);
    double *reals[] = REALS_OF(row);
    row.dscp = (uint8_t)take_whole(at);
    for (size_t i = 0; i < LENGTH(wholes); i++)
        *wholes[i] = (int64_t)take_whole(at);
    for (size_t i = 0; i < LENGTH(reals); i++, *at += sizeof(double))
        memcpy(reals[i], *at, sizeof(double));
    return row;
}

double flow_counts_mean_burst(const struct flow_counts *counts)
{
    return counts->bursts > 0 ? (double)counts->missing / (double)counts->bursts : 0;
}

struct received_stats flow_counts_describe(const struct flow_row *row, int64_t flows)
{
    const struct flow_counts *counts = &row->counts;
    assert(counts->duplicates <= counts->packets && counts->timed <= counts->packets);
    int64_t sent = row->lost + counts->packets - counts->duplicates;
    struct received_stats stats = {
        .packets = (uint64_t)counts->packets,
        .lost = (double)row->lost,
        .loss = sent > 0 ? (double)row->lost / (double)sent : NAN,
        .duplicates = (uint64_t)counts->duplicates,
        .reordered = (uint64_t)counts->reordered,
        .jitter = flows > 0 ? fmax(counts->jitter, 0) / (double)flows / 1e9 : NAN,
        .jitter_max = flows > 0 ? row->jitter_max / 1e9 : NAN,
        .latency = NO_TIMES};
    if (row->lost > 0 && counts->bursts > 0) {
        double mean = flow_counts_mean_burst(counts);
        stats.loss_bursts = (struct burst_stats){
            (uint64_t)counts->bursts, (uint64_t)fmax((double)row->longest_burst, ceil(mean)), mean};
    }
    if (counts->timed > 0) {
        stats.latency.min = nanos_to_seconds(row->least_latency);
        stats.latency.mean = row->latency_sum / (double)counts->timed / 1e9;
        stats.latency.max = nanos_to_seconds(row->most_latency);
    }
    return stats;
}

static json_t *describe_row(uint32_t id, const char *name, const struct flow_row *row)
{
    struct received_stats stats = flow_counts_describe(row, row->counts.timed > 0);
    stats.id = id;
    stats.name = name;
    stats.copy = row->copy;
    stats.last_dscp = row->counts.packets > 0 ? (double)row->dscp : NAN;
    return stats_to_json(flow_rows, &stats);
}

static bool read_header(const json_t *item, struct block_header *header)
{
    if (json_string_length(item) < sizeof *header || *json_string_value(item))
        return false;
    memcpy(header, json_string_value(item), sizeof *header);
    return true;
}

bool flow_list_is_packed(const json_t *list)
{
    return read_header(json_array_get(list, 0), &(struct block_header){0});
}

size_t flow_list_size(const json_t *list)
{
    size_t size = 0;
    struct block_header header;
    for (size_t i = 0; i < json_array_size(list); i++)
        size += read_header(json_array_get(list, i), &header) ? header.count : 1;
    return size;
}

void flow_list_visit(const json_t *list, bool (*visit)(json_t *flow, void *context), void *context)
{
    bool goes_on = true;
    for (size_t i = 0; goes_on && i < json_array_size(list); i++) {
        json_t *item = json_array_get(list, i);
        struct block_header header;
        if (!read_header(item, &header)) {
            goes_on = visit(item, context);
            continue;
        }
        const char *name = json_string_value(item) + sizeof header;
        const char *at = name + header.name_bytes;
        for (uint32_t left = header.count; goes_on && left > 0; left--) {
            struct flow_row row = take_row(&at);
            json_t *flow = describe_row(header.id, header.name_bytes ? name : NULL, &row);
            goes_on = visit(flow, context);
            json_decref(flow);
        }
    }
}

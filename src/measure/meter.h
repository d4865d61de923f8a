/* Sorts arriving packets by their stamps, and keeps their statistics. It has no clock or lock. */
#pragma once

#include <net/if.h>

#include "base/limits.h"
#include "measure/flow.h"
#include "measure/stamp_clock.h"
#include "measure/timeline.h"

#define METER_BUCKETS 65536
#define DSCP_VALUES 64

/* Of one source, or of several together. */
struct reception {
    struct flow_counts counts; /* `jitter` is the sum over the flows */
    int64_t bytes, flow_count;
    int64_t timed_flows; /* those that gave a latency */
    double jitter_max;
    nanos least_latency, most_latency;
    double latency_sum;
    struct histogram *latency; /* NULL past the limit on them */
    int64_t dscp[DSCP_VALUES];
};

struct metered_source {
    struct metered_source *next; /* in its bucket */
    uint32_t id;
    int codec; /* the RTP payload type of speech, or -1 */
    struct reception reception;
    struct flow **flows; /* by copy */
    size_t flow_capacity;
    uint64_t report_mark;
};

/* An interface that the meter is fed from. */
struct metered_port {
    char name[IF_NAMESIZE];
    uint64_t packets, bytes; /* of test packets */
    int64_t drops;           /* of any frames, by the port's own counters; negative if unknown */
};

struct meter {
    const char *clock;
    uint64_t limit; /* on stamped packets, after which all is ignored */
    uint64_t stamped, stamped_bytes, foreign, cut, untracked, capture_drops;
    struct metered_port ports[LIMIT_OUTPUTS];
    size_t port_count;
    struct stamp_clock stamp_clock;
    nanos latest; /* the last packet's arrival, or else its departure; 0 before the first */
    struct reception forgotten;
    int64_t forgotten_lost;
    struct timeline timeline;

    size_t source_count, histogram_count, flow_count, flow_slots;
    uint64_t reports;
    struct metered_source *buckets[METER_BUCKETS];
};

struct meter *meter_create(const char *clock, nanos interval);
void meter_free(struct meter *meter);

/* An Ethernet frame of any content, of which `length` bytes were kept. `time` is its wall-clock
 * arrival, or NEVER where that is unknown. */
void meter_add_frame(struct meter *meter, const uint8_t *frame, uint32_t length, uint32_t size,
                     nanos time);

/* A UDP payload, from a frame of `size`. */
void meter_add_payload(struct meter *meter, const uint8_t *payload, uint32_t length, uint32_t size,
                       uint8_t dscp, nanos time);

/* A packet whose flow and number are known. */
struct test_packet {
    struct stamp stamp;
    nanos arrival; /* or NEVER */
    uint32_t size;
    int codec; /* the RTP payload type of speech, or -1 */
    uint8_t dscp;
};

/* What the two above do once they have recognised a packet. */
void meter_count(struct meter *meter, const struct test_packet *packet);

struct metered_source *meter_find(const struct meter *meter, uint32_t id);

/* Frees a source that sent `sent` packets and will send no more. The totals keep it. */
void meter_forget(struct meter *meter, uint32_t id, uint64_t sent);

/* `sum->latency` is NULL, or has room for the histograms to be merged. */
void reception_add(struct reception *sum, const struct reception *part);

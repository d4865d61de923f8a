/* Sorts arriving packets by their stamps, and keeps their statistics. It has no clock or lock. */
#pragma once

#include "measure/fragments.h"
#include "measure/gaps.h"
#include "measure/stamp_clock.h"
#include "traffic/engine/expect.h"
#include "util/limits.h"

#define METER_BUCKETS 65536
#define DSCP_VALUES 64

/* Of one source, or of several together. */
struct reception {
    struct flow_counts counts; /* `jitter` is the sum over the flows */
    int64_t bytes, unique_bytes, flow_count;
    int64_t longest_burst; /* known only once source_add_ends() has looked */
    int64_t timed_flows;   /* those that gave a latency */
    double jitter_max;
    nanos least_latency, most_latency;
    double latency_sum;
    struct histogram *latency; /* NULL past the limit on them */
    int64_t dscp[DSCP_VALUES];
};

/* Where other ports receive too. */
struct sending_port {
    int number;        /* as the meter's `arrival_port`; 0 for none */
    bool must_cross;   /* so a packet that comes back on it has not arrived */
    uint64_t excluded; /* a bit for each of the first 64 ports on which its packets are foreign */
};

/* In `first_numbers`, until the sender has come to the clear. */
#define NUMBER_UNKNOWN UINT64_MAX

/* Where a source's packets count from, once it has been cleared. Zeroed, all of them count. */
struct clearing {
    counter *first_numbers; /* by copy. The sender sets each before it sends that packet */
    size_t flows;           /* later ones began after the clear */
    bool has_ended;         /* before it, so that nothing of the source counts */
};

struct metered_source {
    struct metered_source *next; /* in its bucket */
    uint32_t id;
    int codec; /* the RTP payload type of speech, or -1 */
    struct reception reception;
    struct flow **flows; /* by copy */
    size_t flow_capacity;
    nanos first_arrival, last_arrival;
    nanos last_latencies[2]; /* of the packets that were sent last */
    struct source_gaps gaps;
    uint64_t report_mark;
    struct sending_port sent_from;
    struct clearing clearing;
    struct timeline *timeline; /* its own, or NULL */
};

/* The values of meter_own_drops() between which a source's packets may have been among them. */
struct drop_marks {
    uint64_t first, last;
    bool has_last;
};

/* What the sender knows, which also shows the loss before the first arrival and after the last. */
struct sent_source {
    const char *name;
    uint32_t id;
    uint64_t packets, dropped;
    uint64_t link_down;      /* of the dropped: they make an outage, though they are not lost */
    uint64_t unmeasured;     /* sent besides `packets`, which cannot be known when they arrive */
    uint64_t ambiguous;      /* arrivals that could be any of several equal packets */
    uint64_t doubled;        /* of those, the ones that may as well be duplicates */
    bool is_running;         /* or has only just ended */
    bool is_cut_short;       /* by a report or a stop, so its time is no whole number of gaps */
    uint64_t in_flight;      /* sent after `settled`, whether or not they have arrived */
    uint64_t *numbered;      /* the sequence numbers that each of `copies` has used */
    struct flow_span *spans; /* beside those, for a replay; else NULL */
    size_t copies;           /* 0 where that is unknown */
    size_t flows;            /* numbered from 0, whether or not `numbered` is known; or 0 */
    nanos settled;           /* on the run's clock: what is in flight was sent after this */
    double seconds;          /* that it has run for */
    nanos paused;            /* besides */
    nanos end;               /* of them, on the run's clock */
    struct drop_marks drops;
};

struct retired_source {
    struct retired_source *next;
    struct sent_source sent;
    nanos until;
    json_t *subject; /* of its checks; NULL where it has no limits */
    struct expectations limits;
};

/* An interface that the meter is fed from. */
struct metered_port {
    const char *name;
    uint64_t packets, bytes; /* of test packets */
    int64_t drops;           /* of any frames, by the port's own counters; negative if unknown */
    bool was_down;           /* so that any number of packets may have gone unseen */
};

struct meter {
    const char *clock;
    uint64_t limit; /* on stamped packets, after which all is ignored */
    uint64_t stamped, stamped_bytes, duplicates, foreign, cut, untracked, capture_drops;
    struct metered_port ports[LIMIT_OUTPUTS];
    size_t port_count;
    int arrival_port;      /* of the packet at hand, from 1; 0 where it is no interface */
    uint8_t arrival_queue; /* of that port */
    uint64_t reflected;    /* packets that came back on their sending port */
    struct stamp_clock stamp_clock;
    nanos latest; /* the last packet's arrival, or else its departure; 0 before the first */
    struct fragments fragments;
    struct gaps gaps;
    struct timeline timeline;
    nanos first_interval;  /* of the timeline */
    size_t timelines_left; /* for the next sources to have one of their own */

    struct retired_source *retired; /* the oldest first */
    size_t retired_count, retired_copies;
    struct reception forgotten;
    struct outages forgotten_outages;
    int64_t forgotten_lost, forgotten_link_down;
    int64_t forgotten_inexcusable;    /* of the lost */
    struct verdict *earlier_failures; /* of the forgotten, or NULL */
    uint8_t *is_forgotten;            /* a bit for each source id, or NULL */

    size_t source_count, histogram_count, flow_count, flow_slots;
    uint64_t reports;
    size_t paused_reports; /* which hold on to sources, so none may be freed */
    nanos began_at;        /* by the arrivals' clock, where earlier packets are ignored; or 0 */
    nanos cleared_at;      /* as a whole, by the arrivals' clock; or 0 */
    struct metered_source *buckets[METER_BUCKETS];
};

struct meter *meter_create(const char *clock, nanos interval);
void meter_free(struct meter *meter);

/* An Ethernet frame of any content, of which `length` bytes were kept. `time` is its wall-clock
 * arrival, or NEVER where that is unknown. */
void meter_add_frame(struct meter *meter, const uint8_t *frame, uint32_t length, uint32_t size,
                     nanos time);

void meter_add_dissected(struct meter *meter, const uint8_t *frame, uint32_t length, uint32_t size,
                         const struct layers *layers, nanos time);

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

/*
 * Needs no meter, so threads may do it side by side: fills in the stamp, codec and DSCP of a frame
 * that is exactly one test packet. Any other frame is for meter_add_dissected().
 */
bool meter_recognise(const uint8_t *frame, uint32_t length, const struct layers *layers,
                     struct test_packet *packet);

/* Some packets ahead of meter_count(), since the flows of a busy port outgrow the cache. */
void meter_prefetch(const struct meter *meter, const struct stamp *stamp);

/* What the others do once they have recognised a packet. */
void meter_count(struct meter *meter, const struct test_packet *packet);

struct metered_source *meter_find(const struct meter *meter, uint32_t id);

/* The frames that the receiver and its ports have dropped, or could not track. */
uint64_t meter_own_drops(const struct meter *meter);

struct expected_source {
    uint32_t id;
    struct send_log *log;
    struct sending_port sent_from;
    struct split split;
    bool is_replay;
    nanos report_start; /* on the run's clock: the times in reports count from it */
};

/* Tells it of a source of this host's, so that it knows when the lost packets were sent. */
void meter_expect(struct meter *meter, const struct expected_source *expected);

/*
 * For a source that will send no more, and needs no row of its own. It takes `sent.numbered` and
 * `sent.spans`. `limits` may be NULL.
 */
void meter_retire(struct meter *meter, struct sent_source sent, const struct expectations *limits,
                  nanos until);

/* Adds the limits that retired sources have missed, so that a restart hides no failure. */
void meter_judge_retired(struct meter *meter, struct verdict *verdict);

/* Adds those that a source would leave behind if it were retired now. */
void meter_judge_so_far(struct meter *meter, struct sent_source sent,
                        const struct expectations *limits, struct verdict *verdict);

/* Frees the retired sources whose time is up, by the caller's clock. The totals keep them. */
void meter_expire(struct meter *meter, nanos now);

/* Whether the packet at hand has not arrived: its port is excluded, or the one that it left by. */
bool meter_refuses_reflection(struct meter *meter, struct sending_port sent_from);

/*
 * Forgets what has arrived of a source, and expects it anew. It takes `clearing.first_numbers`,
 * and returns false, with those freed, where it has no room for the source.
 */
bool meter_clear_source(struct meter *meter, const struct expected_source *expected,
                        struct clearing clearing);

/* Forgets all but the sources that it expects. `now` is by the arrivals' clock. */
void meter_clear(struct meter *meter, nanos now);

/* These are for the meter's own files. */
bool meter_renumber(const struct metered_source *source, struct stamp *stamp);
bool meter_has_forgotten(const struct meter *meter, uint32_t id);
void retired_source_free(struct retired_source *retired);
bool meter_takes_straggler(struct meter *meter, const struct test_packet *packet);
void meter_remove(struct meter *meter, struct metered_source *source);

/* From the start of the source's run, or else from this packet, whose times may be NEVER. */
void meter_start_timeline(struct meter *meter, struct metered_source *source, nanos arrival,
                          nanos sent);

/* `sum->latency` is NULL, or has room for the histograms to be merged. */
void reception_add(struct reception *sum, const struct reception *part);

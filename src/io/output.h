/*
 * Outputs. The control thread opens, watches and closes an output. Each worker sends through a
 * port of its own, and never waits there in real time.
 */
#pragma once

#include "config/keys.h"
#include "io/endpoint.h"
#include "io/socket_stats.h"
#include "io/tally.h"
#include "io/wakeups.h"
#include "net/packet/frame.h"
#include "net/packet/recorded.h"

/* No port is given more packets at once. */
#define SEND_BATCH 256

/* An output as a scenario describes it. Reading one opens nothing. */
struct output_spec {
    const struct output_kind *kind;
    const char *name;
    const char *target; /* a file, an interface or HOST:PORT */
    const void *options;
    struct socket_target *socket; /* NULL unless the kernel writes the headers */
    const char *folder;           /* what a relative path starts from, or NULL */
    json_t *json;
    nanos epoch;        /* negative where it has none of its own */
    double speed;       /* bits a second, or 0 when it is unknown */
    uint32_t mtu;       /* 0 where there is none */
    bool is_raw_ip;     /* an interface with no Ethernet header */
    bool serves;        /* the scenario's server sends on it */
    bool is_implied;    /* by that, and not written */
    atomic_uint holds;  /* beyond its owner's */
    struct arena arena; /* holds all of this, the struct too */
};

struct output_settings {
    unsigned threads;
    bool realtime;
    bool is_lasting;     /* it may fail for a while, and come back */
    bool has_clients;    /* who wait while it opens, so that must not take for ever */
    bool waits_for_link; /* for an interface that cannot be used yet */
    bool only_waits;     /* and leaves the interface alone */
    bool confined;       /* a file stays inside its folder */
    bool never_overwrite;
    bool lists_histograms;
    bool topspeed;
    bool is_judged; /* the run limits failures or latency */
};

struct output {
    const struct output_spec *spec;
    struct output_settings settings;
    struct port **ports; /* one for each worker; a file has only the first worker's */
    unsigned port_count;
    void *state;
    nanos zero_date; /* of time 0 on the run's clock */
    bool
        is_waiting; /* it has only stand-ins for ports, and counts as failed until it is reopened */
    /* While it is reopened, `prepare` leaves next hops to `watch` after this time. Otherwise 0. */
    nanos resolves_until;
    _Atomic nanos drains_until; /* at most, once a daemon is shutting down; else NEVER */
    bool has_new_next_hop;      /* `watch` sets this, for its routes to be given to `readdress` */

    atomic_flag failure_claimed;
    atomic_bool failed;
    struct error failure; /* readable once `failed` is set */
};

struct port {
    const struct port_ops *ops;
    struct output *output;
    struct wakeups *wakeups; /* of its worker, once that has it */
    struct tally tally;
    counter refused[REFUSALS]; /* any thread may add to these */
    bool listed;               /* the sender has it in the batch at hand */
    bool has_unresolved;       /* routes, now or before */
    bool congested;            /* the sender has stopped waiting for it */
};

/* A source's own end of a protocol. It makes its connections itself, to its output's server. */
struct request_target;
struct protocol_client {
    bool (*connect)(struct protocol_client *client, const struct request_target *target,
                    struct error *error);

    /* On the worker, as a port's `send` that takes them all. Each stands for a request. */
    void (*submit)(struct protocol_client *client, struct packet *packets, size_t count);
};

/* One source's way to one port. */
struct route {
    struct frame frame;
    struct port *port;
    struct tally *tally;      /* the source's. Only its first output counts there: else NULL. */
    const struct route *also; /* the way to its next output */
    struct protocol_client *client; /* or NULL */
    struct replay_side *replay;     /* where a receiver is to know its packets again, or NULL */
    struct dialer *dialer;          /* where its packets stand for connections, or NULL */
    struct lease *lease;            /* where it binds its sockets, or NULL */
    const char *source_name;
    bool is_recorded;      /* its packets are a capture's; `frame` has at most their next hop */
    bool is_unresolved;    /* its next hop has not answered yet, so its packets are dropped */
    bool keeps_order;      /* among the source's outputs too */
    bool keeps_payload;    /* under a socket's headers; otherwise it keeps its size */
    uint32_t header_bytes; /* that a socket adds to a payload */
    unsigned unbound_keys; /* ranges that would need too many sockets, as in socket/connector.h */
    uint32_t first_flow;   /* the flows that the output had before this source */
    size_t next_hop;       /* 1 more than its position among the output's, or 0 */
};

/* The copies that one worker will send by a route. */
struct route_copies {
    uint32_t first, step, end;
    uint32_t size;         /* of any of their packets */
    unsigned workers_left; /* that have copies still to bind, with this one */
    bool port_is_in_use;   /* so that only its worker may touch it */
};

/* Writes the packet's `size` bytes, and perhaps FRAME_SLACK more. `sent` goes in its stamp. */
ALWAYS_INLINE void packet_write(const struct packet *packet, nanos sent, uint8_t *out)
{
    const struct frame *frame = &packet->route->frame;
    if (LIKELY(!packet->recorded)) {
        frame_write(frame, packet, sent, out);
        return;
    }
    recorded_write(packet, out);
    if (frame->has_dst_mac)
        memcpy(out, frame->bytes, MAC_BYTES);
}

struct port_ops {
    /*
     * Deals with packets from the front, and returns how many. Each is accepted, or has its
     * `refusal` set. The rest would block. `sent` is the wall-clock time. Where an accepted packet
     * left with another size, that replaces its `size`.
     */
    size_t (*send)(struct port *port, struct packet *packets, size_t count, nanos sent);

    /* Why it would block. Only a full queue or a slow disk is worth waiting for. */
    enum refusal (*block_reason)(struct port *port);

    /* Optional. Pushes on what has waited too long, or everything. Returns when to call again. */
    nanos (*flush)(struct port *port, nanos now, bool everything);
};

struct output_kind {
    const char *name;       /* also the key that holds the target */
    const struct key *keys; /* that one comes first */
    bool is_network;
    bool is_byte_stream; /* so one thread must write all of a flow */
    bool takes_requests; /* and no packets */
    bool is_framed;      /* sizes must fit a frame */

    /* The source's `packet` keys that it honours, where that is not all of them. */
    const char *packet_keys;

    /* Optional. Reads its keys other than the target. */
    bool (*parse)(const struct node *node, struct output_spec *spec);

    /* Acquires all that it needs and sets `ports`, but changes no existing file. */
    bool (*open)(struct output *output, struct error *error);

    /* Optional. Completes a source's route, such as with the next hop's address. */
    bool (*prepare)(struct output *output, struct route *route, uint32_t copies,
                    struct error *error);

    /* Optional, and slow. Binds the sockets that the copies will need. */
    void (*bind_ahead)(struct route *route, const struct route_copies *copies);

    /* Optional, on a worker at top speed: how many packets it wants. After 0, it wakes the worker.
     */
    size_t (*room)(struct port *port);

    /* Optional. The point of no return: a file is emptied here. */
    bool (*begin)(struct output *output, struct error *error);

    /* Optional. Called several times a second while sources run, to notice silent losses. */
    void (*watch)(struct output *output);

    /* Where `watch` can set `has_new_next_hop`: brings a prepared route up to date. */
    void (*readdress)(const struct output *output, struct route *route);

    /* Optional, where opening is costly: whether a drained output can serve another run. */
    bool (*is_reusable)(const struct output *output);

    /* Optional, where the target can vanish and be made again: whether it is worth opening anew. */
    bool (*has_returned)(const struct output_spec *spec);

    /* Optional. Whether it had to take a slower way than it wanted. */
    bool (*falls_back)(const struct output *output);

    /* Optional. Waits for what is still queued, once no worker uses the ports. */
    void (*drain)(struct output *output);

    /* Both optional: its own counters, and facts such as its file or its back end. */
    struct socket_stats (*count)(const struct output *output);
    void (*describe)(const struct output *output, json_t *report);

    /* Also after a failed open. */
    void (*close)(struct output *output);
};

extern const struct output_kind *const output_kinds[]; /* NULL ends it */
extern const struct key output_keys[];                 /* that every kind has */

/* The kind of output that this JSON describes, or NULL. */
const struct output_kind *output_kind_of(const json_t *json);

/* NULL after an error. */
struct output_spec *output_spec_parse(struct node node, const char *name, const char *folder);

/* It lasts until each hold, and its owner, has freed it. */
struct output_spec *output_spec_hold(struct output_spec *spec);
void output_spec_free(struct output_spec *spec);

/* For an interface: takes its MTU and its type, and its speed where the scenario gives none. */
void output_spec_ask_link(struct output_spec *spec);

static inline bool output_spec_is_interface(const struct output_spec *spec)
{
    return strcmp(spec->kind->name, "interface") == 0;
}

static inline bool output_spec_is_standard_output(const struct output_spec *spec)
{
    return !spec->kind->is_network &&
           (strcmp(spec->target, "-") == 0 || strcmp(spec->target, "/dev/stdout") == 0);
}

struct output *output_open(const struct output_spec *spec, const struct output_settings *settings,
                           struct error *error);
bool output_begin(struct output *output, struct error *error);

/* Before its first packet. An epoch of the output's own comes first in virtual time. */
void output_set_zero_date(struct output *output, nanos date);

void output_drain(struct output *output);

/* Hands a drained output, with its counts at 0, to a run that has the same `spec`. */
void output_reuse(struct output *output, const struct output_spec *spec);
void output_close(struct output *output);

static inline bool output_has_failed(const struct output *output)
{
    return atomic_load_explicit(&output->failed, memory_order_acquire);
}

/* It has failed, but its sources are to wait for it. */
static inline bool output_is_absent(const struct output *output)
{
    return output->settings.is_lasting && output->spec->kind->has_returned &&
           output_has_failed(output);
}

/* From any thread. The first reason is kept. */
void output_fail(struct output *output, const char *format, ...) PRINTF_LIKE(2, 3);

/* Once it can take packets again. */
void output_clear_failure(struct output *output);

/* For a kind's `open`: adds a zeroed port of `size` bytes, which starts with a struct port. */
void *output_add_port(struct output *output, const struct port_ops *ops, size_t size);

/* Takes back a packet that was accepted. `tally` is its route's. */
void port_recall(struct port *port, struct tally *tally, uint32_t size, enum refusal refusal);

/* On the worker: counts a packet that none of the route's outputs can be offered. */
void route_drop(const struct route *route, enum refusal refusal);

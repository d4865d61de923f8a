/* The keys of a replay, which are also the flags of `freshet replay`. */
#pragma once

#include "config/keys.h"
#include "net/packet/recorded.h"
#include "trace/pcap/filter.h"
#include "traffic/replay/rewrite.h"

struct replay_options {
    const char **files;
    size_t file_count;
    bool merges, preloads;
    bool is_stateful;
    nanos peer_timeout;

    double multiplier;
    double pps, bps; /* a fixed rate, or 0 */
    uint64_t passes; /* 0 is for ever */
    uint64_t limit;  /* 0 is none */
    nanos loop_delay, most_gap;
    nanos stagger; /* negative for the default */
    bool unique_ip;
    uint64_t address_step;

    struct filter *filter;
    bool splits;
    struct networks clients; /* none, to find them */
    enum {
        CUT_PAD,
        CUT_TRUNCATE,
        CUT_DELETE,
        CUT_KEEP
    } cut;
    uint64_t mtu; /* 0 is none */
    struct rewrites rewrites;
};

/* What the source and its outputs add. */
struct replay_setting {
    const char *folder;
    bool confined;
    uint32_t count;
    uint32_t mtu; /* the outputs' least, or 0 */
    bool on_network;
    bool payloads_only;
    uint32_t socket_header_bytes; /* where the first output is a socket, or 0 */
};

/* What the frame counts as in a bit rate. */
static inline uint32_t replay_counted_size(const struct replay_setting *setting,
                                           const struct recorded *recorded)
{
    return setting->socket_header_bytes ? setting->socket_header_bytes + recorded->payload_bytes
                                        : recorded->size;
}

/* The least of the user's and the outputs', or 0. */
static inline uint32_t replay_least_mtu(const struct replay_options *options,
                                        const struct replay_setting *setting)
{
    return options->mtu && (!setting->mtu || options->mtu < setting->mtu) ? (uint32_t)options->mtu
                                                                          : setting->mtu;
}

extern const struct key replay_keys[];

/* The caller frees `filter`, after an error too. */
bool replay_options_parse(const struct node *node, struct replay_options *options);

/* A trace's flows with their two directions together, as a firewall's table holds them. */
#pragma once

#include <netinet/in.h>

#include "study/stats/workload.h"

enum way {
    FROM_CLIENT,
    FROM_SERVER,
    WAYS
};

#define NO_CONVERSATION UINT32_MAX
#define FIRST_REGISTERED_PORT 1024
#define FIRST_PRIVATE_PORT 32768 /* from which Linux gives clients theirs */
#define OTHER_PORT 49152         /* stands for those that name no service */

struct conversation {
    struct flow_key key; /* from the client */
    uint8_t dscp;
    bool is_answered; /* by more than a refusal */
    bool is_reset, is_closed;
    double first, last; /* seconds from the trace's beginning */
    double payload[WAYS];
    double packets[WAYS]; /* 0 where a log does not count them */
};

struct conversations {
    struct conversation *at; /* in the order of their starts */
    size_t count, capacity;

    /* Only from a capture. */
    uint32_t *of_packet; /* NO_CONVERSATION for what is not IP */
    uint8_t *way_of_packet;
};

static inline bool workload_has_conversations(const struct workload *workload)
{
    return workload->details || workload->log.kind == LOG_OF_FLOWS;
}

/* None, for a trace that is neither a capture nor a flow log. */
struct conversations conversations_of(const struct workload *workload);
void conversations_free(struct conversations *conversations);

size_t conversations_answered(const struct conversations *conversations);

/* Whether they run for most of the trace, on average. */
bool conversations_last(const struct conversations *conversations, const struct workload *workload);

/* Whether a device's table would tell them from packets: some are answered, or many come and go. */
bool conversations_need_model(const struct conversations *conversations,
                              const struct workload *workload);

static inline bool conversation_is_connection(const struct conversation *flow)
{
    return flow->is_answered &&
           (flow->key.protocol == IPPROTO_TCP || flow->key.protocol == IPPROTO_UDP);
}

static inline double conversation_bytes(const struct conversation *conversation)
{
    return conversation->payload[FROM_CLIENT] + conversation->payload[FROM_SERVER];
}

#define FEW_FLOWS_SHARE 0.8

/*
 * The share of the payload in the two largest connections. From FEW_FLOWS_SHARE on, a queue depends
 * on what happens within them.
 */
double conversations_top_share(const struct conversations *conversations);

enum flow_quantity {
    FLOW_BYTES, /* of payload, both ways */
    FLOW_DURATION,
    FLOW_GAPS /* from one start to the next */
};

/* The caller frees it. */
struct sample conversations_sample(const struct conversations *conversations,
                                   enum flow_quantity quantity);

static inline bool workload_measures(const struct workload *workload, enum flow_quantity quantity)
{
    return !(quantity == FLOW_BYTES && workload->log.lacks_bytes) &&
           !(quantity == FLOW_DURATION && workload->log.lacks_durations);
}

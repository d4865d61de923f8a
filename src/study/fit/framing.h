/* The headers that a fitted source's packets get, and the sizes that those can hold. */
#pragma once

#include <jansson.h>

#include "net/packet/wire.h"
#include "study/stats/workload.h"

enum carrier {
    CARRIER_UDP,
    CARRIER_TCP,
    CARRIER_ICMP,
    CARRIER_RTP,
    CARRIER_OTHER, /* which a source cannot send, so it goes as UDP */
    CARRIERS
};

#define DSCPS 64
#define LARGEST_FRAME (ETHERNET_BYTES + UINT16_MAX)

extern const char *const carrier_names[CARRIERS];

struct framing {
    enum carrier carrier;
    uint8_t dscp;
    bool is_ipv6;
    bool needs_stamp; /* even if small packets must be raised to hold it */
};

double framing_header_bytes(struct framing framing);

struct framing framing_of_flow(const struct traced_flow *flow);

/* That of most packets. It keeps the stamp unless that would add much to the sizes. */
struct framing framing_of_workload(const struct workload *workload);

/* Moves the sizes that no frame can have to the nearest that one can, and says so. */
void framing_hold_sizes(struct framing framing, struct sample sizes, json_t *notes);

/* The share of the bytes that lie beyond the largest frame. */
double framing_share_cut(struct sample sizes);

/* Gives a source the `packet`, `size` and `stamp` that its fitter left out. */
void framing_apply(struct framing framing, bool is_speech, struct sample sizes, json_t *source,
                   json_t *notes);

/* Deals its packets out to this many flows in turn, if it has fewer copies. */
void framing_spread(json_t *source, size_t flows);

/* By its name where it has one, such as "EF". */
json_t *dscp_json(uint8_t dscp);

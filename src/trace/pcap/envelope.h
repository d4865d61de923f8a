/* What the readers of link headers share. Each reads the header at `at`, and moves past it. */
#pragma once

#include <net/ethernet.h>

#include "net/packet/dissect.h"
#include "trace/pcap/link_types.h"

struct envelope {
    const uint8_t *bytes;
    uint32_t length, size; /* kept, and on the wire; a trailer is taken off both */
    uint32_t at;

    /* The Ethernet header to be. A NULL address is made up, and a tag of 0 is none. */
    const uint8_t *dst, *src;
    uint32_t tag, type;
    uint8_t own_src[MAC_BYTES]; /* for one that is not in the record as it stands */

    uint32_t part, parts; /* of an aggregate: the one that is wanted, and those that were seen */
};

/* NULL where fewer were kept. */
static inline const uint8_t *envelope_peek(const struct envelope *envelope, uint32_t bytes)
{
    return envelope->at + bytes <= envelope->length ? envelope->bytes + envelope->at : NULL;
}

static inline const uint8_t *envelope_take(struct envelope *envelope, uint32_t bytes)
{
    const uint8_t *header = envelope_peek(envelope, bytes);
    envelope->at += bytes;
    return header;
}

static inline void envelope_end_at(struct envelope *envelope, uint32_t end)
{
    envelope->size = end < envelope->size ? end : envelope->size;
    envelope->length = end < envelope->length ? end : envelope->length;
}

static inline void envelope_drop_fcs(struct envelope *envelope)
{
    envelope_end_at(envelope, envelope->size > 4 ? envelope->size - 4 : 0);
}

static inline uint32_t little16(const uint8_t *at)
{
    return (uint32_t)at[1] << 8 | at[0];
}

static inline uint32_t little32(const uint8_t *at)
{
    return little16(at + 2) << 16 | little16(at);
}

/* For a link that does not say whether its frames end in an FCS. */
void envelope_drop_fcs_if_right(struct envelope *envelope);

enum unusable open_ip(struct envelope *envelope);
enum unusable open_ethernet(struct envelope *envelope);
enum unusable open_llc(struct envelope *envelope);
enum unusable open_snap(struct envelope *envelope, uint32_t padding); /* before a bridged frame */

/* link_wan.c */
enum unusable open_ppp(struct envelope *envelope);
enum unusable open_pppoe(struct envelope *envelope);
enum unusable open_cisco_hdlc(struct envelope *envelope);
enum unusable open_frame_relay(struct envelope *envelope);
enum unusable open_docsis(struct envelope *envelope);
enum unusable open_juniper(struct envelope *envelope);

/* link_wifi.c */
enum unusable open_wifi(struct envelope *envelope);
enum unusable open_radiotap(struct envelope *envelope);
enum unusable open_prism(struct envelope *envelope);

/* link_lan.c */
enum unusable open_fddi(struct envelope *envelope);
enum unusable open_token_ring(struct envelope *envelope);
enum unusable open_arcnet(struct envelope *envelope);
enum unusable open_broadcom_tag(struct envelope *envelope);
enum unusable open_dsa_tag(struct envelope *envelope);
enum unusable open_edsa_tag(struct envelope *envelope);
enum unusable open_preamble(struct envelope *envelope);

/* link_host.c */
enum unusable open_cooked(struct envelope *envelope);
enum unusable open_cooked_2(struct envelope *envelope);
enum unusable open_nflog(struct envelope *envelope);
enum unusable open_pflog(struct envelope *envelope);
enum unusable open_erf(struct envelope *envelope);

/* Serial lines and access networks. */
#include "trace/pcap/envelope.h"

#define UNNUMBERED_INFORMATION 3

static enum unusable open_bridged_ppp(struct envelope *envelope)
{
    const uint8_t has_fcs = 0x80;
    const uint8_t ethernet = 1;
    const uint8_t *header = envelope_take(envelope, 2);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    uint32_t padding = header[0] & 0x0fU;
    envelope_end_at(envelope, envelope->size > padding ? envelope->size - padding : 0);
    if (header[0] & has_fcs)
        envelope_drop_fcs(envelope);
    return header[1] == ethernet ? open_ethernet(envelope) : UNUSABLE_NO_ETHERTYPE;
}

/* It may be compressed to its one odd byte. 0 where it is cut. */
static uint32_t take_ppp_protocol(struct envelope *envelope)
{
    const uint8_t *first = envelope_take(envelope, 1);
    return !first ? 0 : *first & 1 ? *first : envelope_take(envelope, 1) ? get16(first) : 0;
}

static enum unusable open_ppp_protocol(struct envelope *envelope)
{
    enum {
        PPP_IPV4 = 0x21,
        PPP_BRIDGED = 0x31,
        PPP_MULTILINK = 0x3d,
        PPP_IPV6 = 0x57,
        PPP_MPLS = 0x281,
        PPP_MPLS_MULTICAST = 0x283,
        BEGINS_AND_ENDS = 0xc0
    };
    uint32_t protocol = take_ppp_protocol(envelope);
    if (protocol == PPP_MULTILINK) {
        const uint8_t *header = envelope_take(envelope, 4);
        if (header && (header[0] & BEGINS_AND_ENDS) != BEGINS_AND_ENDS)
            return UNUSABLE_LONE_FRAGMENT;
        protocol = take_ppp_protocol(envelope);
    }
    if (protocol == PPP_IPV4 || protocol == PPP_IPV6)
        return open_ip(envelope);
    if (protocol == PPP_BRIDGED)
        return open_bridged_ppp(envelope);
    envelope->type = protocol == PPP_MPLS ? TYPE_MPLS : TYPE_MPLS_MULTICAST;
    return protocol == PPP_MPLS || protocol == PPP_MPLS_MULTICAST ? USABLE : UNUSABLE_NO_ETHERTYPE;
}

/* Its address and control bytes are optional, and pppd has the direction in place of the first. */
enum unusable open_ppp(struct envelope *envelope)
{
    const uint8_t *header = envelope_peek(envelope, 2);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    if ((header[0] == 0x0f || header[0] == 0x8f) && header[1] == 0)
        return open_cisco_hdlc(envelope);
    if ((header[0] == 0xff || header[0] <= 1) && header[1] == UNNUMBERED_INFORMATION)
        envelope->at += 2;
    return open_ppp_protocol(envelope);
}

enum unusable open_pppoe(struct envelope *envelope)
{
    const uint32_t discovery = 0x8863;
    const uint8_t *header = envelope_peek(envelope, 6);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    envelope->type = header[1] == 0 ? TYPE_PPPOE : discovery;
    return USABLE;
}

static enum unusable open_cisco_type(struct envelope *envelope)
{
    enum {
        CDP = 0x2000,
        SPANNING_TREE = 0x4242,
        KEEPALIVE = 0x8035,
        OSI = 0xfefe
    };
    const uint8_t *header = envelope_take(envelope, 2);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    uint32_t type = envelope->type = get16(header);
    if (type == TYPE_BRIDGED)
        return open_ethernet(envelope);
    return type < ETH_P_802_3_MIN || type == CDP || type == SPANNING_TREE || type == KEEPALIVE ||
                   type == OSI
               ? UNUSABLE_NO_ETHERTYPE
               : USABLE;
}

enum unusable open_cisco_hdlc(struct envelope *envelope)
{
    envelope->at += 2;
    return open_cisco_type(envelope);
}

/* RFC 2427, or Cisco's form, which has a type straight after the address. */
enum unusable open_frame_relay(struct envelope *envelope)
{
    enum {
        NLPID_SNAP = 0x80,
        NLPID_IPV6 = 0x8e,
        NLPID_IPV4 = 0xcc,
        NLPID_PPP = 0xcf
    };
    const uint8_t *byte;
    while ((byte = envelope_take(envelope, 1)) && !(*byte & 1))
        continue;
    const uint8_t *control = envelope_peek(envelope, 3);
    if (!control)
        return UNUSABLE_TOO_SHORT;
    if (*control != UNNUMBERED_INFORMATION)
        return open_cisco_type(envelope);
    envelope->at += control[1] == 0 ? 3 : 2; /* with padding */
    uint8_t protocol = envelope->bytes[envelope->at - 1];
    if (protocol == NLPID_IPV4 || protocol == NLPID_IPV6)
        return open_ip(envelope);
    if (protocol == NLPID_PPP)
        return open_ppp_protocol(envelope);
    return protocol == NLPID_SNAP ? open_snap(envelope, 0) : UNUSABLE_NO_ETHERTYPE;
}

enum unusable open_docsis(struct envelope *envelope)
{
    const uint8_t is_extended = 1;
    const uint8_t *header = envelope_take(envelope, 6);
    if (!header)
        return UNUSABLE_TOO_SHORT;
    if (header[0] >> 6 != 0) /* no packet, but the modem's own business */
        return UNUSABLE_NO_ETHERTYPE;
    envelope->at += header[0] & is_extended ? header[1] : 0U;
    envelope_drop_fcs_if_right(envelope);
    return open_ethernet(envelope);
}

/* It comes before the link's own header, unless the router removed that: it then sets a type. */
enum unusable open_juniper(struct envelope *envelope)
{
    const uint8_t lacks_link = 2;
    const uint8_t is_extended = 0x80;
    const uint8_t *header = envelope_take(envelope, 4);
    if (!header || !envelope_peek(envelope, 2))
        return UNUSABLE_TOO_SHORT;
    envelope->at += header[3] & is_extended ? 2U + get16(header + 4) : 0;
    if (!(header[3] & lacks_link))
        return USABLE;
    envelope->at += 4;
    return open_ip(envelope);
}

#include "net/packet/fingerprint.h"

#include "util/random.h"

/* Ports, identifiers and checksums lie here in UDP and ICMP. */
#define TRANSLATED_BYTES 8

static uint64_t hash_bytes(uint64_t hash, const uint8_t *bytes, uint32_t length)
{
    for (uint32_t at = 0; at < length; at += 8) {
        uint64_t word = 0;
        memcpy(&word, bytes + at, length - at < 8 ? length - at : 8);
        hash = random_key(hash, word);
    }
    return hash;
}

static uint32_t at_most(uint32_t value, uint32_t most)
{
    return value < most ? value : most;
}

static struct carried carried_by(const uint8_t *frame, const struct layers *layers)
{
    /* IPv4's authentication header counts as carried, as it does once a device has split it. */
    bool ipv4 = layers->version == 4;
    uint32_t at = ipv4 || layers->is_fragment || !layers->transport_at ? layers->splittable_at
                                                                       : layers->transport_at;
    uint8_t protocol = ipv4 && at < layers->transport_at ? IPPROTO_AH : layers->protocol;
    uint32_t length = layers->end > at ? layers->end - at : 0;
    return (struct carried){frame + at,
                            frame + at + length - at_most(length, FINGERPRINT_END_BYTES), length,
                            protocol, layers->is_fragment};
}

static struct fingerprint print_of(const uint8_t *frame, const struct layers *layers,
                                   const struct carried *carried, int32_t shift)
{
    const uint8_t *head = carried->head;
    uint32_t length = carried->length;
    uint32_t kept = at_most(length, FINGERPRINT_END_BYTES);
    uint32_t translated = at_most(length, TRANSLATED_BYTES);
    uint64_t hash = carried->protocol;
    uint64_t place = 0;
    struct fingerprint print = {0};
    if (carried->protocol == IPPROTO_TCP && !carried->is_fragment && length >= TCP_BYTES) {
        print.span = length - at_most(4U * (head[12] >> 4), length);
        translated = 4;
        hash =
            random_key(hash, (uint64_t)(get32(head + 4) + (uint32_t)shift) << 32 | get32(head + 8));
        if (print.span == 0) /* the flags and the window */
            hash = hash_bytes(random_key(hash, layers->fragment_id), head + 13, 3);
    } else {
        uint32_t tail_bytes = at_most(length - kept, FINGERPRINT_END_BYTES);
        uint64_t offset = carried->is_fragment ? layers->fragment_offset + (uint32_t)shift + 1 : 0;
        hash = place = random_key(hash, offset << 32 | layers->fragment_id);
        hash = random_key(hash, length);
        hash = hash_bytes(hash, head + translated, kept - translated);
        hash = hash_bytes(hash, carried->tail + kept - tail_bytes, tail_bytes);
    }
    print.hashes[PAST_NAT] = hash;
    /* Other hosts use the same ids, so a fragment's place tells it only with its addresses. */
    if (carried->is_fragment) {
        print.span = length;
        translated = 0;
        hash = place;
    }
    hash = hash_bytes(hash, frame + layers->src_at, layers->address_bytes);
    hash = hash_bytes(hash, frame + layers->final_dst_at, layers->address_bytes);
    print.hashes[PAST_ROUTER] = hash_bytes(hash, head, translated);
    return print;
}

struct unwrapped fingerprint_unwrap(const uint8_t *frame, const struct layers *layers)
{
    struct unwrapped packet = {.frame = frame, .layers = *layers};
    for (struct layers inner; !packet.layers.is_fragment &&
                              dissect_inner(frame, layers->end, &packet.layers, &inner) &&
                              inner.version && inner.end <= packet.layers.end;) {
        packet.layers = inner;
        packet.is_tunnel = true;
    }
    packet.carried = carried_by(frame, &packet.layers);
    if (packet.is_tunnel) {
        struct carried all = carried_by(frame, layers);
        packet.tunnel = print_of(frame, layers, &all, 0);
    }
    return packet;
}

struct fingerprint fingerprint_of(const struct unwrapped *packet, int32_t shift)
{
    struct fingerprint print = print_of(packet->frame, &packet->layers, &packet->carried, shift);
    print.hashes[INNER_PAST_ROUTER] = print.hashes[PAST_ROUTER];
    print.hashes[INNER_PAST_NAT] = print.hashes[PAST_NAT];
    if (!packet->is_tunnel)
        return print;
    print.hashes[PAST_ROUTER] =
        random_key(packet->tunnel.hashes[PAST_ROUTER], print.hashes[PAST_ROUTER]);
    /* Of the tunnel alone, since that is all that is kept of one which arrives in fragments. */
    print.hashes[PAST_NAT] = packet->tunnel.hashes[PAST_NAT] + (uint32_t)shift;
    return print;
}

/* Unspecified, loopback or link-local. */
static bool is_local(const uint8_t *address, bool ipv6)
{
    static const uint8_t zeros[15] = {0};
    return ipv6 ? memcmp(address, zeros, sizeof zeros) == 0 || get16(address) >> 6 == 0xfe80 >> 6
                : address[0] == 0 || address[0] == 127 || get16(address) == 0xa9fe;
}

bool packet_is_forwardable(const uint8_t *frame, const struct layers *layers, bool by_router)
{
    bool ipv6 = layers->version == 6;
    const uint8_t *dst = frame + layers->dst_at;
    bool is_group = ipv6 ? dst[0] == 0xff : dst[0] >= 224;
    bool stays_on_link = ipv6 ? is_group && (dst[1] & 0xf) <= 2
                              : get32(dst) >> 8 == 0xe00000 || get32(dst) == UINT32_MAX;
    const uint8_t *header = frame + layers->network_at;
    bool is_damaged = !ipv6 && checksum_of(sum_of_bytes(header, 4U * (header[0] & 0xf))) != 0;
    if (layers->type <= LARGEST_LLC_FRAME) /* few routers take IP in SNAP */
        return false;
    is_group |= frame[0] & 1; /* only the MAC shows a subnet's broadcast */
    return header[ipv6 ? 7 : 8] > 1 && !stays_on_link && !((is_group || is_damaged) && by_router) &&
           !is_local(dst, ipv6) && !is_local(frame + layers->src_at, ipv6);
}

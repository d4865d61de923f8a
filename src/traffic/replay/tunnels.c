#include "traffic/replay/tunnels.h"

#include "net/packet/address_places.h"
#include "util/random.h"

static uint64_t hash_address(uint64_t key, const uint8_t *address, uint32_t bytes)
{
    for (uint32_t i = 0; i < bytes; i += 4)
        key = random_key(key, get32(address + i));
    return key;
}

/* An ICMP error about a tunnel's packet goes to one of the tunnel's ends. */
static bool quotes_tunnel(const struct ethernet_frame *frame, const struct layers *layers)
{
    struct layers quoted = {0};
    uint32_t length = layers->end < frame->length ? layers->end : frame->length;
    uint32_t at = quoted_packet_at(frame->bytes, length, layers);
    return at && dissect_ip(frame->bytes, at, length, length, &quoted) &&
           layers_are_tunnel(frame->bytes, length, &quoted, NULL);
}

bool tunnels_own(struct tunnels *tunnels, const struct ethernet_frame *frame,
                 const struct layers *layers)
{
    bool is_tunnel = layers_are_tunnel(frame->bytes, frame->length, layers, NULL) ||
                     quotes_tunnel(frame, layers);
    if (layers->protocol != IPPROTO_UDP || (!is_tunnel && !layers->is_fragment))
        return is_tunnel;
    uint64_t hosts =
        hash_address(hash_address(0, frame->bytes + layers->src_at, layers->address_bytes),
                     frame->bytes + layers->dst_at, layers->address_bytes);
    /* A fragment that comes before its first is taken to be like its hosts' last packet. */
    uint64_t keys[] = {random_key(hosts, layers->fragment_id), hosts};
    for (size_t i = !layers->is_fragment; i < LENGTH(keys); i++) {
        struct first_fragment *known = &tunnels->firsts[keys[i] % REMEMBERED_TUNNEL_KEYS];
        if (layers->fragment_offset == 0)
            *known = (struct first_fragment){keys[i], is_tunnel};
        else if (known->key == keys[i])
            return known->is_tunnel;
    }
    return is_tunnel;
}

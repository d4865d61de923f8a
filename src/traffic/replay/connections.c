#include "traffic/replay/connections.h"

#include "net/packet/address_places.h"
#include "util/random.h"

static uint64_t hash_end(const uint8_t *address, uint32_t bytes, uint32_t port)
{
    return bytes == 4 ? random_key(port, get32(address))
                      : random_key(random_key(port, get64(address)), get64(address + 8));
}

/* A sum, so that it is the same both ways. */
static uint64_t hash_ends(const uint8_t *frame, uint32_t length, const struct layers *layers)
{
    uint32_t ports = layers_have_ports(layers, length) ? get32(frame + layers->transport_at) : 0;
    return hash_end(frame + layers->src_at, layers->address_bytes, ports >> 16) +
           hash_end(frame + layers->dst_at, layers->address_bytes, ports & UINT16_MAX);
}

/* Only a first fragment has the ports. One that comes before its first goes by its hosts. */
static uint64_t follow_first_fragment(struct connections *connections, const uint8_t *frame,
                                      const struct layers *layers, uint64_t own)
{
    uint64_t datagram =
        random_key(hash_end(frame + layers->src_at, layers->address_bytes, layers->fragment_id),
                   hash_end(frame + layers->dst_at, layers->address_bytes, 0));
    struct fragmented *known = &connections->fragmented[datagram % REMEMBERED_DATAGRAMS];
    if (layers->fragment_offset == 0)
        *known = (struct fragmented){datagram, own};
    return known->datagram == datagram ? known->connection : own;
}

static uint64_t hash_connection(struct connections *connections, const struct recorded *recorded)
{
    const uint8_t *frame = recorded_bytes(recorded);
    uint32_t length = recorded->length;
    if (length < ETHERNET_BYTES)
        return 0;
    struct layers layers;
    struct layers quoted = {0};
    dissect_frame(frame, length, recorded->size, &layers);
    if (!layers.address_bytes)
        return random_mix(get64(frame) >> 16) + random_mix(get64(frame + MAC_BYTES) >> 16);
    /* A PIM Register is a tunnel, and goes by its own ends as the others do. */
    uint32_t at = layers.protocol == IPPROTO_PIM ? 0 : quoted_packet_at(frame, length, &layers);
    bool quotes = at && dissect_ip(frame, at, length, recorded->size, &quoted);
    uint64_t hash = hash_ends(frame, length, quotes ? &quoted : &layers);
    return layers.is_fragment ? follow_first_fragment(connections, frame, &layers, hash) : hash;
}

static uint32_t least_loaded(const struct connections *connections)
{
    uint32_t least = 0;
    for (uint32_t lane = 1; lane < connections->lanes; lane++)
        least = connections->frames[lane] < connections->frames[least] ? lane : least;
    return least;
}

void connections_deal(struct connections *connections, struct recorded *recorded)
{
    _Static_assert(LIMIT_THREADS <= 1 << (16 - RECORDED_LANE_SHIFT), "a lane must fit in `flow`");
    uint8_t *bucket =
        &connections->lane_of[hash_connection(connections, recorded) % CONNECTION_BUCKETS];
    if (*bucket == 0) {
        *bucket = (uint8_t)(least_loaded(connections) + 1);
        connections->buckets_used++;
    }
    uint32_t lane = *bucket - 1U;
    connections->frames[lane]++;
    recorded->flow =
        (uint16_t)(lane << RECORDED_LANE_SHIFT | recorded->flow % (1U << RECORDED_LANE_SHIFT));
}

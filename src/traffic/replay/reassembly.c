#include "traffic/replay/reassembly.h"

#include "util/memory.h"

#define WAITING 64
#define MOST_PAYLOAD 65536
#define MOST_HEADERS 512
#define BLOCK 8

struct identity {
    uint8_t addresses[32];
    uint32_t id;
};

struct datagram {
    struct identity identity;
    uint64_t fragments, age;
    uint32_t blocks, total; /* `total` is 0 until the last fragment comes */
    struct layers first;    /* its version is 0 until the first comes */
    bool has_block[MOST_PAYLOAD / BLOCK];
    uint8_t headers[MOST_HEADERS], payload[MOST_PAYLOAD];
};

struct reassembly {
    uint64_t clock;
    struct datagram waiting[WAITING];
};

struct reassembly *reassembly_create(void)
{
    return must_allocate(1, sizeof(struct reassembly));
}

static uint64_t forget(struct datagram *datagram)
{
    uint64_t fragments = datagram->fragments;
    if (fragments > 0)
        memset(datagram, 0, offsetof(struct datagram, headers));
    return fragments;
}

uint64_t reassembly_clear(struct reassembly *reassembly)
{
    uint64_t fragments = 0;
    for (size_t i = 0; i < WAITING; i++)
        fragments += forget(&reassembly->waiting[i]);
    return fragments;
}

static struct datagram *find(struct reassembly *reassembly, const struct identity *identity,
                             uint64_t *abandoned)
{
    struct datagram *oldest = reassembly->waiting;
    for (struct datagram *each = oldest; each < reassembly->waiting + WAITING; each++) {
        if (each->fragments > 0 && memcmp(&each->identity, identity, sizeof *identity) == 0)
            return each;
        oldest = each->age < oldest->age ? each : oldest;
    }
    *abandoned += forget(oldest);
    oldest->identity = *identity;
    oldest->age = ++reassembly->clock;
    return oldest;
}

static void rebuild(struct datagram *datagram, struct ethernet_frame *frame, struct layers *layers)
{
    struct layers *first = &datagram->first;
    memcpy(frame->bytes, datagram->headers, first->splittable_at);
    memcpy(frame->bytes + first->splittable_at, datagram->payload, datagram->total);
    /* An IPv6 fragment header stays, and says that this is the whole. */
    put16(frame->bytes +
              (first->version == 4 ? first->network_at + 6 : first->fragment_header_at + 2),
          0);
    frame->length = frame->size = first->splittable_at + datagram->total;
    edit_set_end(frame->bytes, first, frame->size);
    dissect_frame(frame->bytes, frame->length, frame->size, layers);
    forget(datagram);
}

bool reassembly_add(struct reassembly *reassembly, struct ethernet_frame *frame,
                    struct layers *layers, uint64_t *abandoned)
{
    uint32_t bytes = layers->end - layers->splittable_at;
    uint32_t end = layers->fragment_offset + bytes;
    if (layers->end > frame->length || end >= MOST_PAYLOAD ||
        layers->splittable_at > MOST_HEADERS || (layers->more_fragments && bytes % BLOCK)) {
        ++*abandoned;
        return false;
    }
    struct identity identity = {.id = layers->fragment_id};
    memcpy(identity.addresses, frame->bytes + layers->src_at, 2 * layers->address_bytes);
    struct datagram *datagram = find(reassembly, &identity, abandoned);
    datagram->fragments++;
    memcpy(datagram->payload + layers->fragment_offset, frame->bytes + layers->splittable_at,
           bytes);
    for (uint32_t block = layers->fragment_offset / BLOCK; block * BLOCK < end; block++)
        datagram->has_block[block] = true;
    while (datagram->blocks < LENGTH(datagram->has_block) && datagram->has_block[datagram->blocks])
        datagram->blocks++;
    if (layers->fragment_offset == 0) {
        datagram->first = *layers;
        memcpy(datagram->headers, frame->bytes, layers->splittable_at);
    }
    if (!layers->more_fragments)
        datagram->total = end;
    if (!datagram->first.version || datagram->total == 0 ||
        datagram->blocks * BLOCK < datagram->total)
        return false;
    rebuild(datagram, frame, layers);
    return true;
}

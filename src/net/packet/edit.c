#include "net/packet/edit.h"

#include "net/packet/address.h"
#include "net/packet/address_places.h"
#include "net/packet/transport_checksum.h"

/* Of tunnels and quotations, one inside another. */
#define MOST_LEVELS 16

/* RFC 1624, for bytes whose sum went from `before` to `after`. */
static inline void adjust(uint8_t *checksum, uint64_t before, uint64_t after, bool avoids_zero)
{
    if (before == after)
        return;
    uint16_t value =
        checksum_of((uint64_t)(uint16_t)~get16(checksum) + checksum_of(before) + after);
    put16(checksum, value == 0 && avoids_zero ? 0xffff : value);
}

/* Without its checksum. Each load is no wider than the store that may just have changed it. */
static inline uint64_t sum_of_ipv4_header(const uint8_t *frame, const struct layers *layers)
{
    if (layers->version != 4)
        return 0;
    const uint8_t *ip = frame + layers->network_at;
    uint64_t sum = (uint64_t)get32(ip) + get32(ip + 4) + get16(ip + 8) + get32(ip + 12);
    uint32_t options = layers->splittable_at - layers->network_at - IPV4_BYTES;
    if (LIKELY(options == 0))
        return sum + get16(ip + 16) + get16(ip + 18);
    return sum + sum_of_bytes(ip + 16, 4 + options);
}

/* False for a group's packet that was sent to one station, as Wi-Fi and some switches do. */
static inline bool mac_follows_dst(const uint8_t *frame, const struct layers *layers)
{
    if (!layers->has_ethernet || (layers->type != TYPE_IPV4 && layers->type != TYPE_IPV6))
        return false;
    if (LIKELY(!is_multicast(frame + layers->dst_at, layers->address_bytes)))
        return true;
    uint8_t mac[MAC_BYTES];
    write_multicast_mac(frame + layers->dst_at, layers->address_bytes, mac);
    return memcmp(mac, frame + layers->ethernet_at, MAC_BYTES) == 0;
}

static inline bool has_options(const struct layers *layers)
{
    return layers->version == 4
               ? layers->splittable_at != layers->network_at + IPV4_BYTES
               : layers->version == 6 && layers->transport_at != layers->network_at + IPV6_BYTES;
}

ALWAYS_INLINE bool map_addresses(uint8_t *frame, uint32_t length, const struct layers *layers,
                                 const struct mapping *mapping, bool has_ports)
{
    uint8_t *dst = frame + layers->dst_at;
    uint32_t bytes = layers->address_bytes;
    uint64_t header_before = sum_of_ipv4_header(frame, layers);
    bool mac_follows = mac_follows_dst(frame, layers);
    struct mapped_message message = {0};
    if (!has_ports)
        message = map_message_addresses(frame, length, layers, mapping);
    bool changed = message.has_changed;
    if (UNLIKELY(has_options(layers)))
        changed |= map_option_addresses(frame, length, layers, mapping);
    changed |= mapping->address(mapping->context, frame + layers->src_at, bytes, true);
    bool dst_changed = message.has_set_dst ? message.has_changed
                                           : mapping->address(mapping->context, dst, bytes, false);
    if (UNLIKELY(is_multicast(dst, bytes)) && dst_changed && mac_follows)
        write_multicast_mac(dst, bytes, frame + layers->ethernet_at);
    if (layers->version == 4)
        adjust(frame + layers->network_at + 10, header_before, sum_of_ipv4_header(frame, layers),
               false);
    return changed || dst_changed;
}

static inline bool map_ports(uint8_t *ports, const uint16_t *map)
{
    uint32_t before = get32(ports);
    put32(ports, (uint32_t)map[before >> 16] << 16 | map[before & UINT16_MAX]);
    return get32(ports) != before;
}

/* For TCP, UDP and their like with nothing inside to map, which is nearly every packet. */
static inline bool map_plain(uint8_t *frame, uint32_t length, const struct layers *layers,
                             const struct mapping *mapping)
{
    uint8_t *ports = frame + layers->transport_at;
    uint64_t before = sum_of_pseudo_addresses(frame, layers) + get32(ports);
    bool changed = mapping->address && map_addresses(frame, length, layers, mapping, true);
    changed |= mapping->ports && map_ports(ports, mapping->ports);
    struct transport_checksum checksum = transport_checksum_of(frame, length, layers);
    if (checksum.at)
        adjust(frame + checksum.at, before, sum_of_pseudo_addresses(frame, layers) + get32(ports),
               checksum.avoids_zero);
    return changed;
}

/* The sum of what a checksum covers before `end`, itself included. */
static uint64_t sum_up_to(const uint8_t *frame, uint32_t end, const struct layers *layers,
                          const struct transport_checksum *checksum)
{
    if (!checksum->at)
        return 0;
    uint32_t bytes = end - layers->transport_at;
    return sum_of_pseudo_header(frame, layers, checksum) +
           sum_of_bytes(frame + layers->transport_at,
                        checksum->covered && checksum->covered < bytes ? checksum->covered : bytes);
}

/* Where the changes to a packet must end, so that those around it need not sum its payload. */
static uint32_t end_of_changes(const uint8_t *frame, uint32_t length, const struct layers *layers,
                               const struct mapping *mapping)
{
    bool is_plain = layers_have_ports(layers, length) &&
                    !layers_are_tunnel(frame, length, layers, mapping->tunnel_ports);
    return is_plain && layers->transport_at + TCP_BYTES < length ? layers->transport_at + TCP_BYTES
                                                                 : length;
}

static bool map_level(uint8_t *frame, uint32_t length, const struct layers *layers,
                      struct mapping mapping, uint32_t level)
{
    if (layers->version && layers->end < length)
        length = layers->end;
    bool keeps_header =
        mapping.levels == MAP_INNERMOST &&
        (level == 0 || layers_are_tunnel(frame, length, layers, mapping.tunnel_ports));
    struct layers inner = {0};
    uint32_t quoted_at = quoted_packet_at(frame, length, layers);
    bool has_inner =
        level + 1 < MOST_LEVELS &&
        (quoted_at ? dissect_ip(frame, quoted_at, length, length, &inner)
                   : mapping.levels != MAP_OUTERMOST &&
                         dissect_next_level(frame, length, layers, mapping.tunnel_ports, &inner));
    bool has_ports = layers_have_ports(layers, length);
    if (has_ports && !has_inner)
        return !keeps_header && map_plain(frame, length, layers, &mapping);

    struct transport_checksum checksum = transport_checksum_of(frame, length, layers);
    uint32_t end =
        has_inner && checksum.at ? end_of_changes(frame, length, &inner, &mapping) : length;
    uint64_t before = sum_up_to(frame, end, layers, &checksum);
    bool changed = false;
    if (!keeps_header && mapping.address && layers->address_bytes)
        changed = map_addresses(frame, length, layers, &mapping, has_ports);
    if (!keeps_header && mapping.ports && has_ports)
        changed |= map_ports(frame + layers->transport_at, mapping.ports);
    if (quoted_at && mapping.levels == MAP_INNERMOST && !keeps_header)
        mapping.levels = MAP_OUTERMOST; /* it has the addresses of the packet that quotes it */
    changed |= has_inner && map_level(frame, length, &inner, mapping, level + 1);
    if (changed && checksum.at)
        adjust(frame + checksum.at, before, sum_up_to(frame, end, layers, &checksum),
               checksum.avoids_zero);
    return changed;
}

bool edit_map(uint8_t *frame, uint32_t length, const struct layers *layers,
              const struct mapping *mapping)
{
    if (LIKELY(mapping->levels == MAP_OUTERMOST && layers_have_ports(layers, length)))
        return map_plain(frame, length, layers, mapping);
    return map_level(frame, length, layers, *mapping, 0);
}

void edit_fix_ip_checksum(uint8_t *frame, const struct layers *layers)
{
    if (layers->version != 4)
        return;
    put16(frame + layers->network_at + 10, checksum_of(sum_of_ipv4_header(frame, layers)));
}

void edit_fix_checksums(uint8_t *frame, uint32_t length, const struct layers *layers)
{
    edit_fix_ip_checksum(frame, layers);
    struct transport_checksum checksum = transport_checksum_of(frame, length, layers);
    uint16_t value;
    if (transport_checksum_compute(frame, length, layers, &checksum, &value))
        put16(frame + checksum.at, value);
}

struct level {
    struct layers layers;
    uint32_t length; /* of the frame, as far as the levels around this one reach */
};

/*
 * Fills `levels` from the outermost in, and returns how many there are. It stops at a fragment or
 * a cut packet, whose own checksum could not be recomputed after a change inside it.
 */
static uint32_t find_levels(const uint8_t *frame, uint32_t length, const struct layers *layers,
                            const uint16_t *ports, struct level levels[MOST_LEVELS])
{
    levels[0] = (struct level){*layers, length};
    for (uint32_t count = 1;; count++) {
        const struct layers *last = &levels[count - 1].layers;
        if (count == MOST_LEVELS || last->is_fragment || last->end > length ||
            !dissect_next_level(frame, length, last, ports, &levels[count].layers))
            return count;
        levels[count].length = length = last->version ? last->end : length;
    }
}

void edit_fix_nested_checksums(uint8_t *frame, uint32_t length, const struct layers *layers,
                               const uint16_t *ports)
{
    struct level levels[MOST_LEVELS];
    for (uint32_t i = find_levels(frame, length, layers, ports, levels); i-- > 0;)
        edit_fix_checksums(frame, levels[i].length, &levels[i].layers);
}

bool edit_finds_inside(const uint8_t *frame, uint32_t length, const struct layers *layers,
                       const uint16_t *ports,
                       bool (*test)(const uint8_t *, uint32_t, const struct layers *))
{
    struct level levels[MOST_LEVELS];
    for (uint32_t i = find_levels(frame, length, layers, ports, levels); i-- > 1;)
        if (test(frame, levels[i].length, &levels[i].layers))
            return true;
    return false;
}

bool edit_checksum_is_wrong(const uint8_t *frame, uint32_t length, const struct layers *layers)
{
    if (layers->version == 4 &&
        get16(frame + layers->network_at + 10) != checksum_of(sum_of_ipv4_header(frame, layers)))
        return true;
    struct transport_checksum checksum = transport_checksum_of(frame, length, layers);
    uint16_t value;
    return transport_checksum_compute(frame, length, layers, &checksum, &value) &&
           get16(frame + checksum.at) != value;
}

bool edit_checksum_is_unfinished(const uint8_t *frame, uint32_t length, const struct layers *layers)
{
    if (layers->version == 4 && get16(frame + layers->network_at + 10) == 0)
        return true;
    struct transport_checksum checksum = transport_checksum_of(frame, length, layers);
    return checksum.at && checksum.has_pseudo_header &&
           get16(frame + checksum.at) == sum_fold(sum_of_pseudo_header(frame, layers, &checksum));
}

void edit_set_end(uint8_t *frame, struct layers *layers, uint32_t end)
{
    uint32_t length = end - layers->network_at;
    if (layers->version == 4)
        put16(frame + layers->network_at + 2, length);
    else
        put16(frame + layers->network_at + 4, length - IPV6_BYTES);
    layers->end = end;
    layers->has_zero_length = false;
}

void edit_move_fragment_id(uint8_t *frame, const struct layers *layers, uint32_t by)
{
    if (layers->version == 6) {
        put32(frame + layers->fragment_header_at + 4, layers->fragment_id + by);
        return;
    }
    uint8_t *ip = frame + layers->network_at;
    put16(ip + 4, layers->fragment_id + by);
    adjust(ip + 10, layers->fragment_id, get16(ip + 4), false);
}

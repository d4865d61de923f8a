#include "net/stack/given.h"

#include "net/packet/transport_checksum.h"
#include "net/stack/defaults.h"

/* Of tunnels within tunnels. Each has up to four lengths: PPPoE's, IP's, UDP's and GTP's. */
#define MOST_NESTED (LIMIT_LAYERS / 4)

const struct key vary_keys[] = {
    {"offset", KEY_WHOLE, RANGE(0, UINT16_MAX), REQUIRED, .help = "from the frame's start"},
    {"bytes", KEY_WHOLE, RANGE(1, 16), DEFAULT(1), .help = "the field's width"},
    {0},
};

struct reading {
    struct given_frame given;
    struct draft draft;
    struct layers levels[MOST_NESTED];
    size_t level_count;
    uint32_t end;       /* of the bytes that are kept */
    uint32_t fixed_end; /* of those that no size can cut */
    bool is_open;       /* the innermost payload can grow and shrink */
};

static bool varies(const struct draft *draft, uint32_t at, uint32_t bytes)
{
    for (const struct patch *each = draft->patches; each < draft->patches + draft->patch_count;
         each++)
        if (at < each->field.offset + each->field.bytes && each->field.offset < at + bytes)
            return true;
    return false;
}

/* The width of the address that a field's first value is written as, or 0 for a number. */
static uint64_t address_width(const struct node *item)
{
    json_t *first = json_object_get(item->json, node_has(item, "values") ? "values" : "from");
    const char *text = json_string_value(json_is_array(first) ? json_array_get(first, 0) : first);
    char head[48] = "";
    struct address address;
    struct mac mac;
    for (size_t length = 1; text && length < sizeof head && text[length - 1]; length++) {
        head[length - 1] = text[length - 1];
        if (!strchr(",-/ ", text[length]) && strncmp(text + length, "..", 2) != 0)
            continue;
        if (address_parse(head, &address))
            return address_length(&address);
        if (strpbrk(head, ":-.") && mac_parse(head, &mac))
            return MAC_BYTES;
    }
    return 0;
}

static struct key key_for(uint64_t address_bytes, uint64_t bytes)
{
    if (address_bytes)
        return (struct key){.type = address_bytes == MAC_BYTES ? KEY_MAC : KEY_ADDRESS};
    return (struct key){.type = KEY_WHOLE,
                        .max = bytes > 6 ? LIMIT_EXACT : (double)((UINT64_C(1) << 8 * bytes) - 1)};
}

static bool read_varied(struct reading *reading, struct node item, uint64_t key,
                        struct field *field)
{
    uint64_t offset = 0;
    uint64_t bytes = 0;
    if (!keys_known(item, vary_keys, range_keys) || !keys_read(&item, vary_keys, NULL) ||
        !key_read(&item, vary_keys, "offset", &offset) ||
        !key_read(&item, vary_keys, "bytes", &bytes))
        return false;
    uint64_t address_bytes = address_width(&item);
    if (address_bytes && node_has(&item, "bytes") && bytes != address_bytes)
        return node_fail(node_member(&item, "bytes"), "these addresses have %u bytes; remove this",
                         (unsigned)address_bytes);
    bytes = address_bytes ? address_bytes : bytes;
    if (offset + bytes > reading->given.length)
        return node_fail(node_member(&item, "offset"),
                         "the field ends past the frame's %u bytes; offsets count from 0",
                         reading->given.length);
    *field = field_at_bit(8 * (uint32_t)offset, 8 * (uint32_t)bytes);
    if (varies(&reading->draft, field->offset, field->bytes))
        return node_fail(item,
                         "this overlaps an earlier field; change its \"offset\" or \"bytes\"");
    struct range *range = arena_allocate(item.arena, 1, sizeof *range);
    struct key value_key = key_for(address_bytes, bytes);
    range->key = random_key(random_key(key, PURPOSE_FIELDS), item.index);
    draft_add_patch(&reading->draft, (struct patch){PATCH_RANGE, *field, .range = range});
    return range_read_members(&item, &value_key, field->bits, range);
}

/* Where the payload of UDP, TCP or an echo starts. 0 for any other, whose length has a meaning. */
static uint32_t resizable_at(const uint8_t *bytes, uint32_t length, const struct layers *level)
{
    uint32_t at = level->transport_at;
    if (level->is_fragment || level->has_zero_length || level->end > length)
        return 0;
    if (layers_have(level, IPPROTO_UDP, UDP_BYTES, length))
        return get16(bytes + at + 4) == level->end - at ? at + UDP_BYTES : 0;
    if (layers_have(level, IPPROTO_TCP, TCP_BYTES, length)) {
        uint32_t header = 4U * (bytes[at + 12] >> 4);
        return header >= TCP_BYTES && at + header <= level->end ? at + header : 0;
    }
    bool is_echo = (layers_have(level, IPPROTO_ICMP, ICMP_BYTES, length) &&
                    (bytes[at] == ICMP_ECHO_REQUEST || bytes[at] == ICMP_ECHO_REPLY)) ||
                   (layers_have(level, IPPROTO_ICMPV6, ICMP_BYTES, length) &&
                    (bytes[at] == ICMPV6_ECHO_REQUEST || bytes[at] == ICMPV6_ECHO_REPLY));
    return is_echo ? at + ICMP_BYTES : 0;
}

static void find_payload(struct reading *reading, struct layout *layout)
{
    const uint8_t *bytes = reading->given.bytes;
    uint32_t length = reading->given.length;
    struct layers *level = reading->levels;
    dissect_frame(bytes, length, length, level);
    while (level + 1 < reading->levels + MOST_NESTED && level->end <= length &&
           !level->is_fragment && dissect_inner(bytes, length, level, level + 1))
        level++;
    reading->level_count = (size_t)(level + 1 - reading->levels);

    uint32_t payload = level->version ? resizable_at(bytes, length, level) : 0;
    uint32_t varied_end = 0;
    for (size_t i = 0; i < reading->draft.patch_count; i++) {
        struct field field = reading->draft.patches[i].field;
        varied_end =
            varied_end > field.offset + field.bytes ? varied_end : field.offset + field.bytes;
    }
    reading->is_open = payload && varied_end <= level->end &&
                       (reading->given.drops_padding || level->end == length);
    reading->end = reading->is_open ? level->end : length;
    uint32_t fixed = reading->is_open       ? payload
                     : level->version       ? level->end
                     : level->address_bytes ? level->dst_at + 4
                                            : level->network_at;
    for (const struct layers *outer = reading->levels; outer < level; outer++)
        fixed = outer->end < reading->end && outer->end > fixed ? outer->end : fixed;
    fixed = fixed > varied_end ? fixed : varied_end;
    reading->fixed_end = fixed < reading->end ? fixed : reading->end;
    layout->payload_at = (uint16_t)(reading->is_open ? payload : reading->fixed_end);
}

static void keep_length_right(struct reading *reading, uint32_t at, uint32_t from, uint32_t end)
{
    if (get16(reading->given.bytes + at) == end - from && !varies(&reading->draft, at, 2))
        draft_add_length(&reading->draft, at, (struct span){from, FRAME_END});
}

static void keep_lengths_right(struct reading *reading, const struct layers *level, bool is_tunnel)
{
    const uint8_t *bytes = reading->given.bytes;
    uint32_t ip = level->network_at;
    uint32_t udp = level->transport_at;
    if (level->type == TYPE_PPPOE)
        keep_length_right(reading, ip - 4, ip - 2, level->end);
    keep_length_right(reading, ip + (level->version == 4 ? 2 : 4),
                      ip + (level->version == 4 ? 0 : IPV6_BYTES), level->end);
    if (!layers_have(level, IPPROTO_UDP, UDP_BYTES, reading->end))
        return;
    uint16_t gtpu = (uint16_t)headers[HEADER_GTPU].numbers[BY_UDP_PORT];
    if (is_tunnel && (get16(bytes + udp) == gtpu || get16(bytes + udp + 2) == gtpu))
        keep_length_right(reading, udp + UDP_BYTES + 2, udp + UDP_BYTES + 8, level->end);
    keep_length_right(reading, udp + 4, udp, level->end);
}

/* Adds those of the level's checksums that are right to `found`, and returns how many. */
static size_t find_right_checksums(const struct reading *reading, const struct layers *level,
                                   bool grows, struct coverage *found)
{
    const uint8_t *bytes = reading->given.bytes;
    uint32_t length = reading->given.length;
    size_t count = 0;
    struct transport_checksum own = transport_checksum_of(bytes, length, level);
    uint16_t right = 0;
    if (!level->is_fragment && !level->rpl_route_at &&
        transport_checksum_compute(bytes, length, level, &own, &right) &&
        right == get16(bytes + own.at)) {
        uint32_t from = level->transport_at;
        uint32_t src = level->version == 6 ? level->home_src_at : level->src_at;
        bool is_whole = grows && from + own.covered == level->end;
        struct coverage *coverage = &found[count++];
        *coverage = (struct coverage){own.at,
                                      {from, is_whole ? FRAME_END : from + own.covered},
                                      .is_never_zero = own.avoids_zero};
        if (own.has_pseudo_header) {
            coverage->src = (struct span){src, src + level->address_bytes};
            coverage->dst =
                (struct span){level->final_dst_at, level->final_dst_at + level->address_bytes};
            coverage->protocol = level->protocol + own.pseudo_length - own.covered;
        }
    }
    uint32_t ip = level->network_at;
    if (level->version == 4 &&
        checksum_of(sum_of_bytes(bytes + ip, level->splittable_at - ip)) == 0)
        found[count++] = (struct coverage){ip + 10, .data = {ip, level->splittable_at}};
    return count;
}

static bool can_grow(const struct reading *reading, size_t index)
{
    const struct layers *level = &reading->levels[index];
    return level->version && !level->has_zero_length && level->end >= reading->end &&
           level->end <= reading->given.length &&
           (index + 1 < reading->level_count || reading->is_open);
}

static void keep_right(struct reading *reading)
{
    /* All are judged before any byte changes. */
    struct coverage found[2 * MOST_NESTED];
    size_t count = 0;
    for (size_t i = reading->level_count; i-- > 0;)
        if (reading->levels[i].version)
            count += find_right_checksums(reading, &reading->levels[i], can_grow(reading, i),
                                          found + count);
    for (size_t i = reading->level_count; i-- > 0;)
        if (can_grow(reading, i))
            keep_lengths_right(reading, &reading->levels[i], i + 1 < reading->level_count);
    for (size_t i = 0; i < count; i++)
        if (!varies(&reading->draft, found[i].at, 2))
            draft_add_checksum(&reading->draft, found[i]);
}

/* The addresses that come of a varied field within the one at `at`, or NULL. */
static const struct range *range_of_address(const struct reading *reading, uint32_t at,
                                            struct address *first, struct arena *arena)
{
    const struct draft *draft = &reading->draft;
    uint32_t length = (uint32_t)address_length(first);
    const struct patch *patch = draft->patches;
    while (patch < draft->patches + draft->patch_count &&
           (patch->field.offset < at || patch->field.offset + patch->field.bytes > at + length))
        patch++;
    if (patch == draft->patches + draft->patch_count)
        return NULL;
    uint32_t shift = 8 * (at + length - patch->field.offset - patch->field.bytes);
    uint128 base = get_number(first->bytes, length) & ~(field_most(patch->field) << shift);
    struct range *range = arena_allocate(arena, 1, sizeof *range);
    *range = *patch->range;
    range->from = base | range->from << shift;
    range->step <<= shift;
    if (range->values) {
        uint128 *values = arena_allocate(arena, (size_t)range->last + 1, sizeof *values);
        for (size_t i = 0; i <= range->last; i++)
            values[i] = base | range->values[i] << shift;
        range->values = values;
    }
    put_number(first->bytes, length, range_value(range, 0));
    return range;
}

static void describe(const struct reading *reading, struct arena *arena, struct frame *frame)
{
    const uint8_t *bytes = reading->given.bytes;
    const struct layers *outer = reading->levels;
    const struct layers *inner = outer + reading->level_count - 1;
    struct layout *layout = &frame->layout;
    layout->vlan_tags = (uint8_t)(outer->tags < UINT8_MAX ? outer->tags : UINT8_MAX);
    layout->transport = TRANSPORT_OTHER;
    if (!outer->version)
        return;
    int family = outer->version == 6 ? AF_INET6 : AF_INET;
    frame->src = address_from_bytes(family, bytes + outer->src_at);
    frame->dst = address_from_bytes(family, bytes + outer->dst_at);
    frame->src_range = range_of_address(reading, outer->src_at, &frame->src, arena);
    frame->dst_range = range_of_address(reading, outer->dst_at, &frame->dst, arena);
    inner -= !inner->version;
    for (const struct layers *level = outer; level <= inner; level++) {
        if (level->final_dst_at == outer->dst_at || level->rpl_route_at)
            continue;
        struct address dst = address_from_bytes(level->version == 6 ? AF_INET6 : AF_INET,
                                                bytes + level->final_dst_at);
        const struct range *range = range_of_address(reading, level->final_dst_at, &dst, arena);
        frame_add_onward(frame, dst, range, arena);
    }
    layout->ip_at = (uint16_t)inner->network_at;
    layout->ipv6 = inner->version == 6;
    layout->tunnel_at = (uint16_t)(inner == outer ? 0 : outer->network_at);
    layout->address_at = (uint16_t)(inner->src_at + inner->address_bytes - 4);
    layout->address_step = !varies(&reading->draft, inner->src_at, inner->address_bytes);
    if (!resizable_at(bytes, reading->given.length, inner))
        return;
    bool is_echo = inner->protocol != IPPROTO_UDP && inner->protocol != IPPROTO_TCP;
    if (reading->is_open)
        layout->transport = is_echo                          ? TRANSPORT_ICMP
                            : inner->protocol == IPPROTO_UDP ? TRANSPORT_UDP
                                                             : TRANSPORT_TCP;
    layout->transport_at = (uint16_t)inner->transport_at;
    layout->port_at = (uint16_t)(inner->transport_at + (is_echo ? 4 : 0));
    layout->port_step = !varies(&reading->draft, layout->port_at, 2);
}

/* Whether a stamp would replace nothing that has a meaning. */
static bool ends_with_filler(const struct reading *reading)
{
    const uint8_t *tail = reading->given.bytes + reading->end - STAMP_BYTES;
    struct stamp stamp;
    return memcmp(tail, tail + 1, STAMP_BYTES - 1) == 0 || stamp_read(tail, &stamp);
}

bool given_frame_build(struct given_frame given, struct node vary, struct frame_owner owner,
                       struct frame *frame)
{
    struct reading reading = {.given = given, .draft.bytes = given.bytes};
    struct draft *draft = &reading.draft;
    struct field fields[LIMIT_VARIED_FIELDS] = {0};
    *frame = (struct frame){.identity = (uint32_t)random_key(owner.key, PURPOSE_IDENTITY)};
    if (vary.json && !node_list(vary, 0, LIMIT_VARIED_FIELDS))
        return false;
    for (size_t i = 0; i < json_array_size(vary.json); i++)
        if (!read_varied(&reading, node_item(&vary, i), owner.key, &fields[i]))
            return false;
    find_payload(&reading, &frame->layout);
    describe(&reading, vary.arena, frame);

    const struct layers *innermost = &reading.levels[reading.level_count - 1];
    bool has_filler = reading.end - reading.fixed_end >= STAMP_BYTES && ends_with_filler(&reading);
    frame->wants_stamp =
        (reading.is_open || !innermost->version) && (has_filler || given.is_resized);
    frame->stamp_is_optional = true;
    frame->own_size = reading.end - (has_filler ? STAMP_BYTES : 0);
    frame->own_stamp_bytes = has_filler ? STAMP_BYTES : 0;
    frame->keeps_own_macs = frame->has_src_mac = true;
    frame->has_dst_mac = varies(draft, 0, MAC_BYTES);

    keep_right(&reading);
    for (size_t i = 0; i < json_array_size(vary.json); i++)
        if (draft_straddles(draft, fields[i]))
            return node_fail(node_item(&vary, i),
                             "a checksum covers only part of this field; split it where an address "
                             "or a header ends");
    draft->header_bytes = reading.fixed_end;
    draft->given_bytes = reading.end - reading.fixed_end;
    draft_plan_copies(draft, frame);
    draft_finish(draft, true, vary.arena, frame);
    return true;
}

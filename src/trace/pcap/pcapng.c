/* pcapng: any number of sections, each with its own byte order and interfaces. */
#include "trace/pcap/format.h"
#include "util/limits.h"

#define BYTE_ORDER_MAGIC 0x1a2b3c4d
#define FRAMING_BYTES 12 /* a block's type, and its length at both ends */

/* A packet's flags can give the length of its FCS, in place of the interface's. */
#define FLAGS_FCS_SHIFT 5
#define FLAGS_FCS_MASK (15U << FLAGS_FCS_SHIFT)

enum {
    INTERFACE_BLOCK = 1,
    OLD_PACKET_BLOCK = 2,
    SIMPLE_PACKET_BLOCK = 3,
    PACKET_BLOCK = 6,
    SECTION_BLOCK = 0x0a0d0d0a
};
enum {
    OPTION_PACKET_FLAGS = 2,
    OPTION_RESOLUTION = 9,
    OPTION_FCS_LENGTH = 13,
    OPTION_TIME_OFFSET = 14
};

struct block {
    uint32_t type;
    const uint8_t *body;
    uint32_t length; /* of the body */
};

bool pcapng_recognises(const uint8_t *magic)
{
    return memcmp(magic, "\n\r\r\n", 4) == 0;
}

static bool peek_block(struct capture *capture, struct block *block)
{
    const uint8_t *start = input_peek(&capture->input, FRAMING_BYTES);
    if (!start)
        return capture_ends(capture);
    if (pcapng_recognises(start)) {
        capture->is_swapped ^= capture_u32(capture, start + 8) != BYTE_ORDER_MAGIC;
        if (capture_u32(capture, start + 8) != BYTE_ORDER_MAGIC)
            return capture_is_damaged(capture, "a section does not give its byte order");
    }
    uint32_t total = capture_u32(capture, start + 4);
    if (total < FRAMING_BYTES || total % 4 != 0 || total > LIMIT_BLOCK_BYTES)
        return capture_is_damaged(capture, "a block claims a length of %u", total);
    start = input_peek(&capture->input, total);
    if (!start)
        return capture_ends(capture);
    if (capture_u32(capture, start + total - 4) != total)
        return capture_is_damaged(capture, "the lengths at the two ends of a block differ");
    *block = (struct block){capture_u32(capture, start), start + 8, total - FRAMING_BYTES};
    return true;
}

static uint128 ticks_per_second(uint8_t resolution)
{
    uint128 ticks = 1;
    for (int power = resolution & 0x7f; power > 0 && ticks < (uint128)1 << 120; power--)
        ticks *= resolution & 0x80 ? 2 : 10;
    return ticks;
}

/* The value of an option of this code and length, among those from `at` on; or NULL. */
static const uint8_t *find_option(const struct capture *capture, struct block block, uint32_t at,
                                  uint16_t wanted, uint32_t wanted_length)
{
    for (uint32_t length; at + 4 <= block.length; at += 4 + (length + 3) / 4 * 4) {
        uint16_t code = capture_u16(capture, block.body + at);
        length = capture_u16(capture, block.body + at + 2);
        if (code == 0 || at + 4 + length > block.length)
            break;
        if (code == wanted && length == wanted_length)
            return block.body + at + 4;
    }
    return NULL;
}

static bool read_interface(struct capture *capture, struct block block)
{
    if (block.length < 8 || capture->interface_count == LIMIT_CAPTURE_INTERFACES)
        return capture_is_damaged(capture,
                                  "an interface's block is too short, or there are too many");
    struct capture_interface interface = {
        .link_type = capture_u16(capture, block.body),
        .snaplen = capture_u32(capture, block.body + 4),
        .ticks_per_second = SECOND / MICROSECOND,
    };
    const uint8_t *value;
    if ((value = find_option(capture, block, 8, OPTION_RESOLUTION, 1)))
        interface.ticks_per_second = ticks_per_second(*value);
    if ((value = find_option(capture, block, 8, OPTION_FCS_LENGTH, 1)))
        interface.fcs_bytes = *value >= 8 ? *value / 8U : *value; /* in bits, or in bytes */
    if ((value = find_option(capture, block, 8, OPTION_TIME_OFFSET, 8))) {
        uint64_t seconds;
        memcpy(&seconds, value, sizeof seconds);
        interface.offset_seconds =
            (int64_t)(capture->is_swapped ? __builtin_bswap64(seconds) : seconds);
    }
    capture_add_interface(capture, interface);
    return true;
}

static nanos time_of(const struct capture_interface *interface, uint64_t ticks)
{
    uint128 scaled = (uint128)ticks * SECOND;
    int128 time =
        (int128)(interface->ticks_per_second == SECOND ? ticks
                                                       : scaled / interface->ticks_per_second) +
        (int128)interface->offset_seconds * SECOND;
    return time < 0 ? 0 : time < NANOS_HORIZON ? (nanos)time : NANOS_HORIZON - 1;
}

static bool read_packet(struct capture *capture, struct block block, struct capture_record *record)
{
    bool is_simple = block.type == SIMPLE_PACKET_BLOCK;
    uint32_t header = is_simple ? 4 : 20;
    if (block.length < header)
        return capture_is_damaged(capture, "a packet's block is too short");
    uint32_t index = is_simple                    ? 0
                     : block.type == PACKET_BLOCK ? capture_u32(capture, block.body)
                                                  : capture_u16(capture, block.body);
    if (index >= capture->interface_count)
        return capture_is_damaged(capture, "a packet is from interface %u, which its section lacks",
                                  index);
    const struct capture_interface *interface = &capture->interfaces[index];
    uint32_t room = block.length - header;
    *record = (struct capture_record){.bytes = block.body + header,
                                      .size = capture_u32(capture, block.body + header - 4),
                                      .interface = index,
                                      .has_time = !is_simple};
    if (is_simple) {
        record->length =
            interface->snaplen && interface->snaplen < room ? interface->snaplen : room;
        record->length = record->length < record->size ? record->length : record->size;
    } else {
        record->length = capture_u32(capture, block.body + 12);
        record->time = time_of(interface, (uint64_t)capture_u32(capture, block.body + 4) << 32 |
                                              capture_u32(capture, block.body + 8));
    }
    if (record->length > room || record->length > LIMIT_FRAME_BYTES)
        return capture_is_damaged(capture, "a packet claims %u bytes, in a block with room for %u",
                                  record->length, room);
    const uint8_t *flags = is_simple
                               ? NULL
                               : find_option(capture, block, header + (record->length + 3) / 4 * 4,
                                             OPTION_PACKET_FLAGS, 4);
    struct capture_interface own = *interface;
    if (flags && capture_u32(capture, flags) & FLAGS_FCS_MASK)
        own.fcs_bytes = (capture_u32(capture, flags) & FLAGS_FCS_MASK) >> FLAGS_FCS_SHIFT;
    capture_settle(capture, &own, record);
    return true;
}

static bool read_section(struct capture *capture, struct block block)
{
    if (block.length < 16 || capture_u16(capture, block.body + 4) != 1)
        return capture_is_damaged(capture, "a section is not of pcapng's version 1");
    capture->interface_count = 0;
    return true;
}

static bool next_record(struct capture *capture, struct capture_record *record)
{
    for (struct block block = {0}; peek_block(capture, &block);) {
        bool is_packet = block.type == PACKET_BLOCK || block.type == SIMPLE_PACKET_BLOCK ||
                         block.type == OLD_PACKET_BLOCK;
        if ((is_packet && !read_packet(capture, block, record)) ||
            (block.type == SECTION_BLOCK && !read_section(capture, block)) ||
            (block.type == INTERFACE_BLOCK && !read_interface(capture, block)))
            return false;
        input_skip(&capture->input, block.length + FRAMING_BYTES);
        if (is_packet)
            return true;
    }
    return false;
}

bool pcapng_begin(struct capture *capture)
{
    struct block block;
    capture->next = next_record;
    return peek_block(capture, &block) ||
           (!capture->is_damaged && capture_is_damaged(capture, "the file's header is cut short"));
}

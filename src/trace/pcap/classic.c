/* Classic pcap, in either byte order, with microseconds or nanoseconds. */
#include "trace/pcap/format.h"

#define MICROSECOND_MAGIC 0xa1b2c3d4
#define NANOSECOND_MAGIC 0xa1b23c4d
#define LONG_RECORD_MAGIC 0xa1b2cd34 /* from old Linux tools, with 8 more bytes a record */
#define FILE_HEADER_BYTES 24
#define HAS_FCS_LENGTH (1U << 26)

static bool is_magic(uint32_t magic)
{
    return magic == MICROSECOND_MAGIC || magic == NANOSECOND_MAGIC || magic == LONG_RECORD_MAGIC;
}

bool classic_recognises(const uint8_t *magic)
{
    uint32_t value;
    memcpy(&value, magic, sizeof value);
    return is_magic(value) || is_magic(__builtin_bswap32(value));
}

static bool next_record(struct capture *capture, struct capture_record *record)
{
    const uint8_t *header = input_peek(&capture->input, capture->record_header_bytes);
    if (!header)
        return capture_ends(capture);
    record->length = capture_u32(capture, header + 8);
    if (record->length > LIMIT_FRAME_BYTES)
        return capture_is_damaged(capture, "a record claims %u bytes, and none has over %d",
                                  record->length, LIMIT_FRAME_BYTES);
    size_t total = capture->record_header_bytes + record->length;
    header = input_peek(&capture->input, total);
    if (!header)
        return capture_ends(capture);
    nanos tick = capture->interfaces->ticks_per_second == SECOND ? 1 : MICROSECOND;
    record->interface = 0;
    record->has_time = true;
    record->time = capture_u32(capture, header) * SECOND + capture_u32(capture, header + 4) * tick;
    record->size = capture_u32(capture, header + 12);
    record->bytes = header + capture->record_header_bytes;
    capture_settle(capture, capture->interfaces, record);
    input_skip(&capture->input, total);
    return true;
}

bool classic_begin(struct capture *capture)
{
    const uint8_t *header = input_peek(&capture->input, FILE_HEADER_BYTES);
    if (!header)
        return capture_is_damaged(capture, "the file's header is cut short");
    capture->is_swapped = !is_magic(capture_u32(capture, header));
    if (capture_u16(capture, header + 4) != 2)
        return capture_is_damaged(capture, "pcap has no version %u",
                                  capture_u16(capture, header + 4));
    uint32_t magic = capture_u32(capture, header);
    uint32_t link = capture_u32(capture, header + 20);
    capture_add_interface(
        capture, (struct capture_interface){
                     .link_type = link & 0xffff,
                     .fcs_bytes = link & HAS_FCS_LENGTH ? 2 * (link >> 28) : 0,
                     .ticks_per_second = magic == NANOSECOND_MAGIC ? SECOND : SECOND / MICROSECOND,
                 });
    capture->record_header_bytes = magic == LONG_RECORD_MAGIC ? 24 : 16;
    capture->next = next_record;
    input_skip(&capture->input, FILE_HEADER_BYTES);
    return true;
}

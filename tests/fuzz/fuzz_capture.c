/* The input is a pcap or pcapng file, plain or compressed. */
#include <stdlib.h>
#include <unistd.h>
#include <zlib.h>

#include "fuzz.h"
#include "trace/pcap/format.h"
#include "trace/trace.h"

/* A few compressed bytes can hold any number of them. */
#define MOST_RECORDS 10000

struct summary {
    bool is_capture, is_damaged;
    uint64_t records, digest;
};

static void convert(struct capture_record record, uint32_t *part, struct flow_table *flows)
{
    static uint8_t room[ETHERNET_FRAME_ROOM];
    struct ethernet_frame frame = {.bytes = room};
    uint8_t *copy = copy_of((struct bytes){record.bytes, record.length});
    record.bytes = copy;
    enum unusable reason = link_part_to_ethernet(&record, part, &frame);
    free(copy);
    if (reason) {
        REQUIRE(*unusable_name(reason) && *unusable_meaning(reason));
        return;
    }
    REQUIRE(frame.length >= 14 && frame.length <= frame.size && frame.size <= sizeof room);
    frame.bytes = copy_of((struct bytes){room, frame.length});
    struct packet_detail detail;
    uint32_t place = flow_table_add(flows, &frame, frame.size, 0, &detail);
    REQUIRE(place < flows->count && flow_table_add(flows, &frame, frame.size, 0, &detail) == place);
    char name[FLOW_NAME_BYTES];
    flow_name(&flows->at[place].key, name);
    REQUIRE(*name);
    free(frame.bytes);
}

static struct summary read_records(int fd)
{
    struct error error;
    struct capture *capture = capture_open(fd, "input", -1, true, &error);
    struct summary summary = {.is_capture = capture != NULL};
    if (!capture) {
        require_clear_error(&error);
        return summary;
    }
    struct flow_table flows = {0};
    struct capture_record record;
    for (; summary.records < MOST_RECORDS && capture_next(capture, &record); summary.records++) {
        REQUIRE(record.length <= record.size && record.size <= LIMIT_FRAME_BYTES);
        REQUIRE(!record.has_time || (record.time >= 0 && record.time < NANOS_HORIZON));
        summary.digest = crc32(summary.digest, record.bytes, record.length) ^ record.size;
        uint32_t part = 0;
        do
            convert(record, &part, &flows);
        while (part > 0);
    }
    summary.is_damaged = capture_damage(capture) != NULL;
    if (summary.is_damaged)
        require_clear_error(capture_damage(capture));
    flow_table_free(&flows);
    capture_close(capture);
    return summary;
}

static int gzip_of(struct bytes input)
{
    int fd = file_of((struct bytes){input.at, 0});
    gzFile file = gzdopen(dup(fd), "w1");
    REQUIRE(file && gzwrite(file, input.at, (unsigned)input.count) > 0 && gzclose(file) == Z_OK);
    lseek(fd, 0, SEEK_SET);
    return fd;
}

static void read_as_trace(struct bytes bytes, uint64_t records)
{
    struct trace_choice choice = {.columns = COLUMNS_UNKNOWN, .keeps_flows = true};
    struct error error;
    struct input input;
    struct trace trace;
    input_open(&input, file_of(bytes), -1);
    if (!trace_read(&input, "input", &choice, &trace, &error)) {
        require_clear_error(&error);
        return;
    }
    REQUIRE(trace.count > 0 && trace.count <= records && trace.rows[0].number == 0);
    uint64_t packets = 0;
    for (size_t i = 0; i < trace.flows.count; i++)
        packets += trace.flows.at[i].packets;
    REQUIRE(packets == trace.count);
    for (size_t i = 1; i < trace.count; i++)
        REQUIRE(trace.rows[i].number >= trace.rows[i - 1].number &&
                trace.rows[i].flow < trace.flows.count);
    trace_free(&trace);
}

void fuzz_capture(struct bytes input)
{
    struct summary plain = read_records(file_of(input));
    if (!plain.is_capture || plain.records == MOST_RECORDS)
        return;
    read_as_trace(input, plain.records);
    /* Compression is slow, so only some get it. */
    if (input.count % 8 == 0 && (classic_recognises(input.at) || pcapng_recognises(input.at))) {
        struct summary packed = read_records(gzip_of(input));
        REQUIRE(packed.records == plain.records && packed.digest == plain.digest);
        REQUIRE(packed.is_damaged == plain.is_damaged);
    }
}

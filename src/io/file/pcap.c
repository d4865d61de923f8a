/* A capture: classic pcap, with nanosecond timestamps. */
#include <unistd.h>

#include "io/batch.h"
#include "io/file/spool.h"

#define NANOSECOND_MAGIC 0xa1b23c4d
#define LINK_TYPE_ETHERNET 1
#define FULL_SNAPLEN 262144
#define RECORD_HEADER_BYTES 16

struct pcap_options {
    uint64_t snaplen;
    struct rotation_policy rotation;
};

/* `frames` has one more entry, for where the next frame would go. */
static void write_headers(const struct packet *packets, size_t count, nanos zero_date,
                          uint8_t *const *frames)
{
    uint64_t second = 0;
    uint64_t second_starts = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t date = (uint64_t)(zero_date + packets[i].time);
        if (UNLIKELY(date - second_starts >= SECOND)) {
            second = date / SECOND;
            second_starts = second * SECOND;
        }
        uint8_t *header = frames[i] - RECORD_HEADER_BYTES;
        uint64_t kept = (uint64_t)(frames[i + 1] - frames[i]) - RECORD_HEADER_BYTES;
        uint64_t time = htole64((date - second_starts) << 32 | second);
        uint64_t lengths = htole64((uint64_t)packets[i].size << 32 | kept);
        memcpy(header, &time, sizeof time);
        memcpy(header + sizeof time, &lengths, sizeof lengths);
    }
}

static size_t write_records(const struct output *output, const struct packet *packets, size_t count,
                            struct chunk *chunk)
{
    const uint64_t snaplen = ((const struct pcap_options *)output->spec->options)->snaplen;
    struct record *records = chunk->records + chunk->count;
    uint8_t *frames[SEND_BATCH + 1];
    size_t used = chunk->used;
    size_t placed = 0;
    for (; placed < count && used < CHUNK_BYTES; placed++) {
        const struct packet *packet = &packets[placed];
        uint64_t known = packet->recorded ? packet->recorded->length : packet->size;
        frames[placed] = chunk->bytes + used + RECORD_HEADER_BYTES;
        used += RECORD_HEADER_BYTES + (known < snaplen ? known : snaplen);
        records[placed] = record_of(packet, used);
    }
    frames[placed] = chunk->bytes + used + RECORD_HEADER_BYTES;
    chunk->used = (uint32_t)used;
    /* The headers come last, because a frame may be written past the end of its record. */
    batch_write(packets, placed, (struct stamp_time){output->zero_date, .adds_due = true}, frames);
    write_headers(packets, placed, output->zero_date, frames);
    return placed;
}

static size_t send_packets(struct port *port, struct packet *packets, size_t count,
                           UNUSED nanos sent)
{
    struct spool *spool = (struct spool *)port;
    size_t datable = count;
    while (datable > 0 && UNLIKELY(packets[datable - 1].time >=
                                   (UINT32_MAX + INT64_C(1)) * SECOND - port->output->zero_date))
        packets[--datable].refusal = REFUSAL_OUTPUT_FAILED;
    size_t done = spool_send(spool, packets, datable, write_records);
    if (done < datable || datable == count)
        return done;
    spool_turn(spool);
    output_fail(
        port->output,
        "a capture's timestamps end in the year 2106; shorten the run, or set an earlier epoch");
    return count;
}

static const struct key keys[] = {
    {"pcap", KEY_TEXT, FLAG("write", "FILE"), .letter = 'w',
     .help = "write a pcap file; - is standard output"},
    {"snaplen", KEY_WHOLE, AT(pcap_options, snaplen), RANGE(0, FULL_SNAPLEN), FLAG("snaplen", "N"),
     .help = "keep only the first N bytes of each record"},
    {"epoch", KEY_DATE, FLAG("epoch", "DATE"), .help = "the date of time 0 in this file"},
    {"rotate", KEY_QUANTITY, RANGE(ROTATION_LEAST_BYTES, LIMIT_EXACT), FLAG("rotate", "SIZE|TIME"),
     .help = "start the next numbered capture at this size or age"},
    {"keep", KEY_WHOLE, AT(pcap_options, rotation.keep), RANGE(1, LIMIT_EXACT), FLAG("keep", "N"),
     .help = "delete all but the newest N of those"},
    {0},
};

static bool parse(const struct node *node, struct output_spec *spec)
{
    struct pcap_options *options = arena_allocate(node->arena, 1, sizeof *options);
    spec->options = options;
    if (!keys_read(node, keys, options))
        return false;
    if (options->snaplen == 0) /* as in tcpdump */
        options->snaplen = FULL_SNAPLEN;
    return rotation_parse(node, &options->rotation) && key_read(node, keys, "epoch", &spec->epoch);
}

static nanos date_of(const uint8_t *record)
{
    uint32_t time[2];
    memcpy(time, record, sizeof time);
    return le32toh(time[0]) * SECOND + le32toh(time[1]);
}

static bool open_output(struct output *output, struct error *error)
{
    static const struct port_ops ops = {send_packets, spool_block_reason, spool_flush};
    if (strcmp(output->spec->target, "-") == 0 && isatty(STDOUT_FILENO))
        return fail_input(error, "a capture would garble the terminal; pipe it to a reader such as "
                                 "`tcpdump -nr -`, or name a file");
    const struct pcap_options *options = output->spec->options;
    return spool_open(output, &ops,
                      (struct rotation){.policy = options->rotation, .date_of = date_of}, error);
}

static bool begin(struct output *output, struct error *error)
{
    const struct pcap_options *options = output->spec->options;
    const uint32_t version = 4 << 16 | 2;
    uint32_t header[] = {htole32(NANOSECOND_MAGIC),           htole32(version),           0, 0,
                         htole32((uint32_t)options->snaplen), htole32(LINK_TYPE_ETHERNET)};
    return spool_begin(output, header, sizeof header, error);
}

const struct output_kind pcap_output = {
    .name = "pcap",
    .keys = keys,
    .is_framed = true,
    .parse = parse,
    .open = open_output,
    .begin = begin,
    .drain = spool_drain,
    .describe = spool_describe,
    .close = spool_close,
};

/* A capture: classic pcap, with nanosecond timestamps. */
#include <unistd.h>

#include "io/file/spool.h"

#define NANOSECOND_MAGIC 0xa1b23c4d
#define LINK_TYPE_ETHERNET 1
#define FULL_SNAPLEN 262144

struct pcap_options {
    uint64_t snaplen;
    struct rotation_policy rotation;
};

ALWAYS_INLINE size_t write_record(const void *options, const struct packet *packet, nanos due,
                                  uint8_t *out)
{
    uint64_t date = (uint64_t)due;
    uint64_t snaplen = ((const struct pcap_options *)options)->snaplen;
    uint64_t known = packet->recorded ? packet->recorded->length : packet->size;
    uint64_t kept = known < snaplen ? known : snaplen;
    uint64_t header[2] = {htole64(date % SECOND << 32 | date / SECOND),
                          htole64((uint64_t)packet->size << 32 | kept)};
    memcpy(out, &header[0], sizeof header[0]);
    memcpy(out + sizeof header[0], &header[1], sizeof header[1]);
    packet_write(packet, due, out + sizeof header);
    return sizeof header + kept;
}

static size_t send_packets(struct port *port, struct packet *packets, size_t count,
                           UNUSED nanos sent)
{
    struct spool *spool = (struct spool *)port;
    size_t datable = count;
    while (datable > 0 && UNLIKELY(packets[datable - 1].time >=
                                   (UINT32_MAX + INT64_C(1)) * SECOND - port->output->zero_date))
        packets[--datable].refusal = REFUSAL_OUTPUT_FAILED;
    size_t done = spool_send(spool, packets, datable, write_record);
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

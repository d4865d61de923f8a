/* One row for each packet: time,size,source,copy. */
#include "io/file/spool.h"

static uint8_t *write_digits(uint8_t *out, uint64_t value, int least_digits)
{
    int digits = 1;
    for (uint64_t rest = value / 10; rest > 0; rest /= 10)
        digits++;
    digits = digits > least_digits ? digits : least_digits;
    for (int i = digits - 1; i >= 0; i--, value /= 10)
        out[i] = (uint8_t)('0' + value % 10);
    return out + digits;
}

static uint8_t *write_name(uint8_t *out, const char *name)
{
    bool quoted = name[strcspn(name, ",;\"")] != '\0';
    if (quoted)
        *out++ = '"';
    if (strchr("=+-@", name[strspn(name, " ")])) /* a spreadsheet would run it as a formula */
        *out++ = '\'';
    for (; *name; name++) {
        if (*name == '"')
            *out++ = '"';
        *out++ = (uint8_t)*name;
    }
    if (quoted)
        *out++ = '"';
    return out;
}

static size_t write_row(const struct packet *packet, nanos due, uint8_t *row)
{
    uint64_t date = (uint64_t)due;
    uint8_t *out = write_digits(row, date / SECOND, 1);
    *out++ = '.';
    out = write_digits(out, date % SECOND, 9);
    *out++ = ',';
    out = write_digits(out, packet->size, 1);
    *out++ = ',';
    out = write_name(out, packet->route->source_name);
    *out++ = ',';
    out = write_digits(out, packet->copy, 1);
    *out++ = '\n';
    return (size_t)(out - row);
}

static size_t write_rows(const struct output *output, const struct packet *packets, size_t count,
                         struct chunk *chunk)
{
    struct record *records = chunk->records + chunk->count;
    size_t used = chunk->used;
    size_t done = 0;
    for (; done < count && used < CHUNK_BYTES; done++) {
        const struct packet *packet = &packets[done];
        used += write_row(packet, output->zero_date + packet->time, chunk->bytes + used);
        records[done] = record_of(packet, used);
    }
    chunk->used = (uint32_t)used;
    return done;
}

static size_t send_packets(struct port *port, struct packet *packets, size_t count,
                           UNUSED nanos sent)
{
    return spool_send((struct spool *)port, packets, count, write_rows);
}

static bool open_output(struct output *output, struct error *error)
{
    static const struct port_ops ops = {send_packets, spool_block_reason, spool_flush};
    return spool_open(output, &ops, (struct rotation){0}, error);
}

static bool begin(struct output *output, struct error *error)
{
    static const char header[] = "time,size,source,copy\n";
    return spool_begin(output, header, strlen(header), error);
}

static const struct key keys[] = {
    {"csv", KEY_TEXT, FLAG("csv", "FILE"), .help = "write time,size,source,copy rows"},
    {0},
};

const struct output_kind csv_output = {
    .name = "csv",
    .keys = keys,
    .open = open_output,
    .begin = begin,
    .drain = spool_drain,
    .describe = spool_describe,
    .close = spool_close,
};

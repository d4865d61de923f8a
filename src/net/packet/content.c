#include "net/packet/content.h"

#include <math.h>

#include "net/packet/wire.h"
#include "util/limits.h"
#include "util/random.h"

/* {random} has nine digits and no leading zero, so it is a number in any syntax. */
#define LEAST_RANDOM 100000000

static uint32_t digits_of(uint64_t value)
{
    uint32_t digits = 1;
    for (; value >= 10; value /= 10)
        digits++;
    return digits;
}

/* Of the whole numbers below `count`. */
static double mean_digits(double count)
{
    double mean = 1;
    for (uint64_t power = 10; (double)power < count; power *= 10)
        mean += 1 - (double)power / count;
    return mean;
}

static struct content_lengths lengths_of(const struct piece *piece, double copies, double packets)
{
    /* A rescale can add copies, and a source can run for ever, so the bounds are the widest. */
    if (piece->kind == PIECE_SEQUENCE)
        return (struct content_lengths){1, mean_digits(packets), digits_of(UINT64_MAX)};
    if (piece->kind == PIECE_COPY)
        return (struct content_lengths){1, mean_digits(copies), digits_of(LIMIT_COPIES - 1)};
    return (struct content_lengths){piece->length, piece->length, piece->length};
}

struct content_lengths content_lengths(const struct content *content, double copies, double packets)
{
    bool joined = content->kind == CONTENT_MESSAGE;
    struct content_lengths all = {.least = joined ? 0 : INFINITY};
    for (size_t i = 0; i < content->count; i++) {
        struct content_lengths one = lengths_of(&content->pieces[i], copies, packets);
        all.least = joined ? all.least + one.least : fmin(all.least, one.least);
        all.most = joined ? all.most + one.most : fmax(all.most, one.most);
        all.mean += one.mean;
    }
    all.mean /= joined ? 1 : (double)content->count;
    return all;
}

/* Copies start apart, so that they do not all send one line together. */
static const struct piece *line_for(const struct content *content, uint32_t copy, uint64_t ordinal)
{
    return &content->pieces[(ordinal + copy) % content->count];
}

static uint32_t piece_length(const struct piece *piece, uint32_t copy, uint64_t sequence)
{
    return piece->length ? piece->length : digits_of(piece->kind == PIECE_COPY ? copy : sequence);
}

uint32_t content_length(const struct content *content, uint32_t copy, uint64_t sequence,
                        uint64_t ordinal)
{
    if (content->kind == CONTENT_LINES)
        return line_for(content, copy, ordinal)->length;
    uint32_t length = 0;
    for (size_t i = 0; i < content->count; i++)
        length += piece_length(&content->pieces[i], copy, sequence);
    return length;
}

static void write_decimal(uint8_t *out, uint32_t digits, uint64_t value)
{
    for (; digits > 0; value /= 10)
        out[--digits] = (uint8_t)('0' + value % 10);
}

static void write_message(const struct content *content, const struct packet *packet, uint8_t *out)
{
    struct random random = random_for_packet(content->key, packet->copy, packet->ordinal);
    for (size_t i = 0; i < content->count; i++) {
        const struct piece *piece = &content->pieces[i];
        uint32_t length = piece_length(piece, packet->copy, packet->sequence);
        if (piece->kind == PIECE_BYTES)
            memcpy(out, piece->bytes, length);
        else if (piece->kind == PIECE_RANDOM)
            write_decimal(out, length,
                          LEAST_RANDOM + random_bits(&random) % (UINT64_C(9) * LEAST_RANDOM));
        else
            write_decimal(out, length, piece->kind == PIECE_COPY ? packet->copy : packet->sequence);
        out += length;
    }
}

static void write_noise(const struct content *content, const struct packet *packet, uint8_t *out,
                        uint32_t length)
{
    struct random random = random_for_packet(content->key, packet->copy, packet->ordinal);
    uint8_t last[sizeof(uint64_t)];
    for (; length >= sizeof last; length -= (uint32_t)sizeof last, out += sizeof last)
        put64(out, random_bits(&random));
    put64(last, random_bits(&random));
    memcpy(out, last, length);
}

void content_write(const struct content *content, const struct packet *packet, uint8_t *out,
                   uint32_t length)
{
    if (content->kind == CONTENT_MESSAGE)
        write_message(content, packet, out);
    else if (content->kind == CONTENT_LINES)
        memcpy(out, line_for(content, packet->copy, packet->ordinal)->bytes, length);
    else
        write_noise(content, packet, out, length);
}

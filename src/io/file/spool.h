/*
 * The port of a file output. It gathers whole records into large writes. In real time a thread
 * of its own makes them, so that a slow disk does not hold up the wire.
 */
#pragma once

#include <pthread.h>

#include "io/file/rotation.h"

#define CHUNK_BYTES ((size_t)256 << 10)
#define LEAST_RECORD_BYTES 16
#define MOST_RECORD_BYTES ((size_t)257 << 10)

/* Enough to take a record back if it never reaches the file. */
struct record {
    struct tally *tally;
    uint32_t end, size;
};

struct chunk {
    struct chunk *next;
    uint32_t used, count;
    struct record records[CHUNK_BYTES / LEAST_RECORD_BYTES + 1];
    uint8_t bytes[CHUNK_BYTES + MOST_RECORD_BYTES];
};

struct spool {
    struct port port;
    struct destination destination;
    struct rotation rotation;
    uint8_t header[32]; /* of each file */
    size_t header_bytes;
    struct chunk *filling;
    nanos flush_at; /* 0 until `flush` sees the chunk's first record */

    pthread_mutex_t lock;
    pthread_cond_t wake;
    pthread_t writer;
    bool has_writer, closing;
    struct chunk *first_queued, *last_queued, *spare;
    size_t chunks;
};

/*
 * Adds records of LEAST_RECORD_BYTES or more until the chunk has CHUNK_BYTES, and returns how many.
 * It moves `used` on, but leaves `count` to the spool.
 */
typedef size_t records_writer(const struct output *output, const struct packet *packets,
                              size_t count, struct chunk *chunk);

static inline struct record record_of(const struct packet *packet, size_t end)
{
    return (struct record){packet->route->tally, (uint32_t)end, packet->size};
}

/* Hands the chunk on, and takes another. False when all of them wait for the disk. */
bool spool_turn(struct spool *spool);

/* The body of a file output's `send`. */
size_t spool_send(struct spool *spool, const struct packet *packets, size_t count,
                  records_writer *write);

/* Gives a daemon's failed output a new file, while its sources keep their ports. It stays failed.
 */
bool spool_recover(struct output *output, struct error *error);

/* The rest of a file output's operations. */
bool spool_open(struct output *output, const struct port_ops *ops, struct rotation rotation,
                struct error *error);
bool spool_begin(struct output *output, const void *header, size_t length, struct error *error);
enum refusal spool_block_reason(struct port *port);
nanos spool_flush(struct port *port, nanos now, bool everything);
void spool_drain(struct output *output);
void spool_describe(const struct output *output, json_t *report);
void spool_close(struct output *output);

#include "io/file/spool.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "util/advice.h"
#include "util/text.h"
#include "util/thread.h"

/* 32 MiB of records may wait for the disk. */
#define MOST_CHUNKS 128
#define FLUSH_AFTER (200 * MILLISECOND)

static struct spool *spool_of(const struct output *output)
{
    return (struct spool *)output->ports[0];
}

static void fail_to_write(struct spool *spool, int failure)
{
    const char *remedy = failure == ENOSPC || failure == EDQUOT
                             ? advise("snaplen", "; free some space, or write less with --snaplen",
                                      "; free some space")
                         : failure == ETIMEDOUT ? "; its reader has stopped reading, or is too slow"
                                                : "";
    const char *name =
        spool->destination.is_standard_output ? "standard output" : spool->destination.path;
    output_fail(spool->port.output, "cannot write to %s: %s%s", name, strerror(failure), remedy);
}

static uint32_t start_of(const struct chunk *chunk, uint32_t index)
{
    return index ? chunk->records[index - 1].end : 0;
}

/* Returns the end of those that were written whole. */
static uint32_t write_records(struct spool *spool, const struct chunk *chunk, uint32_t first,
                              uint32_t end)
{
    size_t length = start_of(chunk, end) - start_of(chunk, first);
    size_t written =
        destination_write(&spool->destination, chunk->bytes + start_of(chunk, first), length);
    if (written == length)
        return end;
    int failure = errno;
    written += start_of(chunk, first);
    while (start_of(chunk, end) > written)
        end--;
    destination_take_back(&spool->destination, written - start_of(chunk, end));
    fail_to_write(spool, failure);
    return end;
}

static bool write_header(struct spool *spool)
{
    if (destination_write(&spool->destination, spool->header, spool->header_bytes) ==
        spool->header_bytes)
        return true;
    fail_to_write(spool, errno);
    return false;
}

static void begin_next_file(struct spool *spool)
{
    struct error error;
    if (!rotation_turn(&spool->rotation, &spool->destination, spool->port.output, &error))
        output_fail(spool->port.output, "%s", error.text);
    else if (!write_header(spool)) /* a file without one is no capture */
        spool->destination.is_unused = true;
}

static void write_chunk(struct spool *spool, struct chunk *chunk)
{
    uint32_t done = 0;
    while (done < chunk->count && !output_has_failed(spool->port.output)) {
        uint32_t end = rotation_is_on(&spool->rotation.policy) ? done : chunk->count;
        while (end < chunk->count && rotation_takes(&spool->rotation, spool->header_bytes,
                                                    chunk->bytes + start_of(chunk, end),
                                                    chunk->records[end].end - start_of(chunk, end)))
            end++;
        done = write_records(spool, chunk, done, end);
        if (done == end && done < chunk->count)
            begin_next_file(spool);
    }
    for (; done < chunk->count; done++)
        port_recall(&spool->port, chunk->records[done].tally, chunk->records[done].size,
                    REFUSAL_OUTPUT_FAILED);
    chunk->used = 0;
    chunk->count = 0;
}

static void *write_queued(void *argument)
{
    struct spool *spool = argument;
    pthread_mutex_lock(&spool->lock);
    while (spool->first_queued || !spool->closing) {
        struct chunk *chunk = spool->first_queued;
        if (!chunk) {
            pthread_cond_wait(&spool->wake, &spool->lock);
            continue;
        }
        pthread_mutex_unlock(&spool->lock);
        write_chunk(spool, chunk);
        pthread_mutex_lock(&spool->lock);
        spool->first_queued = chunk->next;
        chunk->next = spool->spare;
        spool->spare = chunk;
    }
    pthread_mutex_unlock(&spool->lock);
    return NULL;
}

static struct chunk *new_chunk(struct spool *spool)
{
    struct chunk *chunk = spool->chunks < MOST_CHUNKS ? calloc(1, sizeof *chunk) : NULL;
    spool->chunks += chunk != NULL;
    return chunk;
}

bool spool_turn(struct spool *spool)
{
    struct chunk *full = spool->filling;
    spool->flush_at = 0;
    if (!spool->has_writer) {
        write_chunk(spool, full);
        return true;
    }
    pthread_mutex_lock(&spool->lock);
    if (full) {
        full->next = NULL;
        *(spool->first_queued ? &spool->last_queued->next : &spool->first_queued) = full;
        spool->last_queued = full;
    }
    spool->filling = spool->spare;
    if (spool->spare)
        spool->spare = spool->spare->next;
    pthread_mutex_unlock(&spool->lock);
    if (full)
        pthread_cond_signal(&spool->wake);
    if (!spool->filling)
        spool->filling = new_chunk(spool);
    return spool->filling != NULL;
}

size_t spool_send(struct spool *spool, const struct packet *packets, size_t count,
                  records_writer *write)
{
    size_t done = 0;
    while (done < count &&
           ((spool->filling && spool->filling->used < CHUNK_BYTES) || spool_turn(spool))) {
        size_t added = write(spool->port.output, packets + done, count - done, spool->filling);
        spool->filling->count += (uint32_t)added;
        done += added;
    }
    return done;
}

enum refusal spool_block_reason(UNUSED struct port *port)
{
    return REFUSAL_SLOW_DISK;
}

static bool writer_is_busy(struct spool *spool)
{
    pthread_mutex_lock(&spool->lock);
    bool busy = spool->first_queued != NULL;
    pthread_mutex_unlock(&spool->lock);
    return busy;
}

nanos spool_flush(struct port *port, nanos now, bool everything)
{
    struct spool *spool = (struct spool *)port;
    if (!spool->filling || spool->filling->used == 0)
        return NEVER;
    if (!spool->flush_at)
        spool->flush_at = now + FLUSH_AFTER;
    if (!everything && now < spool->flush_at)
        return spool->flush_at;
    /* Behind a stalled write, nearly empty chunks would only use up the buffer. */
    if (writer_is_busy(spool))
        return spool->flush_at = now + FLUSH_AFTER / 10;
    spool_turn(spool);
    return NEVER;
}

bool spool_open(struct output *output, const struct port_ops *ops, struct rotation rotation,
                struct error *error)
{
    struct spool *spool = output_add_port(output, ops, sizeof *spool);
    pthread_mutex_init(&spool->lock, NULL);
    pthread_cond_init(&spool->wake, NULL);
    spool->filling = must_allocate(1, sizeof *spool->filling);
    spool->chunks = 1;
    spool->rotation = rotation;
    bool rotates = rotation_is_on(&rotation.policy);
    if (!destination_open(&spool->destination, output, rotates, error))
        return false;
    if (rotates && (!spool->destination.is_regular || spool->destination.is_standard_output))
        return fail_input(
            error, "%s is not a plain file, so it cannot rotate; name one, or remove \"rotate\"",
            output->spec->target);
    return true;
}

bool spool_begin(struct output *output, const void *header, size_t length, struct error *error)
{
    struct spool *spool = spool_of(output);
    if (!destination_truncate(&spool->destination, error))
        return false;
    memcpy(spool->header, header, length);
    spool->header_bytes = length;
    if (!write_header(spool)) {
        *error = output->failure;
        return false;
    }
    spool->destination.has_timeout = false;
    spool->has_writer = output->settings.realtime &&
                        thread_start(&spool->writer, "writer", write_queued, spool, error);
    return spool->has_writer == output->settings.realtime;
}

static bool begin_again(struct spool *spool, struct error *error)
{
    struct destination *destination = &spool->destination;
    const struct output *output = spool->port.output;
    if (destination->is_standard_output) /* a file there ends with a whole record, and goes on */
        return destination->is_regular ||
               fail_running(error, "standard output cannot be opened again; restart the daemon");
    if (!(rotation_is_on(&spool->rotation.policy)
              ? rotation_turn(&spool->rotation, destination, output, error)
              : destination_open_again(destination, output, error)))
        return false;
    bool has_header =
        destination_write(destination, spool->header, spool->header_bytes) == spool->header_bytes;
    destination->is_unused = !has_header && destination->is_regular;
    return has_header || fail_running(error, "still cannot write to %s: %s; free some space first",
                                      destination->path, strerror(errno));
}

bool spool_recover(struct output *output, struct error *error)
{
    struct spool *spool = spool_of(output);
    /* The writer is only taking records back by now, and then leaves the file alone. */
    while (writer_is_busy(spool))
        usleep(1000);
    spool->destination.has_timeout = true;
    bool has_begun = begin_again(spool, error);
    spool->destination.has_timeout = false;
    return has_begun;
}

void spool_drain(struct output *output)
{
    struct spool *spool = spool_of(output);
    spool->destination.has_timeout = output->settings.is_lasting;
    if (spool->has_writer) {
        pthread_mutex_lock(&spool->lock);
        spool->closing = true;
        pthread_cond_signal(&spool->wake);
        pthread_mutex_unlock(&spool->lock);
        pthread_join(spool->writer, NULL);
        spool->has_writer = false;
    }
    if (spool->filling)
        write_chunk(spool, spool->filling);
    if (!destination_close(&spool->destination))
        fail_to_write(spool, errno);
}

void spool_describe(const struct output *output, json_t *report)
{
    char path[PATH_MAX];
    destination_path(output, spool_of(output)->destination.number, path);
    text_make_printable(path);
    json_object_set_new(report, "file", json_string(path));
}

void spool_close(struct output *output)
{
    if (output->port_count == 0) /* it was refused before spool_open() */
        return;
    struct spool *spool = spool_of(output);
    spool_drain(output);
    free(spool->rotation.numbers);
    free(spool->filling);
    while (spool->spare) {
        struct chunk *next = spool->spare->next;
        free(spool->spare);
        spool->spare = next;
    }
    pthread_cond_destroy(&spool->wake);
    pthread_mutex_destroy(&spool->lock);
}

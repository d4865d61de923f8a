#include "protocols/tcp/table.h"

#include <stdlib.h>

#include "util/memory.h"
#include "util/random.h"

#define CHUNK_BYTES (TABLE_CHUNK * sizeof(struct connection))

_Static_assert(CONNECTION_BYTES <= 200, "a million connections are to fit in 200 MB");

struct connection_extra *connection_extra(struct connection *connection)
{
    if (!connection->extra)
        connection->extra = must_allocate(1, sizeof *connection->extra);
    return connection->extra;
}

static uint64_t hash_words(uint64_t hash, const uint8_t *bytes, size_t count)
{
    for (uint64_t word; count-- > 0; bytes += sizeof word) {
        memcpy(&word, bytes, sizeof word);
        hash = random_mix(hash + word);
    }
    return hash;
}

uint64_t tuple_hash(const struct tuple *tuple, uint64_t secret)
{
    uint64_t hash =
        secret ^ ((uint64_t)tuple->local_port << 32 | (uint64_t)tuple->remote_port << 48);
    size_t words = tuple->version == 6 ? 2 : 1;
    return hash_words(hash_words(hash, tuple->local, words), tuple->remote, words);
}

static uint32_t *bucket_of(const struct connection_table *table, const struct tuple *tuple)
{
    return &table->buckets[tuple_hash(tuple, table->secret) & (table->bucket_count - 1)];
}

struct connection *connections_find(const struct connection_table *table, const struct tuple *tuple)
{
    for (uint32_t slot = table->count ? *bucket_of(table, tuple) : 0; slot;) {
        struct connection *connection = connections_at(table, slot);
        if (memcmp(&connection->tuple, tuple, sizeof *tuple) == 0)
            return connection;
        slot = connection->next_in_bucket;
    }
    return NULL;
}

static void enter(struct connection_table *table, struct connection *connection)
{
    uint32_t *bucket = bucket_of(table, &connection->tuple);
    connection->next_in_bucket = *bucket;
    *bucket = connection->slot;
}

/* Without the memory for more buckets, their lists only grow longer. */
static bool add_buckets(struct connection_table *table)
{
    size_t count = table->bucket_count ? 2 * table->bucket_count : TABLE_CHUNK;
    uint32_t *buckets = bulk_allocate(count * sizeof *buckets);
    if (!buckets)
        return table->bucket_count > 0;
    bulk_free(table->buckets, table->bucket_count * sizeof *buckets);
    table->buckets = buckets;
    table->bucket_count = count;
    for (uint32_t slot = 1; slot < table->slots; slot++)
        if (connections_at(table, slot)->state != TCP_STATE_FREE)
            enter(table, connections_at(table, slot));
    return true;
}

static bool add_chunk(struct connection_table *table)
{
    size_t index = table->slots / TABLE_CHUNK;
    struct connection *chunk = bulk_allocate(CHUNK_BYTES);
    if (!chunk)
        return false;
    table->chunks =
        must_reserve(table->chunks, &table->chunk_capacity, index + 1, sizeof(struct connection *));
    table->chunks[index] = chunk;
    due_tree_reserve(&table->timers, (index + 1) * TABLE_CHUNK);
    table->slots += index == 0;
    return true;
}

static void release_path(struct connection_table *table, struct path *path)
{
    if (!path || --path->users > 0)
        return;
    free(path);
    table->extra_bytes -= EXTRA_BLOCK_BYTES;
}

/* A path that another has pushed out of the cache is just not shared any further. */
static struct path *share_path(struct connection_table *table, const struct path *wanted)
{
    const struct envelope *envelope = &wanted->envelope;
    uint64_t hash = hash_words((uintptr_t)wanted->application + wanted->link +
                                   ((uint64_t)envelope->traffic_class << 16),
                               envelope->ethernet, 3);
    struct path **cached = &table->paths[hash % PATH_CACHE];
    if (!*cached || (*cached)->application != wanted->application ||
        (*cached)->link != wanted->link ||
        memcmp(&(*cached)->envelope, envelope, sizeof *envelope) != 0) {
        release_path(table, *cached);
        *cached = must_allocate(1, sizeof **cached);
        **cached = *wanted;
        (*cached)->users = 1;
        table->extra_bytes += EXTRA_BLOCK_BYTES;
    }
    (*cached)->users++;
    return *cached;
}

static bool has_room_for_extras(const struct connection_table *table)
{
    return !table->most_extra_bytes || table->extra_bytes < table->most_extra_bytes;
}

bool connections_charge_extra(struct connection_table *table, struct connection *connection)
{
    const struct connection_extra *extra = connection->dialer ? NULL : connection->extra;
    size_t blocks = !extra ? 0 : extra->reader ? 3 : 1;
    if (blocks > connection->extra_blocks && !has_room_for_extras(table))
        return false;
    table->extra_bytes += (blocks - connection->extra_blocks) * EXTRA_BLOCK_BYTES;
    connection->extra_blocks = blocks & 3;
    return true;
}

struct connection *connections_add(struct connection_table *table, const struct tuple *tuple,
                                   const struct path *path)
{
    if (table->count >= table->limit || !has_room_for_extras(table) ||
        (table->count >= table->bucket_count && !add_buckets(table)) ||
        (!table->first_free && table->slots % TABLE_CHUNK == 0 && !add_chunk(table)))
        return NULL;
    uint32_t slot = table->first_free ? table->first_free : table->slots++;
    struct connection *connection = connections_at(table, slot);
    table->first_free = connection->next_in_bucket;
    *connection = (struct connection){.tuple = *tuple,
                                      .slot = slot,
                                      .path = share_path(table, path),
                                      .state = TCP_STATE_CLOSED,
                                      .wake_at = NEVER};
    enter(table, connection);
    table->count++;
    return connection;
}

void connections_set_next_hop(struct connection_table *table, struct connection *connection,
                              const uint8_t mac[MAC_BYTES])
{
    struct path path = *connection->path;
    memcpy(path.envelope.ethernet, mac, MAC_BYTES);
    release_path(table, connection->path);
    connection->path = share_path(table, &path);
}

void connections_set_application(struct connection_table *table, struct connection *connection,
                                 const struct application *application)
{
    struct path path = *connection->path;
    path.application = application;
    release_path(table, connection->path);
    connection->path = share_path(table, &path);
}

void connections_remove(struct connection_table *table, struct connection *connection)
{
    uint32_t *link = bucket_of(table, &connection->tuple);
    while (*link != connection->slot)
        link = &connections_at(table, *link)->next_in_bucket;
    *link = connection->next_in_bucket;
    release_path(table, connection->path);
    if (connection->extra)
        free(connection->extra->reader);
    free(connection->extra);
    table->extra_bytes -= (size_t)connection->extra_blocks * EXTRA_BLOCK_BYTES;
    connection->state = TCP_STATE_FREE;
    connection->next_in_bucket = table->first_free;
    table->first_free = connection->slot;
    table->count--;
}

const uint32_t *connections_take_due(struct connection_table *table, size_t *count)
{
    const uint32_t *slots = due_tree_collect(&table->timers, table->timers.earliest + 1, count);
    for (size_t i = 0; i < *count; i++)
        due_tree_slots(&table->timers)[slots[i]] = NEVER;
    due_tree_update_collected(&table->timers);
    return slots;
}

void connections_free(struct connection_table *table)
{
    for (size_t i = 0; i * TABLE_CHUNK < table->slots; i++)
        bulk_free(table->chunks[i], CHUNK_BYTES);
    for (size_t i = 0; i < PATH_CACHE; i++)
        release_path(table, table->paths[i]);
    free(table->chunks);
    bulk_free(table->buckets, table->bucket_count * sizeof *table->buckets);
    due_tree_free(&table->timers);
}

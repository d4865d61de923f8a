/* One worker's connections: where they are kept, how they are found, and when each is due. */
#pragma once

#include "protocols/tcp/connection.h"
#include "traffic/engine/due_tree.h"

#define TABLE_CHUNK 8192
#define PATH_CACHE 1024

/* With its share of the buckets and the timers, at their emptiest. */
#define CONNECTION_BYTES (sizeof(struct connection) + 24)

/* What a path or an extra takes from the allocator. A reader takes two. */
#define EXTRA_BLOCK_BYTES 64

/* Zeroed, with `secret` and `limit` set, it is empty. Slots count from 1. */
struct connection_table {
    uint64_t secret; /* so that no sender can fill one bucket */
    uint32_t limit, count;
    size_t most_extra_bytes, extra_bytes; /* of paths and of servers' extras; 0 is no limit */
    struct connection **chunks;
    size_t chunk_capacity;
    uint32_t slots, first_free;
    uint32_t *buckets;
    size_t bucket_count;
    struct due_tree timers;
    struct path *paths[PATH_CACHE];
};

static inline struct connection *connections_at(const struct connection_table *table, uint32_t slot)
{
    return &table->chunks[slot / TABLE_CHUNK][slot % TABLE_CHUNK];
}

uint64_t tuple_hash(const struct tuple *tuple, uint64_t secret);

struct connection *connections_find(const struct connection_table *table,
                                    const struct tuple *tuple);

/* A new one, with a shared copy of the path and nothing else set. NULL where there is no room. */
struct connection *connections_add(struct connection_table *table, const struct tuple *tuple,
                                   const struct path *path);

void connections_set_next_hop(struct connection_table *table, struct connection *connection,
                              const uint8_t mac[MAC_BYTES]);
void connections_set_application(struct connection_table *table, struct connection *connection,
                                 const struct application *application);

/* Counts what a server's extra has now. False if that has grown and there is no room for it. */
bool connections_charge_extra(struct connection_table *table, struct connection *connection);

/* It must hold no segments. */
void connections_remove(struct connection_table *table, struct connection *connection);

/* No later than this. An earlier time stands, so a connection may be woken for nothing. */
static inline void connections_wake_by(struct connection_table *table,
                                       const struct connection *connection, nanos time)
{
    due_tree_lower(&table->timers, connection->slot, time);
}

static inline nanos connections_next_due(const struct connection_table *table)
{
    return table->slots ? table->timers.earliest : NEVER;
}

/* The slots that are due first, which may be free. The list lasts until a connection is added. */
const uint32_t *connections_take_due(struct connection_table *table, size_t *count);

/* Once it is empty. */
void connections_free(struct connection_table *table);

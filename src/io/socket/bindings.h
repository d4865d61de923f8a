/*
 * One worker's sockets for the sources that give `src` or `src_port`. One that was not bound ahead
 * is made when a packet first needs it. Sources with one end share it.
 */
#pragma once

#include "io/socket/connector.h"
#include "io/socket/payload.h"

/* In the whole process. */
#define MOST_BOUND_SOCKETS 65536

/* Each kind of output has its socket after this. */
struct binding {
    struct binding *next; /* in its bucket */
    struct local_end local;
    struct unbound unbound;
    bool is_refused;     /* so it has no socket, and its packets go by what is left of `local` */
    struct lease *lease; /* of the source that used it last; NULL once that has ended */
    nanos closes_at;     /* then, on the monotonic clock */
};

struct bindings {
    struct connector *connector;
    size_t binding_bytes;

    struct binding **each;
    size_t count, capacity;
    size_t usable; /* these come first, and the refused ones after them */
    struct binding **buckets;
    size_t bucket_count; /* 0, or a power of 2 */
    unsigned leases_ended;
    nanos sweep_at;
};

/* Closes the binding's socket, or is false to be asked again soon. */
typedef bool binding_closer(struct binding *binding, void *context);

/* For `prepare`: spares the workers a stall as the table of descriptors grows. */
void bindings_make_room(void);

/* How many more the process may have. */
size_t bindings_room(void);

/* The keys that the route's sockets are bound to. */
static inline unsigned bindings_keys(const struct route *route)
{
    return ((route->frame.has_src ? BIND_SRC : 0U) |
            (route->frame.has_src_port ? BIND_SRC_PORT : 0U)) &
           ~route->unbound_keys;
}

/*
 * The end that the packet's frame would have, were it of this copy. Flows that give only an address
 * share `slots` sockets.
 */
struct local_end bindings_end_of(const struct packet *packet, uint32_t copy, uint32_t slots,
                                 uint8_t *scratch);

/*
 * Finds a binding, or adds one with no socket yet. It warns of what is refused, or is past the
 * limit on sockets, and gives the binding for the rest. NULL where nothing is left.
 */
struct binding *bindings_find(struct bindings *bindings, const struct packet *packet,
                              struct local_end local, uint32_t slots);

/* Whether this source was the last to ask for that end. */
bool bindings_has(const struct bindings *bindings, const struct local_end *local,
                  const struct lease *lease);

/* Moves every binding out of `other`, and frees that. Of two for one end, the unused one lapses. */
void bindings_take(struct bindings *bindings, struct bindings *other);

/* Closes the sockets of sources that have ended. Returns how long the next call may wait. */
nanos bindings_sweep(struct bindings *bindings, binding_closer *closer, void *context);

/* Once their sockets are closed. */
void bindings_free(struct bindings *bindings);

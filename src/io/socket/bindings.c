#include "io/socket/bindings.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "util/clock.h"
#include "util/task.h"

#define FIRST_BUCKETS 64

/* For the last replies, and for a source that starts again. */
#define LINGER SECOND
#define SWEEP_EVERY (100 * MILLISECOND)

/* A sweep runs on the worker, between packets. */
#define MOST_CLOSED_AT_ONCE 64
#define SWEEP_AGAIN (5 * MILLISECOND)

/* Of all outputs and workers. */
static atomic_size_t socket_count;
static atomic_size_t socket_limit;

/* A quarter more is kept for sources that can still have their address, if not their port. */
static size_t limit_for(const struct local_end *local)
{
    return socket_limit + (local->keys & BIND_SRC_PORT ? 0 : socket_limit / 4);
}

void bindings_make_room(void)
{
    struct rlimit files = {0};
    if (socket_limit > 0 || getrlimit(RLIMIT_NOFILE, &files) < 0)
        return;
    /* The rest are for files, clients and the other sockets. */
    size_t limit =
        files.rlim_cur / 2 < MOST_BOUND_SOCKETS ? files.rlim_cur / 2 : MOST_BOUND_SOCKETS;
    task_leave(MEANWHILE_CHANGES);
    int fd = eventfd(0, EFD_CLOEXEC);
    int far = fd < 0 ? -1 : fcntl(fd, F_DUPFD_CLOEXEC, (int)(limit + limit / 2));
    if (far >= 0)
        close(far);
    if (fd >= 0)
        close(fd);
    task_enter();
    socket_limit = limit;
}

size_t bindings_room(void)
{
    size_t count = socket_count;
    return count < socket_limit ? socket_limit - count : 0;
}

static uint16_t slot_of(const struct packet *packet, uint32_t slots)
{
    return (uint16_t)(payload_flow(packet) % slots);
}

struct local_end bindings_end_of(const struct packet *packet, uint32_t copy, uint32_t slots,
                                 uint8_t *scratch)
{
    const struct frame *frame = &packet->route->frame;
    const struct layout *layout = &frame->layout;
    struct local_end local = {.keys = bindings_keys(packet->route)};
    if (!local.keys)
        return local;
    struct packet own = *packet;
    /* Copies move on to the next address only when the ports that were given run out. */
    own.copy = local.keys & BIND_SRC_PORT || !layout->address_step ? copy : 0;
    payload_of(&own, 0, scratch);
    if (local.keys & BIND_SRC) /* `address_at` has its last 4 bytes */
        local.address = address_from_bytes(layout->ipv6 ? AF_INET6 : AF_INET,
                                           scratch + layout->address_at - (layout->ipv6 ? 12 : 0));
    if (local.keys & BIND_SRC_PORT)
        local.port = get16(scratch + layout->port_at);
    else
        local.slot = slot_of(packet, slots);
    return local;
}

static struct binding **bucket_of(const struct bindings *bindings, const struct local_end *local)
{
    uint64_t halves[2];
    memcpy(halves, local->address.bytes, sizeof halves);
    uint64_t hash =
        random_key(random_key(halves[0], halves[1]), (uint64_t)local->port << 16 | local->slot);
    return &bindings->buckets[hash & (bindings->bucket_count - 1)];
}

static struct binding *look_up(const struct bindings *bindings, const struct local_end *local)
{
    struct binding *each = bindings->count > 0 ? *bucket_of(bindings, local) : NULL;
    while (each && !(each->local.port == local->port && each->local.slot == local->slot &&
                     each->local.keys == local->keys &&
                     address_equal(&each->local.address, &local->address)))
        each = each->next;
    return each;
}

static void link_in(struct bindings *bindings, struct binding *binding)
{
    struct binding **bucket = bucket_of(bindings, &binding->local);
    binding->next = *bucket;
    *bucket = binding;
}

static void add(struct bindings *bindings, struct binding *binding)
{
    if (bindings->count == bindings->bucket_count) {
        bindings->bucket_count = bindings->count ? 2 * bindings->count : FIRST_BUCKETS;
        free(bindings->buckets);
        bindings->buckets = must_allocate(bindings->bucket_count, sizeof(struct binding *));
        for (size_t i = 0; i < bindings->count; i++)
            link_in(bindings, bindings->each[i]);
    }
    bindings->each = must_reserve(bindings->each, &bindings->capacity, bindings->count + 1,
                                  sizeof(struct binding *));
    bindings->each[bindings->count++] = binding;
    if (!binding->is_refused) {
        bindings->each[bindings->count - 1] = bindings->each[bindings->usable];
        bindings->each[bindings->usable++] = binding;
    }
    link_in(bindings, binding);
}

static struct binding *find_or_add(struct bindings *bindings, const struct local_end *local)
{
    struct binding *binding = look_up(bindings, local);
    if (binding || socket_count >= limit_for(local))
        return binding;
    socket_count++;
    binding = must_allocate(1, bindings->binding_bytes);
    binding->local = *local;
    binding->unbound = connector_probe(bindings->connector, local);
    binding->is_refused = binding->unbound.keys != 0;
    add(bindings, binding);
    return binding;
}

bool bindings_has(const struct bindings *bindings, const struct local_end *local,
                  const struct lease *lease)
{
    const struct binding *binding = look_up(bindings, local);
    return binding && binding->lease == lease;
}

void bindings_take(struct bindings *bindings, struct bindings *other)
{
    for (size_t i = 0; i < other->count; i++)
        add(bindings, other->each[i]);
    other->count = 0;
    bindings_free(other);
    bindings->sweep_at = 0; /* their source may have ended already */
}

struct binding *bindings_find(struct bindings *bindings, const struct packet *packet,
                              struct local_end local, uint32_t slots)
{
    struct lease *lease = packet->route->lease;
    while (local.keys) {
        struct binding *binding = find_or_add(bindings, &local);
        unsigned left_out = local.keys & BIND_SRC_PORT ? BIND_SRC_PORT : BIND_SRC;
        if (binding && binding->lease != lease) {
            lease_drop(binding->lease);
            binding->lease = lease_hold(lease);
        }
        if (binding) {
            connector_warn_unbound(bindings->connector, lease, &local, binding->unbound);
            if (!binding->is_refused)
                return binding;
            left_out = binding->unbound.keys;
        } else {
            connector_warn(bindings->connector, lease, left_out,
                           "for the flows beyond %zu bound sockets", (size_t)socket_limit);
        }
        local = local_end_without(&local, left_out);
        local.slot = local.keys == BIND_SRC ? slot_of(packet, slots) : 0;
    }
    return NULL;
}

static void free_binding(struct binding *binding)
{
    lease_drop(binding->lease);
    free(binding);
    socket_count--;
}

static void remove_at(struct bindings *bindings, size_t position)
{
    struct binding *binding = bindings->each[position];
    struct binding **link = bucket_of(bindings, &binding->local);
    while (*link != binding)
        link = &(*link)->next;
    *link = binding->next;
    if (!binding->is_refused) {
        bindings->each[position] = bindings->each[--bindings->usable];
        position = bindings->usable;
    }
    bindings->each[position] = bindings->each[--bindings->count];
    free_binding(binding);
}

nanos bindings_sweep(struct bindings *bindings, binding_closer *closer, void *context)
{
    if (LIKELY(bindings->count == 0))
        return NEVER;
    nanos now = clock_monotonic();
    unsigned ended = leases_ended();
    if (ended == bindings->leases_ended && now < bindings->sweep_at)
        return nanos_min(bindings->sweep_at - now, SWEEP_EVERY);
    bindings->leases_ended = ended;
    bindings->sweep_at = NEVER;
    for (size_t i = bindings->count, closed = 0; i-- > 0;) {
        struct binding *binding = bindings->each[i];
        if (binding->lease && binding->lease->has_ended) {
            lease_drop(binding->lease);
            binding->lease = NULL;
            binding->closes_at = now + LINGER;
        }
        if (binding->lease)
            continue;
        bool is_due = now >= binding->closes_at;
        if (is_due && closed < MOST_CLOSED_AT_ONCE &&
            (binding->is_refused || closer(binding, context))) {
            closed += !binding->is_refused;
            remove_at(bindings, i);
        } else {
            bindings->sweep_at =
                nanos_min(bindings->sweep_at, is_due ? now + SWEEP_AGAIN : binding->closes_at);
        }
    }
    return nanos_min(bindings->sweep_at - now, SWEEP_EVERY);
}

void bindings_free(struct bindings *bindings)
{
    for (size_t i = 0; i < bindings->count; i++)
        free_binding(bindings->each[i]);
    free(bindings->each);
    free(bindings->buckets);
}

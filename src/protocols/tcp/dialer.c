/* Gives each arrival its addresses and a free port, and counts it. */
#include <math.h>
#include <stdlib.h>

#include "protocols/tcp/client.h"
#include "protocols/tcp/tcp.h"
#include "protocols/tcp/udp.h"

/* Looking at every port is slow, so after that has failed, only a few are tried for a while. */
#define FEW_PORTS 16
#define FULL_FOR (100 * MILLISECOND)

struct dialer *dialer_create(const struct connection_plan *plan, uint64_t key,
                             const struct route *route, struct open_count *all_open)
{
    struct dialer *dialer = must_allocate(1, sizeof *dialer);
    dialer->plan = plan;
    dialer->key = random_key(key, PURPOSE_CONNECTION);
    dialer->all_open = all_open;
    dialer->route = route;
    dialer->file = *route;
    dialer->file.tally = NULL; /* the source's counts connections */
    dialer->copy = &dialer->file;
    return dialer;
}

/* The arrival's own frame has what the source's ranges give it. */
static void read_template(const struct packet *arrival, struct tuple *tuple,
                          struct envelope *envelope)
{
    const struct frame *frame = &arrival->route->frame;
    const struct layout *layout = &frame->layout;
    uint8_t bytes[SEGMENT_MOST_HEADERS + FRAME_SLACK];
    struct packet headers = *arrival;
    headers.size = layout->header_bytes;
    frame_write(frame, &headers, 0, bytes);
    size_t address_bytes = layout->ipv6 ? 16 : 4;
    const uint8_t *src = bytes + layout->ip_at + (layout->ipv6 ? 8 : 12);
    *tuple = (struct tuple){.remote_port = get16(bytes + layout->transport_at + 2),
                            .version = layout->ipv6 ? 6 : 4};
    memcpy(tuple->local, src, address_bytes);
    memcpy(tuple->remote, src + address_bytes, address_bytes);
    if (!frame->src_range) /* copies would move on to addresses that `check` did not count */
        memcpy(tuple->local, frame->src.bytes, address_bytes);
    *envelope = (struct envelope){.ethernet_bytes = (uint8_t)(layout->ip_at - 2),
                                  .traffic_class = frame_traffic_class(layout, bytes),
                                  .ttl = bytes[frame_ttl_at(frame)]};
    memcpy(envelope->ethernet, bytes, envelope->ethernet_bytes);
}

struct port_share {
    uint32_t first, step, count;
};

static struct port_share share_of(const struct host *host, const struct dialer *dialer)
{
    const struct host_settings *settings = &host->settings;
    uint64_t all = dialer->plan->last_port - dialer->plan->first_port + 1;
    uint32_t from = dialer->plan->first_port + (uint32_t)(all * settings->shard / settings->shards);
    uint32_t end =
        dialer->plan->first_port + (uint32_t)(all * (settings->shard + 1) / settings->shards);
    uint32_t step = dialer->link == WIRE_LINK ? 1 : settings->workers;
    from += (settings->worker + step - from % step) % step;
    return (struct port_share){from, step, end > from ? (end - from - 1) / step + 1 : 0};
}

/* In turn, so that a port rests for as long as it can. One in TIME-WAIT is free. */
static bool choose_port(const struct host *host, struct dialer *dialer, struct tuple *tuple)
{
    struct port_share ports = share_of(host, dialer);
    if (tuple->local_port && tuple->local_port % ports.step == ports.first % ports.step &&
        !connections_find(&host->table, tuple))
        return true;
    if (!dialer->next_port && !dialer->plan->names_ports)
        dialer->next_port = (uint16_t)random_key(dialer->key, (uint64_t)host->date);
    bool was_full = host->now < dialer->is_full_until;
    for (uint32_t tries = 0; tries < ports.count && (!was_full || tries < FEW_PORTS); tries++) {
        dialer->next_port = dialer->next_port % ports.count + 1;
        tuple->local_port = (uint16_t)(ports.first + (dialer->next_port - 1) * ports.step);
        const struct connection *holder = connections_find(&host->table, tuple);
        if (!holder || holder->state == TCP_STATE_TIME_WAIT)
            return true;
    }
    if (!was_full && ports.count > FEW_PORTS)
        dialer->is_full_until = host->now + FULL_FOR;
    return false;
}

static void count_open(struct host *host, struct dialer *dialer)
{
    open_count_add(dialer->all_open);
    atomic_store_explicit(&dialer->is_busy, true, memory_order_relaxed);
    dialer->open++;
    host->open_clients++;
}

static void set_up(struct host *host, struct connection *connection, const struct packet *arrival)
{
    const struct dialer *dialer = connection->dialer;
    const struct connection_plan *plan = dialer->plan;
    struct random random = random_for_packet(dialer->key, arrival->copy, arrival->ordinal);
    uint32_t mtu = dialer->link != WIRE_LINK ? host->links[dialer->link].mtu
                   : plan->mss               ? UINT16_MAX
                                             : DEFAULT_MTU;
    uint32_t mss = segment_mss(&connection->tuple, mtu);
    connection->mss = (uint16_t)(plan->mss && plan->mss < mss ? plan->mss : mss);
    connection->key = (uint32_t)random_bits(&random);
    connection->began = host->now;
    host_time_out_at(host, connection, host->now + nanos_min(plan->timeout, silence_at_stage(1)));
    if (plan->pace.most > 0)
        connection_extra(connection)->pace =
            (uint32_t)fmin(fmax(dist_draw(&plan->pace, &random) / 8, 1), UINT32_MAX);
    if (dialer->link == WIRE_LINK)
        connection_extra(connection)->round_trip =
            nanos_max(nanos_from_seconds(fmax(dist_draw(&plan->rtt, &random), 0)), MICROSECOND);
}

struct connection *dialer_add(struct host *host, struct dialer *dialer, struct tuple *tuple,
                              const struct path *path)
{
    counter_add(&dialer->route->tally->packets, 1);
    counter_add(&dialer->outcomes.attempted, 1);
    bool has_port = choose_port(host, dialer, tuple);
    struct connection *connection = has_port ? host_add(host, tuple, path) : NULL;
    if (!connection) {
        counter_add(&dialer->outcomes.failures[has_port ? FAILURE_NO_MEMORY : FAILURE_NO_PORTS], 1);
        return NULL;
    }
    connection->dialer = dialer;
    count_open(host, dialer);
    return connection;
}

void dialer_open(struct host *host, struct dialer *dialer, const struct packet *arrival)
{
    if (dialer->route->is_unresolved) {
        route_drop(dialer->route, REFUSAL_UNREACHABLE);
        return;
    }
    if (dialer->plan->open) {
        dialer->plan->open(host, dialer, arrival);
        return;
    }
    struct tuple tuple;
    struct path path = {dialer->plan->application, .link = dialer->link};
    read_template(arrival, &tuple, &path.envelope);
    tuple.protocol = dialer->plan->protocol == PROTOCOL_UDP ? IPPROTO_UDP : IPPROTO_TCP;
    struct connection *connection = dialer_add(host, dialer, &tuple, &path);
    if (!connection)
        return;
    set_up(host, connection, arrival);
    (connection_is_udp(connection) ? udp_connect : tcp_connect)(host, connection);
    host_settle(host, connection);
}

void dialer_count_end(struct host *host, const struct connection *connection)
{
    struct dialer *dialer = connection->dialer;
    struct outcomes *outcomes = &dialer->outcomes;
    counter_add(
        connection->failure ? &outcomes->failures[connection->failure] : &outcomes->completed, 1);
    counter_set(&outcomes->last_end, (uint64_t)host->now);
    open_count_remove(dialer->all_open);
    host->open_clients--;
    if (--dialer->open > 0 || dialer->is_listed)
        return;
    dialer->is_listed = true;
    dialer->next_idle = host->idle_dialers;
    host->idle_dialers = dialer;
}

bool dialer_let_go(struct dialer *dialer)
{
    bool is_idle = dialer->open == 0;
    dialer->is_listed = false;
    atomic_store_explicit(&dialer->is_busy, !is_idle, memory_order_release);
    return is_idle;
}

struct dialer *dialers_add(struct dialers *dialers, const struct connection_plan *plan,
                           uint64_t key, const struct route *route)
{
    struct dialer *dialer = dialer_create(plan, key, route, &dialers->open);
    dialer->next = dialers->first;
    return dialers->first = dialer;
}

bool dialers_are_busy(const struct dialers *dialers)
{
    for (const struct dialer *dialer = dialers->first; dialer; dialer = dialer->next)
        if (atomic_load(&dialer->is_busy))
            return true;
    return false;
}

void dialers_count(const struct dialers *dialers, struct outcomes *sum)
{
    for (const struct dialer *dialer = dialers->first; dialer; dialer = dialer->next)
        outcomes_add(sum, &dialer->outcomes);
    counter_add(&sum->peak_open, counter_read(&dialers->open.peak));
}

void dialers_free(struct dialers *dialers)
{
    for (struct dialer *dialer = dialers->first, *next; dialer; dialer = next) {
        next = dialer->next;
        free(dialer);
    }
}

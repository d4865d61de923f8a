#include "protocols/requests/client.h"

#include <stdlib.h>

static struct request_client *client_of(const struct source *source)
{
    return (struct request_client *)source->client;
}

static struct pool *own_pool(const struct request_client *client,
                             const struct request_target *target, struct error *error)
{
    static unsigned made; /* so that such pools take the loops in turn */
    struct request_target own = *target;
    own.options.timeout = client->timeout;
    return pool_create(client->protocol, &own, made++ % target->output->settings.threads, error);
}

static struct pool *shared_pool(const struct request_client *client,
                                const struct request_target *target, unsigned worker,
                                struct error *error)
{
    if (!target->pools[worker])
        target->pools[worker] =
            (struct shared_pool *)pool_create(client->protocol, target, worker, error);
    return (struct pool *)target->pools[worker];
}

static bool connect_client(struct protocol_client *base, const struct request_target *target,
                           struct error *error)
{
    struct request_client *client = (struct request_client *)base;
    client->owns_pool = !target->pools;
    client->is_judged = target->output->settings.is_judged;
    unsigned count = client->owns_pool ? 1 : target->output->settings.threads;
    for (unsigned i = client->count; i < count; client->count = ++i) {
        client->pools[i] = client->owns_pool ? own_pool(client, target, error)
                                             : shared_pool(client, target, i, error);
        if (!client->pools[i])
            return false;
        client->accounts[i] = must_allocate(1, sizeof(struct account));
        client->accounts[i]->on_end = client->on_end;
        client->accounts[i]->owner = client;
    }
    return true;
}

static void submit(struct protocol_client *base, struct packet *packets, size_t count)
{
    struct request_client *client = (struct request_client *)base;
    const struct wakeups *wakeups = packets->route->port->wakeups;
    unsigned index = client->owns_pool ? 0 : wakeups->worker;
    struct request_queue requests;
    queue_init(&requests);
    for (struct packet *packet = packets; packet < packets + count; packet++) {
        struct request *request = must_resize(NULL, 1, sizeof *request);
        *request = (struct request){.account = client->accounts[index],
                                    .route = packet->route,
                                    .sequence = packet->sequence,
                                    .ordinal = packet->ordinal,
                                    .copy = packet->copy,
                                    .due = nanos_add(wakeups->zero, packet->time)};
        client->choose(client, packet, request);
        packet->size = request->size = client->protocol->measure(request);
        queue_add(&requests, request, false);
    }
    if (pool_submit(client->pools[index], &requests))
        return;
    /* Freshet itself is behind, so they are dropped, and not held against the server. */
    for (struct request *request = queue_first(&requests), *next; request; request = next) {
        next = TAILQ_NEXT(request, in_queue);
        free(request);
        packets++->refusal = REFUSAL_QUEUE_FULL;
    }
}

void request_client_attach(struct request_client *client, struct source *source)
{
    client->base = (struct protocol_client){connect_client, submit};
    source->client = &client->base;
}

bool request_client_is_busy(const struct source *source)
{
    const struct request_client *client = client_of(source);
    for (unsigned i = 0; i < client->count; i++)
        if (client->accounts[i]->ended != client->accounts[i]->submitted)
            return true;
    return false;
}

void request_client_stop(struct source *source)
{
    struct request_client *client = client_of(source);
    for (unsigned i = 0; i < client->count && !client->has_stopped; i++) {
        pool_stop(client->pools[i], client->accounts[i]);
        if (client->owns_pool)
            pool_free(client->pools[i]);
    }
    client->has_stopped = true;
}

void request_client_count(const struct source *source, struct outcomes *sum)
{
    const struct request_client *client = client_of(source);
    for (unsigned i = 0; i < client->count; i++) {
        const struct account *account = client->accounts[i];
        outcomes_add(sum, &account->outcomes);
        counter_add(&sum->attempted, counter_read(&account->submitted));
    }
    for (unsigned status = 0; status < STATUSES; status++) {
        uint64_t count = 0;
        for (unsigned i = 0; i < client->count; i++)
            count += counter_read(&client->accounts[i]->statuses[status]);
        if (count == 0)
            continue;
        char name[16];
        client->protocol->name_status(status, name, sizeof name);
        outcomes_add_status(sum, name, count);
    }
}

void request_client_free(struct source *source)
{
    struct request_client *client = client_of(source);
    request_client_stop(source);
    for (unsigned i = 0; i < client->count; i++)
        free(client->accounts[i]);
}

#include "runtime/hosts.h"

#include <errno.h>
#include <ifaddrs.h>
#include <math.h>
#include <stdlib.h>

#include "measure/outcome_stats.h"
#include "net/dpdk/device.h"
#include "net/host/link.h"
#include "protocols/conversations/hosted.h"
#include "util/log.h"

/* Of the free memory: for the connections, and for the extras that any peer can make them need. */
#define MEMORY_SHARE 0.7
#define EXTRA_MEMORY_SHARE 0.15

static void list_kernel_addresses(struct address_set *set)
{
    struct ifaddrs *all = NULL;
    getifaddrs(&all);
    for (const struct ifaddrs *each = all; each; each = each->ifa_next) {
        int family = each->ifa_addr ? each->ifa_addr->sa_family : AF_UNSPEC;
        if (family != AF_INET && family != AF_INET6)
            continue;
        struct address address = address_from_bytes(
            family, family == AF_INET
                        ? (const void *)&((const struct sockaddr_in *)each->ifa_addr)->sin_addr
                        : (const void *)&((const struct sockaddr_in6 *)each->ifa_addr)->sin6_addr);
        address_set_add(set, &(struct address_span){address, address});
    }
    if (all)
        freeifaddrs(all);
}

static void create_drivers(struct hosts *hosts, uint64_t seed)
{
    const struct workers *workers = hosts->ports->workers;
    const struct run_settings *settings = hosts->ports->settings;
    double memory = memory_available();
    double most = MEMORY_SHARE * memory / CONNECTION_BYTES;
    if (settings->most_connections)
        most = fmin(most, (double)settings->most_connections);
    list_kernel_addresses(&hosts->kernel_addresses);
    hosts->link_count = WIRE_LINK + 1;
    for (unsigned i = 0; i < workers->count; i++) {
        struct host_settings own = {
            .worker = i,
            .workers = workers->count,
            .shard = settings->shard.index,
            .shards = settings->shard.count ? settings->shard.count : 1,
            .most_connections = (uint32_t)fmin(ceil(most / workers->count), LIMIT_OPEN_CONNECTIONS),
            .most_extra_bytes =
                (size_t)fmin(EXTRA_MEMORY_SHARE * memory / workers->count, (double)PTRDIFF_MAX),
            .secret = workers->pace == PACE_VIRTUAL ? seed : random_fresh_seed(),
            .kernel_addresses = &hosts->kernel_addresses,
            .choose_server = hosted_choose_server};
        hosts->drivers[i] =
            host_driver_create(own, &workers->each[i]->pump.sender, workers->each[i]->wake_fd);
        hosts->drivers[i]->all = hosts->drivers;
    }
}

static size_t find_link(const struct hosts *hosts, const char *interface)
{
    for (size_t i = WIRE_LINK + 1; i < hosts->link_count; i++)
        if (interfaces_are_one(hosts->links[i]->interface, interface))
            return i;
    return WIRE_LINK;
}

/* On a thread of the receiver, which alone may read a DPDK port that it measures. */
static void hand_over(void *context, struct incoming_frame frame)
{
    const struct hosted_link *link = context;
    mailbox_post(&link->hosts->drivers[0]->mailbox, (struct letter){frame, .link = link->number});
}

static bool count_port_drops(const struct hosted_link *link, uint64_t *drops)
{
    struct link now;
    if (!link_find(link->interface, &now))
        return false;
    return now.device ? now.device->module->count_drops(now.device->port, drops)
                      : netlink_receive_drops(now.index, drops);
}

static bool open_responder(const struct ports *ports, struct hosted_link *link, struct error *error)
{
    if (ports->receiver && receiver_port_number(ports->receiver, link->interface) >= 0) {
        link->responder = ports->receiver;
        return true;
    }
    link->responder = receiver_create(&(struct receiver_options){
        SECOND, NO_LIMIT, TIMESTAMPS_SOFTWARE, 1, .is_lasting = ports->settings->is_daemon});
    return receiver_add_interface(link->responder, link->interface, false, error) &&
           receiver_start(link->responder, error);
}

static bool bind_inboxes(const struct hosted_link *link, unsigned workers)
{
    struct link now;
    bool is_bound = true;
    bool exists = link_find(link->interface, &now);
    for (unsigned i = 0; exists && i < workers && link->inboxes[i]; i++)
        is_bound &= inbox_bind(link->inboxes[i], &now);
    return is_bound;
}

static bool open_inboxes(const struct ports *ports, struct hosted_link *link, struct error *error)
{
    unsigned workers = ports->workers->count;
    if (is_dpdk_port(link->interface) &&
        receiver_hand_over(link->responder, link->interface, hand_over, link))
        return true;
    for (unsigned i = 0; i < workers; i++) {
        link->inboxes[i] = inbox_open(link->interface, link->mtu,
                                      (struct inbox_share){i, workers, link->serves}, error);
        if (!link->inboxes[i])
            return false;
    }
    return bind_inboxes(link, workers) ||
           fail_running(error, "cannot receive on %s: %s", link->interface, strerror(errno));
}

static void close_link(const struct ports *ports, struct hosted_link *link)
{
    if (link->responder == ports->receiver)
        receiver_hand_over(link->responder, link->interface, NULL, NULL);
    else
        receiver_free(link->responder);
    for (size_t i = 0; i < LENGTH(link->inboxes); i++)
        inbox_close(link->inboxes[i]);
    free(link->interface);
    free(link);
}

/* NULL after an error. */
static struct hosted_link *use_link(struct hosts *hosts, const char *interface, bool serves,
                                    struct error *error)
{
    size_t known = find_link(hosts, interface);
    if (known != WIRE_LINK)
        return hosts->links[known];
    if (hosts->link_count == LENGTH(hosts->links)) {
        error_set(error, STATUS_BAD_INPUT,
                  "connections have used %d interfaces, which is the limit; restart the daemon",
                  LIMIT_OUTPUTS);
        return NULL;
    }
    struct link found;
    struct hosted_link *link = must_allocate(1, sizeof *link);
    *link = (struct hosted_link){.hosts = hosts,
                                 .number = (uint16_t)hosts->link_count,
                                 .interface = must_copy_text(interface),
                                 .mtu = link_find(interface, &found) ? found.mtu : DEFAULT_MTU,
                                 .serves = serves};
    link->mtu = link->mtu < UINT16_MAX ? link->mtu : UINT16_MAX;
    count_port_drops(link, &link->first_drops);
    if (open_responder(hosts->ports, link, error) && open_inboxes(hosts->ports, link, error))
        return hosts->links[hosts->link_count++] = link;
    close_link(hosts->ports, link);
    return NULL;
}

static bool prepare_servers(struct hosts *hosts, const struct serving *serving, struct error *error)
{
    hosts->served = json_incref(serving->interfaces);
    hosts->served_addresses = json_incref(serving->given_addresses);
    for (size_t i = 0; i < json_array_size(hosts->served); i++) {
        const struct hosted_link *link =
            use_link(hosts, json_string_value(json_array_get(hosts->served, i)), true, error);
        if (!link)
            return false;
        receiver_serve_on(link->responder, link->interface);
        for (size_t j = 0; j < serving->addresses.count; j++)
            receiver_answer_for(link->responder, link->interface, &serving->addresses.spans[j],
                                NULL);
    }
    return true;
}

static void answer_for_all(const struct hosted_link *link, const struct address_set *set)
{
    for (size_t i = 0; i < set->count; i++)
        receiver_answer_for(link->responder, link->interface, &set->spans[i], NULL);
}

/* The first, or NULL. */
static const struct address *own_address_in(const struct hosts *hosts,
                                            const struct address_set *set)
{
    for (size_t i = 0; i < hosts->kernel_addresses.count; i++) {
        const struct address_span *own = &hosts->kernel_addresses.spans[i];
        if (address_set_has(set, &own->first) || address_set_has(set, &own->last))
            return address_set_has(set, &own->first) ? &own->first : &own->last;
    }
    return NULL;
}

static bool prepare_clients(struct hosts *hosts, const struct source *plan, struct error *error)
{
    const char *interface = plan->outputs[0]->target;
    bool is_replay = plan->kind->list_addresses != NULL;
    struct address_set clients = {0};
    struct address_set servers = {0};
    if (is_replay) {
        plan->kind->list_addresses(plan, &clients, &servers);
    } else {
        clients = address_set_of(&plan->frame.src, plan->frame.src_range, 0);
        servers = address_set_of(&plan->frame.dst, plan->frame.dst_range, 0);
    }
    const struct address *own = is_dpdk_port(interface) ? NULL : own_address_in(hosts, &clients);
    const struct address *unserved = own_address_in(hosts, &servers);
    if (is_replay && unserved && !own && hosts->served)
        log_warning("the servers of \"%s\" include %s, which is this host's own address, so it is "
                    "not served; move them with --dstipmap FROM:TO",
                    plan->name, address_format(unserved).text);
    if (own)
        error_set(error, STATUS_BAD_INPUT,
                  "the clients of \"%s\" include %s, which is this host's own address, so its "
                  "kernel would reset the connections; %s",
                  plan->name, address_format(own).text,
                  is_replay ? "move them with --srcipmap FROM:TO" : "give another \"src\"");
    struct hosted_link *link = own ? NULL : use_link(hosts, interface, false, error);
    if (link) {
        link->has_clients = true;
        answer_for_all(link, &clients);
    }
    for (size_t i = WIRE_LINK + 1; link && i < hosts->link_count && !hosts->served_addresses; i++)
        if (hosts->links[i]->serves)
            answer_for_all(hosts->links[i], &servers);
    address_set_free(&clients);
    address_set_free(&servers);
    return link != NULL;
}

static void on_frames(UNUSED evutil_socket_t fd, UNUSED short what, UNUSED void *argument)
{
}

static void install(struct worker *worker, void *argument, UNUSED nanos at)
{
    const struct hosts *hosts = argument;
    struct host_driver *driver = worker->pump.host = hosts->drivers[worker->index];
    for (size_t i = WIRE_LINK + 1; i < hosts->link_count; i++) {
        const struct hosted_link *link = hosts->links[i];
        struct host_link *own = host_link(driver->host, i);
        struct inbox *inbox = link->inboxes[worker->index];
        own->mtu = link->mtu;
        own->has_clients = link->has_clients;
        own->serves = link->serves;
        if (i < driver->link_count)
            continue;
        driver->links[driver->link_count++] = (struct driven_link){link->interface, .inbox = inbox};
        driver->is_polled |= inbox && inbox_fd(inbox) < 0;
        if (inbox && inbox_fd(inbox) >= 0) {
            driver->links[i].readable =
                event_new(worker->base, inbox_fd(inbox), EV_READ, on_frames, NULL);
            if (!driver->links[i].readable)
                memory_exhausted();
        }
    }
}

bool hosts_prepare(struct hosts *hosts, const struct scenario *scenario, struct error *error)
{
    bool starts_servers = json_array_size(scenario->serving.interfaces) > 0 && !hosts->drivers[0];
    bool is_needed = starts_servers;
    for (size_t i = 0; i < scenario->source_count; i++)
        is_needed |= scenario->sources[i]->kind->make_dialer != NULL;
    if (!is_needed)
        return true;
    if (starts_servers && scenario->source_count > 0 && !scenario_uses_network(scenario) &&
        !hosts->ports->settings->is_daemon)
        return fail_input(error,
                          "no client can reach the server, because nothing is sent on a "
                          "network; add -i IFACE, or for a capture of both sides remove --serve");
    if (!hosts->drivers[0])
        create_drivers(hosts, scenario->seed);
    bool is_ready = !starts_servers || prepare_servers(hosts, &scenario->serving, error);
    for (size_t i = 0; is_ready && i < scenario->source_count; i++) {
        const struct source *plan = scenario->sources[i];
        if (plan->kind->make_dialer && plan->outputs[0]->kind->is_network)
            is_ready = prepare_clients(hosts, plan, error);
    }
    hosts_watch(hosts);
    workers_call(hosts->ports->workers, install, hosts);
    return is_ready;
}

void hosts_add_dialer(const struct hosts *hosts, struct source *plan, struct route *routes)
{
    if (!plan->kind->make_dialer)
        return;
    struct dialer *dialer = routes->dialer = plan->kind->make_dialer(plan, routes);
    if (!plan->outputs[0]->kind->is_network)
        return;
    dialer->link = (uint16_t)find_link(hosts, plan->outputs[0]->target);
    dialer->copy = routes->also;
}

void hosts_watch(struct hosts *hosts)
{
    for (size_t i = WIRE_LINK + 1; i < hosts->link_count; i++) {
        struct hosted_link *link = hosts->links[i];
        bind_inboxes(link, hosts->ports->workers->count);
        receiver_watch(link->responder);
        for (size_t worker = 0; worker < LENGTH(link->inboxes) && link->inboxes[worker]; worker++)
            inbox_drops(link->inboxes[worker]);
    }
}

uint64_t hosts_own_drops(struct hosts *hosts)
{
    uint64_t drops = 0;
    for (unsigned worker = 0; worker < hosts->ports->workers->count && hosts->drivers[0]; worker++)
        drops += counter_read(&hosts->drivers[worker]->mailbox.drops) +
                 counter_read(&hosts->drivers[worker]->host->served.failures[FAILURE_NO_MEMORY]);
    for (size_t i = WIRE_LINK + 1; i < hosts->link_count; i++) {
        struct hosted_link *link = hosts->links[i];
        uint64_t counted = 0;
        if (count_port_drops(link, &counted) && counted > link->first_drops)
            drops += counted - link->first_drops;
        for (size_t worker = 0; worker < LENGTH(link->inboxes) && link->inboxes[worker]; worker++)
            drops += inbox_drops(link->inboxes[worker]);
    }
    return count_since(drops, hosts->cleared_drops);
}

static struct outcomes *count_served(const struct hosts *hosts)
{
    struct outcomes *sum = must_allocate(1, sizeof *sum);
    for (unsigned i = 0; i < hosts->ports->workers->count && hosts->drivers[0]; i++) {
        const struct host *host = hosts->drivers[i]->host;
        outcomes_add(sum, &host->served);
        counter_add(&sum->peak_open, counter_read(&host->open_servers.peak));
    }
    return sum;
}

void hosts_clear(struct hosts *hosts)
{
    hosts->cleared_drops += hosts_own_drops(hosts);
    for (size_t i = 0; i < LENGTH(hosts->drivers) && hosts->drivers[i]; i++)
        open_count_restart_peak(&hosts->drivers[i]->host->open_servers);
    outcomes_free(hosts->cleared_served);
    hosts->cleared_served = count_served(hosts);
}

void hosts_measure_delays(const struct hosts *hosts, struct run_stats *run)
{
    for (unsigned i = 0; i < hosts->ports->workers->count && hosts->drivers[0]; i++) {
        const struct host_driver *driver = hosts->drivers[i];
        run->own_backlog =
            fmax(run->own_backlog, nanos_to_seconds((nanos)counter_read(&driver->backlogged_for)));
        run->own_stall = fmax(run->own_stall,
                              nanos_to_seconds((nanos)counter_read(&driver->worst_timer_lateness)));
    }
}

struct outcome_stats *hosts_served(const struct hosts *hosts)
{
    const struct workers *workers = hosts->ports->workers;
    if (!hosts->served)
        return NULL;
    struct outcomes *sum = count_served(hosts);
    if (hosts->cleared_served)
        outcomes_subtract(sum, hosts->cleared_served);
    struct outcome_stats *stats = outcome_stats_create(
        sum, ARRIVAL_CONNECTION, nanos_to_seconds(workers_now(workers)), false);
    outcomes_free(sum);
    return stats;
}

void hosts_free(struct hosts *hosts)
{
    for (size_t i = 0; i < LENGTH(hosts->drivers) && hosts->drivers[i]; i++)
        host_driver_forget_inboxes(hosts->drivers[i]);
    while (hosts->link_count > WIRE_LINK + 1)
        close_link(hosts->ports, hosts->links[--hosts->link_count]);
    for (size_t i = 0; i < LENGTH(hosts->drivers) && hosts->drivers[i]; i++)
        host_driver_free(hosts->drivers[i]);
    address_set_free(&hosts->kernel_addresses);
    outcomes_free(hosts->cleared_served);
    json_decref(hosts->served);
    json_decref(hosts->served_addresses);
}

/* Freshet's own TCP on all the workers, and the interfaces on which it connects or serves. */
#pragma once

#include "measure/stats.h"
#include "runtime/ports.h"

struct hosted_link {
    struct hosts *hosts;
    uint16_t number;
    char *interface;
    uint32_t mtu;
    bool has_clients, serves;
    struct inbox *inboxes[LIMIT_THREADS];
    struct receiver *responder; /* the run's receiver where that has the port, or else its own */
    uint64_t first_drops;       /* by the port's own counter */
};

/* Zeroed, with `ports` set, it has nothing until a scenario needs it. */
struct hosts {
    struct ports *ports;
    struct host_driver *drivers[LIMIT_THREADS];
    struct hosted_link *links[LIMIT_OUTPUTS + 1]; /* as the hosts' own, so the first is NULL */
    size_t link_count;
    struct address_set kernel_addresses;
    json_t *served, *served_addresses; /* as the scenario has them, or NULL */
    struct outcomes *cleared_served;   /* the counts at the last clear, or NULL */
    uint64_t cleared_drops;
};

/* Gets ready for the scenario's connections and servers, before next hops are looked up. */
bool hosts_prepare(struct hosts *hosts, const struct scenario *scenario, struct error *error);

/* Gives a part of a source that opens connections its dialer. Others need none. */
void hosts_add_dialer(const struct hosts *hosts, struct source *plan, struct route *routes);

/* To be called several times a second. It follows the interfaces. */
void hosts_watch(struct hosts *hosts);

/* Frames that reached its ports, but that Freshet had no room for, and likewise connections. */
uint64_t hosts_own_drops(struct hosts *hosts);

/* Fills in `own_backlog` and `own_stall`, each from the worst worker. */
void hosts_measure_delays(const struct hosts *hosts, struct run_stats *run);

/* NULL where it serves on no port. */
struct outcome_stats *hosts_served(const struct hosts *hosts);

void hosts_clear(struct hosts *hosts);

/* Once the workers have halted, and before they or the ports are freed. */
void hosts_free(struct hosts *hosts);

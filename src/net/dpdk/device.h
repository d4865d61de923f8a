/*
 * The DPDK devices of this process. Each sends and receives, and stays open until the process
 * ends. A thread of their own follows their links and carries ARP and neighbour discovery.
 */
#pragma once

#include <jansson.h>
#include <stdatomic.h>
#include <string.h>

#include "net/dpdk/eal.h"
#include "util/nanos.h"

#define DPDK_PREFIX "dpdk:"

static inline bool is_dpdk_port(const char *interface)
{
    return strncmp(interface, DPDK_PREFIX, strlen(DPDK_PREFIX)) == 0;
}

struct dpdk_device {
    const struct dpdk_module *module;
    struct dpdk_port *port;
    struct dpdk_port_facts facts;
    atomic_bool has_carrier;
    atomic_uint carrier_changes;
    _Atomic nanos carrier_changed_at;
    _Atomic double speed;
};

/* Before the first device is opened. */
void dpdk_configure(struct dpdk_settings settings);

/* Opens the DPDK ports in a list of interfaces together, since DPDK must know its cards at once.
 * It waits for the links of those that are new, since a card has no speed until then. */
bool dpdk_open_all(const json_t *interfaces, struct error *error);

/* Stops the cards. exit() does so too, but _exit() does not. */
void dpdk_close_all(void);

/* NULL where it is not open. */
struct dpdk_device *dpdk_find(const char *interface);

/* Whether two interfaces are one, though only one of them may have its options. */
bool interfaces_are_one(const char *first, const char *second);

/* A socket that hears and sends the device's ARP and neighbour discovery. Negative on an error. */
int dpdk_open_discovery(struct dpdk_device *device);

/* While it is claimed, the caller reads its receive queues, and passes on any such frame. */
void dpdk_claim(struct dpdk_device *device, bool is_claimed);
void dpdk_pass_on(struct dpdk_device *device, struct dpdk_frame frame);

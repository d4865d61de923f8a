/* Loads the DPDK module and starts DPDK, once in a process. */
#pragma once

#include <sched.h>

#include "net/dpdk/module.h"
#include "util/error.h"

#define DPDK_NAME_BYTES 64

struct dpdk_settings {
    const char *arguments; /* for DPDK, or NULL */
    unsigned transmit_queues, receive_queues;
    cpu_set_t workers_cpus; /* which DPDK's own threads keep off */
};

/* What DPDK calls a device: without its options, and a PCI address in full. True for a card. */
bool dpdk_name_of(const char *device, char name[DPDK_NAME_BYTES]);

/* Keeps other Freshets off the card with this address, or says why DPDK cannot have it. */
bool dpdk_take_card(const char *address, struct error *error);

/* It probes no card but those among `devices`, which NULL ends. NULL after an error.
 * DPDK can be tried only once, so `has_tried` says whether it came to that. */
const struct dpdk_module *dpdk_start(const char *const *devices,
                                     const struct dpdk_settings *settings, bool *has_tried,
                                     struct error *error);

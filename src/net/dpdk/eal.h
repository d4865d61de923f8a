/* Loads the DPDK module and starts DPDK, once in a process. */
#pragma once

#include "net/dpdk/module.h"
#include "util/error.h"

#define DPDK_NAME_BYTES 64

/* What DPDK calls a device: without its options, and a PCI address in full. True for a card. */
bool dpdk_name_of(const char *device, char name[DPDK_NAME_BYTES]);

/* Says what keeps DPDK from using the card with this address, if anything does. */
bool dpdk_check_card(const char *address, struct error *error);

/* It probes no card but those among `devices`, which NULL ends. NULL after an error.
 * DPDK can be tried only once, so `has_tried` says whether it came to that. */
const struct dpdk_module *dpdk_start(const char *const *devices, const char *arguments,
                                     bool *has_tried, struct error *error);

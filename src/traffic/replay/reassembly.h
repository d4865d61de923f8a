/* Puts fragments together again, for a socket that can send only whole datagrams. */
#pragma once

#include "net/packet/edit.h"
#include "trace/pcap/link_types.h"

struct reassembly;

struct reassembly *reassembly_create(void);

/*
 * True when the fragment completes a packet, which then replaces it in `frame` and `layers`.
 * `abandoned` grows by the fragments that have been given up.
 */
bool reassembly_add(struct reassembly *reassembly, struct ethernet_frame *frame,
                    struct layers *layers, uint64_t *abandoned);

/* Gives up all that is waiting, and returns how many fragments that was. */
uint64_t reassembly_clear(struct reassembly *reassembly);

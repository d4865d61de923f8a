/*
 * The addresses and ports with which a trial's packets leave a device: the state table of
 * RFC 9693's responder. Only packets that answer these get back through a NAT or a firewall.
 */
#pragma once

#include "measure/receive/receiver.h"
#include "traffic/engine/source.h"

#define MOST_TRANSLATIONS LIMIT_RANGE_VALUES

/* Zeroed, it is empty. */
struct translations {
    atomic_bool is_learning;
    struct translation *items;
    size_t count, capacity;
};

/* How many packets show all that the source sends, up to MOST_TRANSLATIONS. 0 where it sends no
 * plain UDP or TCP. */
uint64_t translations_packets_needed(const struct source *forward);

/* Adds what reaches the second receiving port, while `is_learning` is set. */
struct port_watcher translations_watcher(struct translations *seen);

/* Ends that, and leaves one of each. `receiver` may be NULL. */
void translations_settle(struct translations *seen, struct receiver *receiver);

/* Whether any has an address that the source does not send. */
bool translations_change_addresses(const struct translations *seen, const struct source *forward);

/* Makes the JSON of the reverse source answer them. */
void translations_answer(const struct translations *seen, json_t *reverse);

/* Once that has been read: each of its flows keeps to one, if that leaves none out. */
void translations_pin_flows(struct source *reverse);

void translations_free(struct translations *seen);

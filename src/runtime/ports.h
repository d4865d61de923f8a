/* The runtime's dealings with its interfaces, apart from sending on them. */
#pragma once

#include "measure/receive/receiver.h"
#include "runtime/live_source.h"
#include "scenario/scenario.h"

struct ports {
    const struct run_settings *settings;
    struct workers *workers;
    struct receiver *receiver; /* or NULL */
    json_t *names;             /* of the interfaces that receive, or NULL */
};

/* For a scenario_context. */
bool ports_open_devices(struct scenario *scenario, struct error *error);

/* Starts the receiver, if the scenario receives anything. */
bool ports_open(struct ports *ports, const struct scenario *scenario, struct error *error);
void ports_close(struct ports *ports);

/* Answers ARP and neighbour discovery for the source's addresses, at both of its ends. */
void ports_answer_for(struct ports *ports, const struct source *plan, uint32_t copies);

/* Lets the receiver know the packets of a replay that no worker has yet, and their addresses. */
void ports_expect_replay(struct ports *ports, struct live_source *source);

/* Gets the ports ready for the scenario's sources, before their next hops are looked up. */
bool ports_prepare(struct ports *ports, const struct scenario *scenario, struct error *error);

/* Follows the receiver's interfaces, and the wall clock that the stamps carry. */
void ports_watch(struct ports *ports);

/* Where the meter should not expect the source's packets to come back. */
struct sending_port ports_sent_from(const struct ports *ports, const struct source *plan);
void ports_warn_of_reflection(struct ports *ports);

/* The runtime's dealings with its interfaces, apart from sending on them. */
#pragma once

#include "scenario/scenario.h"

struct live_source;
struct runtime;

/* Starts the receiver, if the scenario receives anything. */
bool ports_open(struct runtime *runtime, const struct scenario *scenario, struct error *error);

/* Answers ARP and neighbour discovery for the source's addresses, at both of its ends. */
void ports_answer_for(struct runtime *runtime, const struct source *plan, uint32_t copies);

/* Lets the receiver know the packets of a replay that no worker has yet, and their addresses. */
void ports_expect_replay(struct runtime *runtime, struct live_source *source);

/* For the daemon, which goes on after its last replay. */
void ports_note_replays(struct runtime *runtime);

/* Gets the ports ready for the scenario's sources, before their next hops are looked up. */
bool ports_prepare(struct runtime *runtime, const struct scenario *scenario, struct error *error);

/* Follows the receiver's interfaces, and the wall clock that the stamps carry. */
void ports_watch(struct runtime *runtime);

/* A daemon cannot end as a run does when the host forwards its traffic, so it stops the sources. */
void ports_stop_leak(struct runtime *runtime);

/* Where the meter should not expect the source's packets to come back. */
struct sending_port ports_sent_from(const struct runtime *runtime, const struct source *plan);
void ports_warn_of_reflection(struct runtime *runtime);

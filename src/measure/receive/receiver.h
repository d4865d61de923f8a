/* Threads that feed one meter from any number of taps, and answer for emulated addresses. */
#pragma once

#include "measure/meter_report.h"
#include "measure/receive/replay_log.h"
#include "measure/receive/tap.h"
#include "net/host/address_set.h"
#include "net/packet/frame.h"

struct receiver;

struct receiver_options {
    nanos interval; /* the first length of the timeline's intervals */
    uint64_t packet_limit;
    enum timestamps timestamps;
    unsigned threads;
    bool is_lasting;                    /* an interface may be missing for a while */
    bool plots_sources;                 /* so the first few get intervals of their own */
    const struct port_watcher *watcher; /* or NULL */
};

struct receiver *receiver_create(const struct receiver_options *options);
void receiver_free(struct receiver *receiver);

/* These come before receiver_start(). */
bool receiver_add_interface(struct receiver *receiver, const char *name, bool measures,
                            struct error *error);
bool receiver_add_socket(struct receiver *receiver, const struct endpoint *endpoint,
                         struct error *error);
bool receiver_start(struct receiver *receiver, struct error *error);

/* False only if a signal ended the wait. */
bool receiver_await_carriers(struct receiver *receiver, struct error *error);

/* On the interface with this name, or with NULL on every one that measures but `except`, which may
 * be NULL. The host forwards nothing to or from them after the next receiver_watch(). */
void receiver_answer_for(struct receiver *receiver, const char *interface,
                         const struct address_span *span, const char *except);

/*
 * The log of replayed packets, which this makes if need be. Their addresses are not known ahead, so
 * after the next receiver_watch() the host forwards nothing from the ports that measure.
 */
struct replay_log *receiver_replays(struct receiver *receiver);
bool receiver_is_replaying(const struct receiver *receiver);

/* The host forwards again once their last packets have had this long to arrive. */
void receiver_end_replays(struct receiver *receiver, nanos linger);

struct replay_counts receiver_count_replay(struct receiver *receiver, size_t position,
                                           uint32_t source_id);
void receiver_list_replayed(struct receiver *receiver, size_t position, struct sent_source *sent);

/* After the next receiver_watch(), the host forwards nothing from this one of its ports. */
void receiver_serve_on(struct receiver *receiver, const char *interface);

/* Gives the frames there that are no test packets to `take`, or with NULL to nobody. False unless
 * it measures that port. */
bool receiver_hand_over(struct receiver *receiver, const char *interface, frame_taker *take,
                        void *context);

void receiver_observe(struct receiver *receiver, const char *interface,
                      struct packet_observer observer);

/* Negative where it does not listen there. */
int receiver_port_number(const struct receiver *receiver, const char *interface);

/* The same, but negative where only one port measures. */
int receiver_port_among_several(const struct receiver *receiver, const char *interface);

/* Sends a learning frame from each port that answers for this traffic's destination. */
void receiver_announce(struct receiver *receiver, const struct frame *traffic);

/* To be called several times a second. It follows the interfaces, and the wall clock. */
void receiver_watch(struct receiver *receiver);

/* The wall clock less the monotonic one, as it takes the stamps of new packets to have it. */
nanos receiver_wall_offset(const struct receiver *receiver);

/* Why it cannot measure as it was asked to, or NULL. */
const struct error *receiver_failure(struct receiver *receiver);

/* Whether the last watch found the host forwarding test traffic, which must then stop. */
bool receiver_is_leaking(struct receiver *receiver, struct error *error);

/* Takes what has already arrived, and measures no more. It goes on answering. */
void receiver_stop(struct receiver *receiver);

/* Measures again, from nothing. */
void receiver_restart(struct receiver *receiver);

/* As meter_clear(), and the ports' counts too. */
void receiver_clear(struct receiver *receiver);

/* The meter is the caller's until it is given back. */
struct meter *receiver_borrow(struct receiver *receiver);
void receiver_give_back(struct receiver *receiver);

/* Test packets so far, without duplicates, and with any that the receiver dropped. */
uint64_t receiver_arrivals(struct receiver *receiver);

/* A long report lets the meter, and other tasks, go on between its slices. */
struct received_stats *receiver_report(struct receiver *receiver, const struct meter_query *query);

/* For how long frames may have been waiting to be counted, up to the time that a stop allows. */
nanos receiver_backlog(const struct receiver *receiver);

/* As meter_own_drops(), once the ports' counters have been read again. */
uint64_t receiver_own_drops(struct receiver *receiver);

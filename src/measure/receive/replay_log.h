/*
 * The latest packets that replays have sent, by their fingerprints. They carry no stamp of this
 * run, so this gives each the number and the time that a stamp would have. Any thread may call it.
 */
#pragma once

#include "measure/meter.h"
#include "net/packet/address.h"
#include "net/packet/packet.h"

struct replay_log;

/* One direction of one replay, on one worker. It belongs to the log. */
struct replay_side;

struct replay_log *replay_log_create(void);
void replay_log_free(struct replay_log *log);

struct replay_origin {
    size_t position; /* of the source; a later one there takes its place */
    uint32_t source_id;
    unsigned flow;  /* 1 for the servers' side; each further lane has the next numbers */
    unsigned flows; /* of each clone, whose numbers follow those of the one before */
    int port;       /* among the receiver's, or negative */
    bool has_next_hop;
    struct sending_port sent_from;
    bool is_spread;
};

struct replay_side *replay_log_open(struct replay_log *log, struct replay_origin origin);

/*
 * Before each attempt to send packets of one side. It keeps their place in their `sequence`, which
 * starts at 0 and stays there for those that are not IP.
 */
void replay_log_add(struct replay_side *side, struct packet *packets, size_t count, nanos sent);

/* Once each has been accepted or refused. */
void replay_log_settle(struct replay_side *side, const struct packet *packets, size_t count);

/*
 * For a clear. No arrival of the side counts after the first of these. After the second, which is
 * for its worker, those that it sends from then on do, numbered from 0.
 */
void replay_log_suspend(struct replay_side *side);
void replay_log_restart(struct replay_side *side);

/* Around a batch of calls to replay_log_recognise(), and inside the meter's lock. */
void replay_log_lock(struct replay_log *log);
void replay_log_unlock(struct replay_log *log);

/*
 * Counts the frame in the meter, if it is one of these packets, or several that were merged. `size`
 * ends with IP; any padding counts as it was sent.
 */
bool replay_log_recognise(struct replay_log *log, const uint8_t *frame, const struct layers *layers,
                          uint32_t size, nanos arrival, struct meter *meter);

/* Whether packets from, or else for, this address have been sent lately, and on which port. */
bool replay_log_has_address(struct replay_log *log, const struct address *address, bool is_source,
                            int *port);

struct replay_counts {
    uint64_t unmeasured; /* sent, though a sound device need not forward them */
    uint64_t ambiguous;  /* arrivals that could be any of several equal packets */
    uint64_t doubled;    /* of those, the ones that may as well be duplicates */
};

/* Of all sides of the source at this position. Zero for one that the log does not know. */
struct replay_counts replay_log_count(struct replay_log *log, size_t position, uint32_t source_id);

/* Fills in `numbered`, `spans` and `copies`, once the source at this position has ended. */
void replay_log_list_flows(struct replay_log *log, size_t position, struct sent_source *sent);

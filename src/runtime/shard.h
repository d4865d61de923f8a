/* This process's part of a run that several share: which copies, and from when. */
#pragma once

#include <event2/event.h>

#include "traffic/engine/stream.h"
#include "util/limits.h"

#define SHARD_CALLED_OFF "stopped before the start, so nothing was sent"

/* The `first` of a share that is empty. */
#define NO_COPY UINT32_MAX

/* Zeroed, it is the whole run, starting at once. */
struct shard {
    bool is_named, has_start;
    uint32_t index, count;
    nanos start_at, started; /* by the wall clock */
};

struct deal {
    uint64_t position; /* of the source, in the order of names */
    unsigned workers;  /* that may have any of it */
    bool is_whole;
};

/* A worker's copies of a source. Which shard has a copy never depends on the workers. */
struct share shard_deal(const struct shard *shard, struct deal deal, unsigned worker);

/* The copies of all its workers together. */
struct share shard_share(const struct shard *shard, struct deal deal);

/* Returns shortly before the start. False if something breaks the loop, as a signal does. */
bool shard_await_start(const struct shard *shard, struct event_base *base, struct error *error);

/* Chooses time 0, by the monotonic clock, at least `lead` ahead. With no lead, it waits for it. */
nanos shard_start(struct shard *shard, nanos lead);

/* Adds `shard`, unless the run is an ordinary one. */
void shard_describe(const struct shard *shard, json_t *report);

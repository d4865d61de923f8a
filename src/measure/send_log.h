/*
 * When a source was sending, and when it dropped its own packets. A lost packet takes its stamp
 * with it, so only this tells an outage from a time when nothing was sent. Workers write it, and
 * the meter reads it. Its times are on the run's clock, and its size is bounded.
 */
#pragma once

#include <stdbool.h>

#include "measure/outages.h"

/* While a source runs, what it has sent for this long may be on its way and not lost. */
#define LONGEST_FLIGHT (500 * MILLISECOND)

struct send_log;

/* Past `most_bursts`, it keeps less detail of the oldest. */
struct send_log *send_log_create(size_t most_bursts);

/* It is freed when the last holder has released it. NULL may be released. */
struct send_log *send_log_hold(struct send_log *log);
void send_log_release(struct send_log *log);

/* Packets that were handed over together. Their stamps are from `began` to `ended`. */
struct send_batch {
    nanos zero_date; /* of the run's time 0 */
    nanos began, ended;
    uint64_t sent, dropped;
    nanos first_due, last_due;
    uint64_t due_gaps; /* one less than the different times at which they were due */
};

void send_log_add(struct send_log *log, const struct send_batch *batch);

/* No outage lasts through a pause. */
void send_log_pause(struct send_log *log);

/* It will send no more, and ran until then. */
void send_log_end(struct send_log *log, nanos time);

struct send_extent {
    nanos zero_date;
    nanos first, last;
    nanos planned; /* the time that its arrivals take by the schedule; 0 with only one */
};

/* False while nothing has been sent. */
bool send_log_extent(struct send_log *log, struct send_extent *extent);

/* At least as many as it has sent since a time up to LONGEST_FLIGHT ago. `total` is the caller's
 * count of all, which may be ahead of the log's. */
uint64_t send_log_sent_since(struct send_log *log, nanos time, uint64_t total);

/* The time between two packets that arrived, in which `lost` others did not. */
struct loss_window {
    nanos from, to;
    int64_t lost;
};

/* At least as many as it dropped itself in that time. */
int64_t send_log_drops(struct send_log *log, struct loss_window window);

#define MOST_STRETCHES 8

struct stretches {
    struct outage items[MOST_STRETCHES];
    size_t count;
    bool is_rough; /* they may include idle time that the log has forgotten */
};

/* The stretches of sending in the window, each to one gap after its last packet. */
struct stretches send_log_stretches(struct send_log *log, struct loss_window window);

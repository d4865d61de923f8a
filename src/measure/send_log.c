#include "measure/send_log.h"

#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "measure/recent.h"
#include "util/memory.h"

/* A gap ends a burst if it is this long, and this many times the usual one. */
#define LEAST_IDLE MILLISECOND
#define IDLE_GAPS 4

/* Loss on both sides of idle time is one outage, unless the idle time is this many times longer. */
#define IDLE_DOMINANCE 10

/* The date of time 0 is measured again now and then, which moves the stamps a little. */
#define SLACK (2 * MICROSECOND)

struct burst {
    nanos first, first_ended, last, last_ended;
    uint64_t batches, packets;
    bool follows_pause, is_merged;
};

struct bursts {
    struct burst *items;
    size_t count, capacity;
};

struct send_log {
    pthread_mutex_t lock;
    atomic_uint holders;
    size_t most_bursts;
    nanos zero_date;
    bool was_paused;
    struct bursts sent, dropped;
    nanos first_due, last_due;
    nanos ended; /* 0 while it runs */
    uint64_t total, due_gaps;
    struct recent recent;
};

struct send_log *send_log_create(size_t most_bursts)
{
    struct send_log *log = must_allocate(1, sizeof *log);
    pthread_mutex_init(&log->lock, NULL);
    atomic_init(&log->holders, 1);
    log->most_bursts = most_bursts;
    return log;
}

struct send_log *send_log_hold(struct send_log *log)
{
    atomic_fetch_add(&log->holders, 1);
    return log;
}

void send_log_release(struct send_log *log)
{
    if (!log || atomic_fetch_sub(&log->holders, 1) > 1)
        return;
    pthread_mutex_destroy(&log->lock);
    free(log->sent.items);
    free(log->dropped.items);
    free(log);
}

static nanos mean_gap(const struct burst *burst)
{
    return burst->batches > 1 ? (burst->last - burst->first) / (nanos)(burst->batches - 1) : 0;
}

static void extend(struct burst *burst, const struct burst *later)
{
    burst->last = nanos_max(burst->last, later->last);
    burst->last_ended = nanos_max(burst->last_ended, later->last_ended);
    burst->batches += later->batches;
    burst->packets += later->packets;
}

static void merge_older_half(struct bursts *bursts)
{
    size_t pairs = bursts->count / 4;
    for (size_t i = 0; i < pairs; i++) {
        struct burst both = bursts->items[2 * i];
        extend(&both, &bursts->items[2 * i + 1]);
        both.is_merged = true;
        bursts->items[i] = both;
    }
    memmove(bursts->items + pairs, bursts->items + 2 * pairs,
            (bursts->count - 2 * pairs) * sizeof *bursts->items);
    bursts->count -= pairs;
}

static void append(struct bursts *bursts, const struct burst *batch, nanos idle, size_t most)
{
    /* Several workers can send one source, so a batch may be a little out of order. */
    if (bursts->count > 0 && batch->first - bursts->items[bursts->count - 1].last_ended <= idle) {
        extend(&bursts->items[bursts->count - 1], batch);
        return;
    }
    if (bursts->count >= most)
        merge_older_half(bursts);
    bursts->items =
        must_reserve(bursts->items, &bursts->capacity, bursts->count + 1, sizeof *bursts->items);
    bursts->items[bursts->count++] = *batch;
}

/* A burst of one batch has no gap of its own, so the one before it stands in. */
static nanos usual_gap(const struct bursts *bursts)
{
    if (bursts->count == 0)
        return 0;
    const struct burst *last = &bursts->items[bursts->count - 1];
    return last->batches > 1 || bursts->count == 1 || last->follows_pause
               ? mean_gap(last)
               : last->first - last[-1].last;
}

static void count_sent(struct send_log *log, const struct send_batch *batch)
{
    recent_add(&log->recent, batch->ended, (uint32_t)batch->sent);
    if (log->total == 0) {
        log->zero_date = batch->zero_date;
        log->first_due = batch->first_due;
    }
    log->due_gaps += batch->due_gaps + (log->total > 0 && batch->first_due != log->last_due);
    log->last_due = nanos_max(log->last_due, batch->last_due);
    log->total += batch->sent;
}

void send_log_add(struct send_log *log, const struct send_batch *batch)
{
    struct burst burst = {batch->began, batch->ended, batch->began, batch->ended, .batches = 1};
    pthread_mutex_lock(&log->lock);
    if (batch->dropped > 0) {
        burst.packets = batch->dropped;
        append(&log->dropped, &burst, LEAST_IDLE, log->most_bursts);
    }
    if (batch->sent > 0) {
        count_sent(log, batch);
        burst.packets = batch->sent;
        burst.follows_pause = log->was_paused;
        append(&log->sent, &burst,
               log->was_paused ? 0 : nanos_max(LEAST_IDLE, IDLE_GAPS * usual_gap(&log->sent)),
               log->most_bursts);
        log->was_paused = false;
    }
    pthread_mutex_unlock(&log->lock);
}

void send_log_pause(struct send_log *log)
{
    pthread_mutex_lock(&log->lock);
    log->was_paused = true;
    pthread_mutex_unlock(&log->lock);
}

void send_log_end(struct send_log *log, nanos time)
{
    pthread_mutex_lock(&log->lock);
    log->ended = time;
    pthread_mutex_unlock(&log->lock);
}

bool send_log_extent(struct send_log *log, struct send_extent *extent)
{
    pthread_mutex_lock(&log->lock);
    size_t count = log->sent.count;
    nanos span = log->last_due - log->first_due;
    if (count > 0)
        *extent = (struct send_extent){log->zero_date, log->sent.items[0].first,
                                       log->sent.items[count - 1].last_ended,
                                       log->due_gaps ? span + span / (nanos)log->due_gaps : 0};
    pthread_mutex_unlock(&log->lock);
    return count > 0;
}

uint64_t send_log_sent_since(struct send_log *log, nanos time, uint64_t total)
{
    pthread_mutex_lock(&log->lock);
    uint64_t sent =
        recent_since(&log->recent, time) + (total > log->total ? total - log->total : 0);
    pthread_mutex_unlock(&log->lock);
    return sent;
}

/* The first that had not ended before `time`. */
static size_t find_from(const struct bursts *bursts, nanos time)
{
    size_t low = 0;
    for (size_t high = bursts->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (bursts->items[middle].last_ended < time)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

int64_t send_log_drops(struct send_log *log, struct loss_window window)
{
    double drops = 0;
    pthread_mutex_lock(&log->lock);
    for (size_t i = find_from(&log->dropped, window.from - SLACK);
         i < log->dropped.count && log->dropped.items[i].first <= window.to + SLACK; i++) {
        const struct burst *burst = &log->dropped.items[i];
        nanos overlap = nanos_min(burst->last, window.to) - nanos_max(burst->first, window.from);
        double share = (double)(nanos_max(overlap, 0) + 2 * mean_gap(burst) + 1) /
                       (double)(burst->last - burst->first + 1);
        drops += ceil((double)burst->packets * fmin(share, 1));
    }
    pthread_mutex_unlock(&log->lock);
    return (int64_t)drops;
}

static struct outage part_within(const struct burst *burst, struct loss_window window)
{
    bool began_before = burst->first <= window.from + SLACK;
    bool goes_on = burst->last_ended + SLACK >= window.to;
    nanos length = window.to - window.from;
    nanos gap = mean_gap(burst);
    if (began_before && goes_on)
        gap = length / (window.lost + 1);
    else if (length / window.lost < gap / 2) /* the rate has risen, or they went in batches */
        gap = length / window.lost;
    nanos end = goes_on ? window.to : nanos_min(burst->last + gap, window.to + gap);
    nanos start = began_before ? nanos_min(window.from + gap, burst->last) : burst->first;
    return (struct outage){start, nanos_max(end - start, 0), .packets = window.lost};
}

static void add_stretch(struct stretches *stretches, struct outage part, bool follows_pause,
                        bool is_whole)
{
    struct outage *last = &stretches->items[stretches->count ? stretches->count - 1 : 0];
    nanos idle = part.start - (last->start + last->duration);
    bool is_apart =
        follows_pause || (!is_whole && idle / IDLE_DOMINANCE > last->duration + part.duration);
    if (stretches->count == 0 || (is_apart && stretches->count < MOST_STRETCHES))
        stretches->items[stretches->count++] = part;
    else
        last->duration = nanos_max(part.start + part.duration - last->start, last->duration);
}

/* Nothing shows that an outage which took a whole burst ended before the next one began. */
static nanos end_of_idle_time(const struct send_log *log, size_t index, nanos limit)
{
    const struct burst *next = &log->sent.items[index + 1];
    if (index + 1 == log->sent.count)
        return log->was_paused ? 0 : log->ended;
    return next->follows_pause ? 0 : nanos_min(next->first, limit);
}

struct stretches send_log_stretches(struct send_log *log, struct loss_window window)
{
    struct stretches stretches = {0};
    pthread_mutex_lock(&log->lock);
    for (size_t i = find_from(&log->sent, window.from);
         i < log->sent.count && log->sent.items[i].first_ended + SLACK < window.to; i++) {
        const struct burst *burst = &log->sent.items[i];
        if (burst->last <= window.from + SLACK)
            continue;
        struct outage part = part_within(burst, window);
        bool is_whole = burst->first > window.from + SLACK && burst->last_ended + SLACK < window.to;
        if (is_whole)
            part.duration =
                nanos_max(part.duration, end_of_idle_time(log, i, window.to) - part.start);
        add_stretch(&stretches, part, burst->follows_pause, is_whole);
        stretches.is_rough |= burst->is_merged;
    }
    pthread_mutex_unlock(&log->lock);
    return stretches;
}

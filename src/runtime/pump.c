#include "runtime/pump.h"

/* On the wire, a longer batch would only make its last packets' stamps stale. */
#define WIRE_BATCH 64

/* At top speed, this many connections are at work, besides those that think or hold. */
#define TOP_SPEED_CONNECTIONS 128
#define VIRTUAL_STEPS 1024

#define BEHIND MILLISECOND
#define STALL (10 * MILLISECOND)
#define SKIPPING_TRIAL (2 * MILLISECOND)

void pump_init(struct pump *pump, struct timebase *time, enum pace pace,
               const struct run_settings *settings)
{
    engine_init(&pump->engine, settings->packets);
    pump->sender.time = time;
    pump->sender.pace = pace;
    pump->sender.max_lag = settings->max_lag;
}

void pump_free(struct pump *pump)
{
    engine_free(&pump->engine);
    sender_free(&pump->sender);
}

static nanos read_clock(const struct pump *pump)
{
    return pump->sender.time->now(pump->sender.time);
}

static void note_delay(struct pump *pump, enum delay cause, nanos span)
{
    counter_add(&pump->delays[span > STALL && cause != DELAY_QUEUE ? DELAY_STALL : cause],
                (uint64_t)nanos_max(span, 0));
}

/* Skipping still draws each packet. Where even that does not gain on the clock, leap. */
static void catch_up(struct pump *pump, nanos now, nanos fence)
{
    nanos lag = now - engine_next(&pump->engine);
    nanos spent = now - pump->skipping_since;
    if (lag <= pump->sender.max_lag) {
        pump->is_skipping = false;
        return;
    }
    if (pump->is_skipping && spent < SKIPPING_TRIAL)
        return;
    if (pump->is_skipping && pump->lag_when_skipping_began - lag < spent / 2) {
        engine_leap(&pump->engine,
                    nanos_min(now - pump->sender.max_lag / 2 + pump->leap_cost, fence));
        atomic_store_explicit(&pump->has_estimated, pump->engine.has_estimated,
                              memory_order_relaxed);
        pump->leap_cost = nanos_min(read_clock(pump) - now, pump->sender.max_lag);
    }
    pump->is_skipping = true;
    pump->skipping_since = now;
    pump->lag_when_skipping_began = lag;
}

static nanos lateness_of(const struct packet *packet, nanos handed_over)
{
    return nanos_max(handed_over - packet->time, 0);
}

static void record_lateness(struct pump *pump, size_t count, nanos handed_over)
{
    if (count == 0)
        return;
    /* A batch is in time order, so the first packet is the latest, and in a backlog one bin has
     * them all. */
    const struct packet *batch = pump->batch;
    nanos most = lateness_of(&batch[0], handed_over);
    uint64_t first_bin = histogram_bin((uint64_t)most);
    histogram_record(&pump->lateness, most);
    if (histogram_bin((uint64_t)lateness_of(&batch[count - 1], handed_over)) == first_bin)
        counter_add(&pump->lateness.bins[first_bin], count - 1);
    else
        for (size_t i = 1; i < count; i++)
            counter_add(
                &pump->lateness.bins[histogram_bin((uint64_t)lateness_of(&batch[i], handed_over))],
                1);

    for (size_t i = 0; i < count;) {
        const struct route *route = batch[i].route;
        nanos sum = 0;
        for (; i < count && batch[i].route == route; i++)
            sum += lateness_of(&batch[i], handed_over);
        tally_add_lateness(route->tally, (double)sum);
    }
}

static uint64_t take_growth(uint64_t *logged, uint64_t total)
{
    uint64_t growth = total > *logged ? total - *logged : 0;
    *logged += growth;
    return growth;
}

/* The tally is read, and not the batch, because it alone knows of every output's refusals. What a
 * dead link refused counts as sent, since that is an outage too. */
static void log_source(struct logged_tally *own, struct send_batch batch)
{
    struct totals totals = {0};
    totals_add_tally(&totals, &own->tally);
    uint64_t link_down = totals.link_down < totals.dropped ? totals.link_down : totals.dropped;
    batch.sent = take_growth(&own->logged_sent, totals.packets + totals.impaired + link_down);
    batch.dropped = take_growth(&own->logged_dropped, totals.dropped - link_down);
    if (batch.sent + batch.dropped > 0)
        send_log_add(own->log, &batch);
}

static void advance_host(struct pump *pump, nanos until)
{
    struct host *host = pump->host->host;
    while (host_next(host) < until && !pump->sender.is_halting)
        host_advance(host, until, VIRTUAL_STEPS);
    host->now = nanos_max(host->now, until);
}

/* In virtual time, the connections' frames are merged into the packets by their times. */
static void send_or_connect(struct pump *pump, size_t count, nanos now)
{
    struct host *host = pump->host->host;
    bool is_virtual = pump->sender.pace == PACE_VIRTUAL;
    host->now = is_virtual ? host->now : nanos_max(host->now, now);
    for (size_t first = 0, end; first < count; first = end) {
        struct packet *packets = pump->batch;
        if (is_virtual)
            advance_host(pump, packets[first].time);
        end = first + 1;
        if (packets[first].route->dialer) {
            dialer_open(host, packets[first].route->dialer, &packets[first]);
            continue;
        }
        while (end < count && !packets[end].route->dialer &&
               (!is_virtual || packets[end].time <= host_next(host)))
            end++;
        host_flush(host);
        sender_send(&pump->sender, packets + first, end - first, now);
    }
    host_flush(host);
}

static void send_batch(struct pump *pump, size_t count, nanos now)
{
    if (count == 0)
        return;
    if (UNLIKELY(pump->host != NULL))
        send_or_connect(pump, count, now);
    else
        sender_send(&pump->sender, pump->batch, count, now);
    if (!atomic_load_explicit(&pump->keeps_logs, memory_order_relaxed))
        return;
    struct send_batch batch = {pump->sender.time->zero_date, now, .ended = read_clock(pump)};
    for (size_t first = 0, end; first < count; first = end) {
        const struct route *route = pump->batch[first].route;
        batch.due_gaps = 0;
        for (end = first + 1; end < count && pump->batch[end].route == route; end++)
            batch.due_gaps += pump->batch[end].time != pump->batch[end - 1].time;
        struct logged_tally *own = (struct logged_tally *)route->tally;
        batch.first_due = pump->batch[first].time;
        batch.last_due = pump->batch[end - 1].time;
        if (own->log)
            log_source(own, batch);
    }
}

static void step_by_clock(struct pump *pump, nanos now, nanos fence)
{
    struct sender *sender = &pump->sender;
    nanos next = engine_next(&pump->engine);
    bool behind = next < now - nanos_min(BEHIND, sender->max_lag);
    struct demand demand = {now, now - sender->max_lag, nanos_min(fence, now + PUMP_LOOKAHEAD)};
    size_t count = engine_take(&pump->engine, &demand, pump->batch, WIRE_BATCH);
    nanos drawn = behind ? read_clock(pump) : now;
    nanos waited = sender->waited;
    send_batch(pump, count, drawn);
    waited = sender->waited - waited;
    record_lateness(pump, count, drawn + waited);
    if (!behind) {
        pump->is_skipping = false;
        return;
    }
    nanos sent = read_clock(pump);
    note_delay(pump, DELAY_STALL, now - nanos_max(next, pump->stepped_until));
    note_delay(pump, DELAY_DRAWING, drawn - now);
    note_delay(pump, DELAY_QUEUE, waited);
    note_delay(pump, DELAY_SENDING, sent - drawn - waited);
    pump->stepped_until = sent;
    if (count > 0)
        pump->is_skipping = false;
    else
        catch_up(pump, sent, fence);
}

static size_t room_for_connections(const struct pump *pump)
{
    const struct host *host = pump->host ? pump->host->host : NULL;
    uint64_t at_work = host ? host_clients_at_work(host) : 0;
    return at_work < TOP_SPEED_CONNECTIONS ? TOP_SPEED_CONNECTIONS - at_work : 0;
}

bool pump_is_held_back(const struct pump *pump)
{
    return pump->sender.pace == PACE_TOP && room_for_connections(pump) == 0;
}

void pump_serve(struct pump *pump, nanos now)
{
    if (pump->sender.pace != PACE_VIRTUAL) {
        host_driver_step(pump->host, now);
        return;
    }
    host_advance(pump->host->host, NEVER, VIRTUAL_STEPS);
    host_flush(pump->host->host);
}

void pump_stop(struct pump *pump, struct stream *stream)
{
    engine_stop(&pump->engine, stream);
    if (stream->route->dialer)
        stream->route->dialer->is_stopping = pump->host->has_stopping_dialers = true;
}

static void wake_sleepers(struct pump *pump)
{
    struct wakeups *wakeups = &pump->sender.wakeups;
    const struct sleepers *sleepers = wakeups_take(wakeups);
    for (const struct sleeper *each = sleepers->each; each < sleepers->each + sleepers->count;
         each++)
        engine_wake(&pump->engine, each,
                    pump->sender.pace == PACE_REAL ? each->answered_at - wakeups->zero
                                                   : engine_earliest_change(&pump->engine));
}

void pump_step(struct pump *pump, nanos now, nanos fence)
{
    if (UNLIKELY(wakeups_are_posted(&pump->sender.wakeups)))
        wake_sleepers(pump);
    if (UNLIKELY(pump->host != NULL) && pump->sender.pace != PACE_VIRTUAL) {
        if (!host_driver_step(pump->host, now) || pump_is_held_back(pump))
            return;
        now = read_clock(pump);
    }
    if (pump->sender.pace == PACE_REAL) {
        step_by_clock(pump, now, fence);
        return;
    }
    size_t capacity =
        pump->sender.pace == PACE_TOP ? sender_room(&pump->sender, WIRE_BATCH) : SEND_BATCH;
    pump->is_held = capacity == 0;
    if (pump->sender.pace == PACE_TOP && room_for_connections(pump) < capacity)
        capacity = room_for_connections(pump);
    size_t count =
        engine_take(&pump->engine, &(struct demand){NEVER, 0, fence}, pump->batch, capacity);
    send_batch(pump, count, now);
}

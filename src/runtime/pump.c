#include "runtime/pump.h"

/* On the wire, a longer batch would only make its last packets' stamps stale. */
#define WIRE_BATCH 64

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

static void record_lateness(struct pump *pump, size_t count, nanos handed_over)
{
    for (size_t i = 0; i < count;) {
        const struct route *route = pump->batch[i].route;
        nanos sum = 0;
        for (; i < count && pump->batch[i].route == route; i++) {
            nanos lateness = nanos_max(handed_over - pump->batch[i].time, 0);
            histogram_record(&pump->lateness, lateness);
            sum += lateness;
        }
        tally_add_lateness(route->tally, (double)sum);
    }
}

/* The tally is read, and not the batch, because it alone knows of every output's refusals. */
static void log_source(struct logged_tally *own, struct send_batch batch)
{
    struct totals totals = {0};
    totals_add_tally(&totals, &own->tally);
    uint64_t sent = counter_read(&own->tally.packets) + totals.impaired;
    batch.sent = sent - own->logged_sent;
    batch.dropped = totals.dropped > own->logged_dropped ? totals.dropped - own->logged_dropped : 0;
    own->logged_sent = sent;
    own->logged_dropped += batch.dropped;
    if (batch.sent + batch.dropped > 0)
        send_log_add(own->log, &batch);
}

static void send_batch(struct pump *pump, size_t count, nanos now)
{
    if (count == 0)
        return;
    sender_send(&pump->sender, pump->batch, count, now);
    if (!atomic_load_explicit(&pump->keeps_logs, memory_order_relaxed))
        return;
    struct send_batch batch = {pump->sender.time->zero_date, now, .ended = read_clock(pump)};
    const struct route *last = NULL;
    for (size_t i = 0; i < count; last = pump->batch[i++].route) {
        struct logged_tally *own = (struct logged_tally *)pump->batch[i].route->tally;
        if (pump->batch[i].route != last && own->log)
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

void pump_step(struct pump *pump, nanos now, nanos fence)
{
    if (pump->sender.pace == PACE_REAL) {
        step_by_clock(pump, now, fence);
        return;
    }
    size_t capacity = pump->sender.pace == PACE_TOP ? WIRE_BATCH : SEND_BATCH;
    size_t count =
        engine_take(&pump->engine, &(struct demand){NEVER, 0, fence}, pump->batch, capacity);
    send_batch(pump, count, now);
}

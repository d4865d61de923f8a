#include "runtime/sender.h"

#include "measure/receive/replay_log.h"
#include "runtime/fragmenter.h"

#define RETRY_AFTER (10 * MICROSECOND)

/* Waiting for one port holds up the worker's others. */
#define SHARED_TIMEOUT MILLISECOND
#define HALTING_TIMEOUT SECOND /* so that a long --max-lag does not hold off a signal */
#define TOP_SPEED_TIMEOUT (500 * MILLISECOND)

void sender_free(struct sender *sender)
{
    fragmenter_free(sender->fragmenter);
    wakeups_free(&sender->wakeups);
}

void sender_expect(struct sender *sender, const struct route *route)
{
    sender->logs_replays |= route->replay != NULL;
    if (route->frame.fragment_mtu && !sender->fragmenter)
        sender->fragmenter = fragmenter_create();
}

void sender_add_port(struct sender *sender, struct port *port)
{
    sender->ports[sender->port_count++] = port;
    port->wakeups = &sender->wakeups;
}

void sender_remove_port(struct sender *sender, const struct port *port)
{
    for (size_t i = 0; i < sender->port_count; i++)
        if (sender->ports[i] == port)
            sender->ports[i] = sender->ports[--sender->port_count];
}

size_t sender_room(const struct sender *sender, size_t most)
{
    for (size_t i = 0; i < sender->port_count; i++) {
        struct port *port = sender->ports[i];
        const struct output_kind *kind = port->output->spec->kind;
        size_t room = kind->room ? kind->room(port) : most;
        most = room < most ? room : most;
    }
    return most;
}

nanos sender_flush(struct sender *sender, nanos now, bool everything)
{
    nanos next = NEVER;
    for (size_t i = 0; i < sender->port_count; i++)
        if (sender->ports[i]->ops->flush)
            next = nanos_min(next, sender->ports[i]->ops->flush(sender->ports[i], now, everything));
    return next;
}

/* Before they leave, or the receiver could see one first. */
static void log_replayed(struct packet *packets, size_t count, nanos sent)
{
    for (size_t first = 0, end; first < count; first = end) {
        const struct route *route = packets[first].route;
        for (end = first + 1; end < count && packets[end].route == route;)
            end++;
        if (route->replay)
            replay_log_add(route->replay, packets + first, end - first, sent);
    }
}

static void count_results(struct port *port, const struct packet *packets, size_t count)
{
    uint64_t bytes = 0;
    uint64_t dropped = 0;
    for (size_t i = 0; i < count;) {
        /* By runs of one source, since an addition in memory must wait for the one before. */
        const struct route *route = packets[i].route;
        uint8_t refusal = packets[i].refusal;
        uint64_t run = 0;
        uint64_t run_bytes = 0;
        for (; i < count && packets[i].route == route && packets[i].refusal == refusal; i++, run++)
            run_bytes += packets[i].size;
        if (UNLIKELY(route->replay != NULL))
            replay_log_settle(route->replay, packets + i - run, run);
        if (UNLIKELY(refusal)) {
            dropped += run;
            atomic_fetch_add_explicit(&port->refused[refusal], run, memory_order_relaxed);
            if (route->tally) {
                counter_add(&route->tally->dropped, run);
                tally_note_refusal(route->tally, refusal, run);
            }
            continue;
        }
        bytes += run_bytes;
        if (route->tally) {
            counter_add(&route->tally->packets, run);
            counter_add(&route->tally->bytes, run_bytes);
        }
    }
    counter_add(&port->tally.packets, count - dropped);
    counter_add(&port->tally.bytes, bytes);
    counter_add(&port->tally.dropped, dropped);
}

/* When to give a packet up. It is before the packet would count as skipped, which would blame the
 * generator. */
static nanos deadline_of(const struct sender *sender, const struct port *port,
                         const struct packet *packet, nanos blocked_since)
{
    if (sender->pace != PACE_REAL)
        return port->congested ? 0 : blocked_since + TOP_SPEED_TIMEOUT;
    nanos timeout = sender->max_lag / 2;
    return packet->time + (sender->port_count > 1 ? nanos_min(timeout, SHARED_TIMEOUT) : timeout);
}

/* As the port's `send`, but it refuses the packets whose next hop is unknown. */
static size_t offer(struct port *port, struct packet *packets, size_t count, nanos sent)
{
    if (LIKELY(!port->has_unresolved))
        return port->ops->send(port, packets, count, sent);
    for (size_t done = 0;; packets[done++].refusal = REFUSAL_UNREACHABLE) {
        size_t end = done;
        while (end < count && !packets[end].route->is_unresolved)
            end++;
        done += end > done ? port->ops->send(port, packets + done, end - done, sent) : 0;
        if (done < end || done == count)
            return done;
    }
}

static void send_frames(struct sender *sender, struct port *port, struct packet *packets,
                        size_t count, nanos now)
{
    size_t done = 0;
    for (nanos blocked_since = now; done < count;) {
        if (UNLIKELY(sender->logs_replays))
            log_replayed(packets + done, count - done, sender->time->zero_date + now);
        size_t taken = output_has_failed(port->output) ? 0
                                                       : offer(port, packets + done, count - done,
                                                               sender->time->zero_date + now);
        done += taken;
        if (taken > 0) {
            port->congested = false;
            blocked_since = now;
        }
        if (done == count)
            break;
        enum refusal block_reason = output_is_absent(port->output) ? REFUSAL_NO_CARRIER
                                    : output_has_failed(port->output)
                                        ? REFUSAL_OUTPUT_FAILED
                                        : port->ops->block_reason(port);
        bool may_clear = block_reason == REFUSAL_QUEUE_FULL || block_reason == REFUSAL_SLOW_DISK;
        if (block_reason == REFUSAL_QUEUE_FULL && sender->is_halting &&
            now - blocked_since > HALTING_TIMEOUT)
            may_clear = false;
        for (; done < count &&
               (!may_clear || now >= deadline_of(sender, port, &packets[done], blocked_since));
             done++) {
            packets[done].refusal = (uint8_t)block_reason;
            port->congested = true;
        }
        if (done < count) {
            nanos before = now;
            sender->time->rest(sender->time, RETRY_AFTER);
            now = sender->time->now(sender->time);
            sender->waited += now - before;
        }
    }
    sender->saw_failure |= output_has_failed(port->output);
    count_results(port, packets, count);
}

struct passage {
    struct sender *sender;
    struct port *port;
    nanos now;
};

static void send_some(void *context, struct packet *packets, size_t count)
{
    struct passage *passage = context;
    nanos waited = passage->sender->waited;
    send_frames(passage->sender, passage->port, packets, count, passage->now);
    passage->now += passage->sender->waited - waited;
}

static void send_in_fragments(struct passage *passage, struct packet *packet)
{
    const struct output *output = passage->port->output;
    struct sender *sender = passage->sender;
    nanos sent = output->spec->kind->is_network ? sender->time->zero_date + passage->now
                                                : output->zero_date + packet->time;
    if (fragmenter_send(sender->fragmenter, packet, sent, send_some, passage))
        return;
    packet->refusal = REFUSAL_TOO_BIG;
    count_results(passage->port, packet, 1);
}

static void send_through(struct sender *sender, struct port *port, struct packet *packets,
                         size_t count, nanos now)
{
    if (LIKELY(!sender->fragmenter)) {
        send_frames(sender, port, packets, count, now);
        return;
    }
    struct passage passage = {sender, port, now};
    for (size_t first = 0, end; first < count; first = end + 1) {
        for (end = first; end < count && !packet_needs_fragments(&packets[end]);)
            end++;
        if (end > first)
            send_some(&passage, packets + first, end - first);
        if (end < count)
            send_in_fragments(&passage, &packets[end]);
    }
}

static size_t gather(struct sender *sender, const struct port *port, const struct packet *packets,
                     size_t count)
{
    size_t gathered = 0;
    for (size_t i = 0; i < count; i++) {
        const struct route *route = packets[i].route;
        while (route && route->port != port)
            route = route->also;
        sender->gathered[gathered] = packets[i];
        sender->gathered[gathered].route = route;
        gathered += route != NULL;
    }
    return gathered;
}

static void send_by_port(struct sender *sender, const struct packet *packets, size_t count,
                         nanos now)
{
    struct port *used[LIMIT_OUTPUTS];
    size_t used_count = 0;
    for (size_t i = 0; i < count; i++) {
        for (const struct route *route = packets[i].route; route; route = route->also) {
            if (!route->port->listed)
                used[used_count++] = route->port;
            route->port->listed = true;
        }
    }
    for (size_t i = 0; i < used_count; i++) {
        used[i]->listed = false;
        send_through(sender, used[i], sender->gathered, gather(sender, used[i], packets, count),
                     i ? sender->time->now(sender->time) : now);
    }
}

/* How many packets at the front may be regrouped by port: none may pass one from the other side. */
static size_t count_unordered(const struct packet *packets, size_t count)
{
    const struct route *ordered = NULL;
    for (size_t i = 0; i < count; i++) {
        if (!packets[i].route->keeps_order)
            continue;
        if (ordered && ordered != packets[i].route)
            return i;
        ordered = packets[i].route;
    }
    return count;
}

void sender_send(struct sender *sender, struct packet *packets, size_t count, nanos now)
{
    if (sender->port_count == 1) {
        send_through(sender, sender->ports[0], packets, count, now);
        return;
    }
    for (size_t done = 0, run; done < count; done += run) {
        run = count_unordered(packets + done, count - done);
        send_by_port(sender, packets + done, run, done ? sender->time->now(sender->time) : now);
    }
}

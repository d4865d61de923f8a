#include "study/fit/flows/timing.h"

#include <math.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>

/* A shorter silence is the network's doing, and so is one under two round trips. */
#define LEAST_PAUSE 0.1
#define USUAL_RTT 0.001
#define LONGEST_RTT 1.0
#define OUTER_SHARE 0.1 /* of the bytes at each end, which do not count towards the busy span */
#define BARE_FRAMES 5   /* of a handshake and a close */
#define ENOUGH_PACKETS 0.95
#define EXCHANGES_STEP 1.05
#define SMALL_FLOW 10000
#define BURST_SPEED 8 /* over the flow's mean rate, at least */

/* A conversation so far. A burst is payload between two pauses, and a message is one way of it. */
struct progress {
    double asked_at, rtt;
    double bytes, last_at, busy_from, busy_until;
    double burst, burst_squares, payload_squares, largest;
    double paced_bytes, paced_time;
    uint8_t last_way;
    bool has_asked;
};

static void time_round_trip(struct progress *seen, uint8_t way, const struct packet_detail *detail,
                            double time)
{
    if (way == FROM_CLIENT && !seen->rtt && ((detail->tcp_flags & TH_SYN) || detail->payload > 0)) {
        seen->asked_at = time;
        seen->has_asked = true;
    } else if (way == FROM_SERVER && seen->has_asked && !seen->rtt) {
        seen->rtt = fmin(time - seen->asked_at, LONGEST_RTT);
    }
}

static void add_payload(struct flow_timing *timing, struct progress *seen, uint8_t way,
                        double payload, double time)
{
    double total = conversation_bytes(timing->flow), gap = time - seen->last_at;
    bool follows_pause = seen->bytes == 0 || gap > fmax(LEAST_PAUSE, 2 * seen->rtt);
    bool awaited_reply = seen->bytes > 0 && way == FROM_SERVER && seen->last_way == FROM_CLIENT;
    if (follows_pause) {
        seen->burst_squares += seen->burst * seen->burst;
        seen->burst = 0;
    } else if (way == seen->last_way) {
        seen->paced_bytes += payload;
        seen->paced_time += gap;
    }
    timing->exchanges +=
        follows_pause ? !awaited_reply : way == FROM_CLIENT && seen->last_way == FROM_SERVER;
    if (seen->bytes <= OUTER_SHARE * total)
        seen->busy_from = time;
    if (seen->bytes < (1 - OUTER_SHARE) * total)
        seen->busy_until = time;
    seen->bytes += payload;
    seen->burst += payload;
    seen->payload_squares += payload * payload;
    seen->largest = fmax(seen->largest, payload);
    seen->last_at = time;
    seen->last_way = way;
}

/* Freshet's TCP acknowledges every other segment. */
static double frames_of(const struct flow_timing *timing)
{
    bool is_tcp = timing->flow->key.protocol == IPPROTO_TCP;
    double frames = is_tcp ? BARE_FRAMES : 0;
    for (enum way way = FROM_CLIENT; way < WAYS; way++) {
        double segments =
            fmax(ceil(timing->flow->payload[way] / timing->exchanges / timing->segment),
                 way == FROM_CLIENT);
        frames += timing->exchanges * (segments + (is_tcp ? floor(segments / 2) : 0));
    }
    return frames;
}

/* Real ends send more small packets, and a device's work goes by their number. More exchanges
 * make up for those, in the same time. */
static void keep_packet_count(struct flow_timing *timing)
{
    double packets = timing->flow->packets[FROM_CLIENT] + timing->flow->packets[FROM_SERVER];
    double own = timing->exchanges;
    if (own == 0)
        return;
    while (frames_of(timing) + 1 < ENOUGH_PACKETS * packets && timing->exchanges < packets)
        timing->exchanges = ceil(timing->exchanges * EXCHANGES_STEP);
    timing->rtt *= (own + 1) / (timing->exchanges + 1);
}

/*
 * A model's exchanges are all of one size, so the keep-alives after a download must not spread it
 * out. It gets as many equal bursts as load a queue alike, within the span that held most bytes.
 */
static void conclude(struct flow_timing *timing, const struct progress *seen)
{
    const struct conversation *flow = timing->flow;
    bool is_tcp = flow->key.protocol == IPPROTO_TCP;
    double duration = flow->last - flow->first, bytes = seen->bytes;
    double span = fmin((seen->busy_until - seen->busy_from) / (1 - 2 * OUTER_SHARE), duration);
    if (!is_tcp && bytes < SMALL_FLOW) /* UDP has no close to mark the end of a hold */
        span = duration;
    timing->rtt = seen->rtt > 0 ? seen->rtt : USUAL_RTT;
    if (timing->exchanges > 1)
        timing->rtt = fmin(timing->rtt, duration / timing->exchanges);
    timing->pace = seen->paced_time > 0 ? 8 * seen->paced_bytes / seen->paced_time : 0;
    timing->segment = is_tcp || bytes == 0 ? seen->largest : seen->payload_squares / bytes;
    double working = timing->exchanges * timing->rtt + (timing->pace > 0 ? seen->paced_time : 0);
    if (timing->exchanges > 1 && span > working) {
        double bursts = round(bytes * bytes / (seen->burst_squares + seen->burst * seen->burst));
        timing->pauses = bursts > 1 ? fmin(bursts, timing->exchanges) - 1 : timing->exchanges - 1;
        timing->pause = (span - working) / timing->pauses;
    }
    double opening = 2.5 * timing->rtt; /* and closing */
    timing->hold =
        is_tcp ? fmax(duration - working - timing->pauses * timing->pause - opening, 0) : 0;
    keep_packet_count(timing);
}

/* A log gives only totals, so the larger side takes the whole duration to send, if it can. */
static void guess_from_totals(struct flow_timing *timing)
{
    const struct conversation *flow = timing->flow;
    double duration = flow->last - flow->first;
    double larger = fmax(flow->payload[FROM_CLIENT], flow->payload[FROM_SERVER]);
    timing->exchanges = larger > 0;
    timing->rtt = USUAL_RTT;
    if (flow->key.protocol != IPPROTO_TCP) {
        timing->exchanges = fmax(fmin(flow->packets[FROM_CLIENT], flow->packets[FROM_SERVER]), 1);
        if (timing->exchanges == 1 && larger <= FULL_PAYLOAD && duration > 0)
            timing->rtt = fmin(duration, LONGEST_RTT);
    }
    if (timing->exchanges > 1) {
        timing->pauses = timing->exchanges - 1;
        timing->pause = fmax(duration / timing->pauses - timing->rtt, 0);
    } else if (larger > (flow->key.protocol == IPPROTO_TCP ? SMALL_FLOW : FULL_PAYLOAD) &&
               duration > 0) {
        timing->pace = 8 * conversation_bytes(flow) / duration;
    } else if (flow->key.protocol == IPPROTO_TCP) {
        timing->hold = duration;
    }
}

struct flow_timing *flow_timings_of(const struct workload *workload,
                                    const struct conversations *flows)
{
    struct flow_timing *timings = must_allocate(flows->count, sizeof *timings);
    struct progress *seen = must_allocate(flows->count, sizeof *seen);
    for (size_t i = 0; i < flows->count; i++)
        timings[i].flow = &flows->at[i];
    for (size_t i = 0; flows->of_packet && i < workload->times.count; i++) {
        uint32_t place = flows->of_packet[i];
        const struct packet_detail *detail = &workload->details[i];
        if (place == NO_CONVERSATION)
            continue;
        time_round_trip(&seen[place], flows->way_of_packet[i], detail, workload->times.at[i]);
        if (detail->payload > 0)
            add_payload(&timings[place], &seen[place], flows->way_of_packet[i], detail->payload,
                        workload->times.at[i]);
    }
    for (size_t i = 0; i < flows->count; i++)
        if (flows->of_packet)
            conclude(&timings[i], &seen[i]);
        else
            guess_from_totals(&timings[i]);
    free(seen);
    return timings;
}

static struct flow_timing slowed_by(const struct flow_timing *timing, double slowing)
{
    struct flow_timing slowed = *timing;
    double sending = timing->pace > 0 ? 8 * conversation_bytes(timing->flow) / timing->pace : 0;
    double pausing = timing->pauses * timing->pause, idle = pausing + timing->hold;
    if (slowing < 1) {
        slowed.pace /= slowing;
        slowed.pause *= slowing;
        slowed.hold +=
            timing->flow->key.protocol == IPPROTO_TCP ? (1 - slowing) * (sending + pausing) : 0;
    } else if (sending > 0 && idle > 0) {
        double taken = fmin((slowing - 1) * sending, idle);
        slowed.pace /= 1 + taken / sending;
        slowed.pause *= 1 - taken / idle;
        slowed.hold *= 1 - taken / idle;
    }
    return slowed;
}

/*
 * At an even pace a flow meets no queue until it outruns the link, and then a very long one. In
 * bursts, its delay grows smoothly with their size, and depends little on the link's speed.
 */
static struct flow_timing in_bursts(const struct flow_timing *timing, double burst)
{
    struct flow_timing bunched = *timing;
    const struct conversation *flow = timing->flow;
    double bytes = conversation_bytes(flow), pauses = fmin(bytes / burst, timing->exchanges) - 1;
    double working =
        timing->exchanges * timing->rtt + (timing->pace > 0 ? 8 * bytes / timing->pace : 0);
    double active =
        fmin(working + timing->pauses * timing->pause, flow->last - flow->first - timing->hold);
    if (pauses < 1 || active <= 0)
        return bunched;
    double speedup = fmax(BURST_SPEED * working / active, 1);
    bunched.pace *= speedup;
    bunched.rtt /= speedup;
    bunched.pauses = pauses;
    bunched.pause = (active - working / speedup) / pauses;
    return bunched;
}

struct flow_timing flow_timing_paced(const struct flow_timing *timing, struct pacing pacing)
{
    return pacing.burst > 0 ? in_bursts(timing, pacing.burst) : slowed_by(timing, pacing.slowing);
}

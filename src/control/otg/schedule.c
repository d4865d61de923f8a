#include "control/otg/schedule.h"

#include <math.h>

#include "util/text.h"

#define PREAMBLE_BYTES 8
#define USUAL_GAP_BYTES 12

#define RATE_NAMES "pps bps kbps mbps gbps percentage"

/* In the order of those names. */
static const struct {
    double usual;
    double bits; /* a second, in one unit; or 0 */
} rate_units[] = {{1000, 0}, {1e9, 1}, {1e6, 1e3}, {1000, 1e6}, {1, 1e9}, {100, 0}};

struct schedule {
    struct otg_reading *reading;
    const struct otg_port *port;
    struct otg_flow *flow;
    double mean_size;
    uint64_t gap_bytes;
};

static bool require_speed(struct node node, const struct otg_port *port)
{
    return port->speed > 0 ||
           node_fail(node, "%s does not report its speed; give the port one in \"layer1\"",
                     port->location);
}

static bool read_rate(const struct schedule *own, struct node node)
{
    struct node chosen;
    if (!otg_choice(&node, (struct otg_choices){RATE_NAMES, .usual = "pps"}, &chosen))
        return false;
    int unit = words_find(RATE_NAMES, chosen.key);
    bool is_share = otg_chose(chosen, "percentage");
    double value = rate_units[unit].usual;
    if (!node_quantity(chosen, DIMENSION_NONE, 0, is_share ? 100 : LIMIT_EXACT, &value) ||
        (is_share && !require_speed(chosen, own->port)))
        return false;
    double line_rate =
        own->port->speed / 8 / (own->mean_size + PREAMBLE_BYTES + (double)own->gap_bytes);
    double pps = is_share                ? line_rate * (value / 100)
                 : rate_units[unit].bits ? value * rate_units[unit].bits / 8 / own->mean_size
                                         : value;
    if (line_rate > 0 && pps > line_rate) {
        otg_warn(own->reading, chosen,
                 "that is over the line rate, so it sends %.0f frames a second", line_rate);
        pps = line_rate;
    }
    own->flow->pps = pps;
    return (pps >= 1 / LIMIT_SECONDS && pps <= LIMIT_RATE) ||
           node_fail(chosen, "that is %g frames a second; give more than 0, and at most %g", pps,
                     LIMIT_RATE);
}

/* A time that may be given in bytes on the line. `seconds` starts as the usual one in other units.
 */
static bool read_time(const struct schedule *own, struct node node, double usual_bytes,
                      double *seconds)
{
    static const struct otg_choices units = {"bytes nanoseconds microseconds", .usual = "bytes"};
    struct node chosen;
    if (!otg_choice(&node, units, &chosen))
        return false;
    double speed = own->port->speed;
    bool is_bytes = otg_chose(chosen, "bytes");
    double unit = is_bytes                           ? (speed > 0 ? 8 / speed : 0)
                  : otg_chose(chosen, "nanoseconds") ? 1e-9
                                                     : 1e-6;
    double value = is_bytes ? usual_bytes : *seconds / unit;
    if (!node_quantity(chosen, DIMENSION_NONE, 0, 1e15, &value) ||
        (is_bytes && value > usual_bytes && !require_speed(chosen, own->port)))
        return false;
    *seconds = value * unit;
    return true;
}

/*
 * A profile switches the flow on for the time that a burst takes. That is a whole number of
 * nanoseconds, and the rate is made to fit it, so that no burst gains or loses a frame.
 */
static bool read_burst(const struct schedule *own, const struct node *node)
{
    struct otg_flow *flow = own->flow;
    uint64_t bursts = 0;
    uint64_t packets = 1;
    double pause = 96e-9;
    if (!node_whole(node_member(node, "bursts"), 0, UINT32_MAX, &bursts) ||
        !node_whole(node_member(node, "packets"), 1, UINT32_MAX, &packets) ||
        !read_time(own, node_member(node, "inter_burst_gap"), USUAL_GAP_BYTES, &pause))
        return false;
    flow->is_burst = true;
    flow->packets = bursts * packets;
    double on = ceil((double)packets / flow->pps * 1e9) / 1e9;
    double off = round(pause * 1e9) / 1e9;
    if (off == 0)
        return true;
    flow->pps = (double)packets / on;
    json_object_set_new(flow->source, "profile",
                        json_pack("{s[[ii][fi]] sf}", "points", 0, 1, on, 0, "period", on + off));
    /* So that rounding cannot move a frame across the burst's edge. */
    json_object_set_new(json_object_get(flow->source, "arrivals"), "phase",
                        json_real(fmin(0.5 / flow->pps, 1e-6)));
    return true;
}

/* Seconds become packets, because a pause must not use them up. */
static bool read_end(const struct schedule *own, const struct node *chosen)
{
    struct otg_flow *flow = own->flow;
    double seconds = 1;
    if (otg_chose(*chosen, "burst"))
        return read_burst(own, chosen);
    if (otg_chose(*chosen, "continuous"))
        return true;
    flow->packets = 1;
    if (otg_chose(*chosen, "fixed_packets"))
        return node_whole(node_member(chosen, "packets"), 1, UINT32_MAX, &flow->packets);
    if (!node_positive(node_member(chosen, "seconds"), DIMENSION_NONE, &seconds))
        return false;
    flow->is_timed = true;
    flow->packets = (uint64_t)fmax(1, fmin(round(seconds * flow->pps), LIMIT_EXACT));
    return true;
}

bool otg_read_schedule(struct otg_reading *reading, const struct node *node,
                       const struct otg_port *port, double mean_size, struct otg_flow *flow)
{
    static const struct otg_choices kinds = {"fixed_packets fixed_seconds burst continuous",
                                             .usual = "continuous"};
    static const char *const keys[] = {"packets gap delay", "seconds gap delay",
                                       "bursts packets gap inter_burst_gap", "gap delay"};
    struct schedule own = {reading, port, flow, mean_size, USUAL_GAP_BYTES};
    struct node duration = node_member(node, "duration");
    struct node chosen;
    double delay = 0;
    json_t *arrivals = json_pack("{ss}", "model", "cbr");
    json_object_set_new(flow->source, "arrivals", arrivals);
    if (!otg_choice(&duration, kinds, &chosen) ||
        !otg_keys(chosen, keys[words_find(kinds.names, chosen.key)]) ||
        !node_whole(node_member(&chosen, "gap"), 0, UINT32_MAX, &own.gap_bytes) ||
        (own.gap_bytes > USUAL_GAP_BYTES && !require_speed(node_member(&chosen, "gap"), port)) ||
        !read_rate(&own, node_member(node, "rate")) || !read_end(&own, &chosen) ||
        !read_time(&own, node_member(&chosen, "delay"), 0, &delay))
        return false;
    json_object_set_new(arrivals, "rate", json_real(flow->pps));
    json_object_set_new(flow->source, "start", json_real(delay));
    if (flow->packets > 0)
        json_object_set_new(flow->source, "packets", json_real((double)flow->packets));
    return true;
}

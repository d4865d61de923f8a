#include "traffic/engine/expect.h"

#include <stdatomic.h>

#include "util/log.h"

/* Once, since a scenario can have a million sources, and a search reads it for each trial. */
static bool is_first_time(atomic_bool *has_been)
{
    return !atomic_exchange(has_been, true);
}

bool expectations_read_loss(struct node node, double *loss)
{
    static atomic_bool has_warned;
    if (!node_fraction(node, loss))
        return false;
    if (node.json && *loss >= 1 && is_first_time(&has_warned))
        log_warning("a loss limit of 1 means 100%%, so it cannot fail; for one packet in a "
                    "hundred, write 1%%");
    return true;
}

bool expectations_read_rate(struct node node, struct rate *rate)
{
    static atomic_bool has_warned;
    if (!node_rate(node, rate))
        return false;
    if (node.json && rate->value == 0 && is_first_time(&has_warned))
        log_warning("a least rate of 0 cannot fail; give the rate that must arrive, such as 6Mbps");
    return rate->unit != RATE_LINK_SHARE ||
           node_fail(node, "give packets or bits a second, such as 10kpps or 6Mbps");
}

const struct key expect_keys[] = {
    {"loss", KEY_FRACTION, .help = "the most that may be lost"},
    {"latency", KEY_SECONDS, AT(expectations, latency), .help = "the highest 99th percentile"},
    {"jitter", KEY_SECONDS, AT(expectations, jitter), .help = "the most jitter"},
    {"mos", KEY_NUMBER, AT(expectations, mos), RANGE(1, 5), .help = "the least voice quality"},
    {"outage", KEY_SECONDS, AT(expectations, outage), .help = "the longest outage"},
    {"rate", KEY_RATE, .help = "the least that must arrive"},
    {0},
};

bool expectations_parse(struct node node, struct expectations *limits)
{
    *limits = NO_EXPECTATIONS;
    return keys_parse(node, expect_keys, limits) &&
           expectations_read_loss(node_member(&node, "loss"), &limits->loss) &&
           expectations_read_rate(node_member(&node, "rate"), &limits->rate);
}

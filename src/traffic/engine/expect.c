#include "traffic/engine/expect.h"

#include <stdatomic.h>

#include "util/log.h"

/* Once, since a scenario can have a million sources, and a search reads it for each trial. */
static bool is_first_time(atomic_bool *has_been)
{
    return !atomic_exchange(has_been, true);
}

static bool read_loss(struct node node, void *value)
{
    static atomic_bool has_warned;
    double *loss = value;
    if (!node_fraction(node, loss))
        return false;
    if (*loss >= 1 && is_first_time(&has_warned))
        log_warning("a limit of 1 means 100%%, so it cannot fail; for one in a hundred, write 1%%");
    return true;
}

static bool read_rate(struct node node, void *value)
{
    static atomic_bool has_warned;
    struct rate *rate = value;
    if (!node_rate(node, rate))
        return false;
    if (rate->value == 0 && is_first_time(&has_warned))
        log_warning("a least rate of 0 cannot fail; give the rate that must arrive, such as 6Mbps");
    return rate->unit != RATE_LINK_SHARE ||
           node_fail(node, "give packets or bits a second, such as 10kpps or 6Mbps");
}

const struct key expect_keys[] = {
    {"loss", KEY_FRACTION, AT(expectations, loss), .read = read_loss, FLAG("max-loss", "FRACTION"),
     .help = "the most that may be lost", .flag_help = "fail if more is lost, such as 0.1%"},
    {"latency", KEY_SECONDS, AT(expectations, latency), FLAG("max-latency", "TIME"),
     .help = "the highest 99th percentile", .flag_help = "fail if the 99th percentile is higher"},
    {"jitter", KEY_SECONDS, AT(expectations, jitter), .help = "the most jitter"},
    {"mos", KEY_NUMBER, AT(expectations, mos), RANGE(1, 5), .help = "the least voice quality"},
    {"outage", KEY_SECONDS, AT(expectations, outage), FLAG("max-outage", "TIME"),
     .help = "the longest outage", .flag_help = "fail if a source is cut off for longer"},
    {"rate", KEY_RATE, AT(expectations, rate), .read = read_rate, FLAG("min-rate", "RATE"),
     .help = "the least that must arrive",
     .flag_help = "fail if less arrives, such as 10kpps or 6Mbps"},
    {"failures", KEY_FRACTION, AT(expectations, failures), .read = read_loss,
     FLAG("max-failures", "FRACTION"), .help = "the most connections or requests that may fail",
     .flag_help = "fail if more connections or requests fail"},
    {0},
};

bool expectations_parse(struct node node, struct expectations *limits)
{
    *limits = NO_EXPECTATIONS;
    return keys_parse(node, expect_keys, limits);
}

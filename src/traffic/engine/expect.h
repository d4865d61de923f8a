/* Limits on what is received. */
#pragma once

#include "config/keys.h"

/* A negative one is not set. */
struct expectations {
    double loss;
    double latency; /* the 99th percentile */
    double jitter;
    double mos; /* the least */
    double outage;
    struct rate rate; /* the least; never a share of the link */
    double failures;  /* of connections or requests */
};

#define NO_EXPECTATIONS ((struct expectations){-1, -1, -1, -1, -1, {-1, RATE_PACKETS}, -1})

/* Whether it has any that connections and requests cannot be held to. */
static inline bool expectations_need_packets(const struct expectations *limits)
{
    return limits->loss >= 0 || limits->jitter >= 0 || limits->mos >= 0 || limits->outage >= 0 ||
           limits->rate.value >= 0;
}

static inline bool expectations_judge_outcomes(const struct expectations *limits)
{
    return limits->latency >= 0 || limits->failures >= 0;
}

static inline bool expectations_any(const struct expectations *limits)
{
    return expectations_need_packets(limits) || expectations_judge_outcomes(limits);
}

extern const struct key expect_keys[];

/* A source's `expect`, which may be absent. */
bool expectations_parse(struct node node, struct expectations *limits);

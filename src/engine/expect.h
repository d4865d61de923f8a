/* Limits on what is received. */
#pragma once

#include "base/node.h"

/* A negative one is not set. */
struct expectations {
    double loss;
    double latency; /* the 99th percentile */
    double jitter;
    double mos; /* the least */
};

#define NO_EXPECTATIONS ((struct expectations){-1, -1, -1, -1})

static inline bool expectations_any(const struct expectations *limits)
{
    return limits->loss >= 0 || limits->latency >= 0 || limits->jitter >= 0 || limits->mos >= 0;
}

/* A source's `expect`, which may be absent. */
bool expectations_parse(struct node node, struct expectations *limits);

/* The benchmarks of RFC 2544, section 26. */
#pragma once

#include "base/limits.h"
#include "trial/trial.h"

#define RFC2544_IMIX 0
#define RFC2544_TESTS "throughput latency frame_loss back_to_back"

enum {
    TEST_THROUGHPUT,
    TEST_LATENCY,
    TEST_FRAME_LOSS,
    TEST_BACK_TO_BACK,
    TESTS
};

struct rfc2544 {
    struct trials trials;
    json_t *scenario; /* with a source for each direction, which lacks its size and its arrivals */
    bool tests[TESTS];
    uint32_t sizes[LIMIT_TRIAL_SIZES]; /* with the FCS */
    size_t size_count;
    struct rate max_rate;
    uint64_t latency_repeats, burst_repeats;
    struct rate expected[LIMIT_TRIAL_SIZES]; /* by size; 0 for none */

    /* The trial at hand. Rates and counts are for one direction. */
    uint32_t size;
    double pps, max_pps;
    nanos duration;
    uint64_t burst; /* or 0 */
    struct rate_basis basis;
};

/* Adds to the report as it goes, so that it holds the results so far after an error. */
bool rfc2544_run(struct rfc2544 *test, json_t *report);

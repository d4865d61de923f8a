/* The benchmarks of RFC 2544, section 26. */
#pragma once

#include "lab/trial/translations.h"
#include "lab/trial/trial.h"
#include "util/limits.h"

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
    const char *ports[2]; /* the forward direction goes from the first to the second */
    bool tests[TESTS];
    uint32_t sizes[LIMIT_TRIAL_SIZES]; /* with the FCS */
    size_t size_count;
    bool has_standard_sizes; /* or the nearest that can be sent */
    struct rate max_rate;
    uint64_t latency_repeats, burst_repeats;
    struct rate expected[LIMIT_TRIAL_SIZES]; /* by size; 0 for none */
    double expected_pps[LIMIT_TRIAL_SIZES];
    size_t sizes_judged;

    /* From rfc2544_read_frames(). */
    uint32_t least_size, most_size; /* that the headers and the ports allow, with the FCS */
    double destinations;            /* that each trial's trickle goes to */
    char protocol[160];
    bool is_tcp;
    uint32_t flow_count; /* in each direction */
    const char *varied;  /* what they differ in, or NULL for one flow */
    uint64_t
        opening_packets; /* that show all of its addresses and ports; 0 if none can be answered */

    struct translations translations;
    struct port_watcher watcher;
    bool is_translated;
    bool answers; /* the reverse direction goes to what the forward one arrived with */

    /* The trial at hand. Rates and counts are for one direction. */
    uint32_t size;
    double pps, max_pps;
    nanos duration;
    uint64_t burst; /* or 0 */
    struct rate_basis basis;
};

/* Once `scenario` is set. */
bool rfc2544_read_frames(struct rfc2544 *test);
bool rfc2544_check_size(const struct rfc2544 *test, uint32_t size, struct error *error);

/* Adds to the report as it goes, so that it holds the results so far after an error. */
bool rfc2544_run(struct rfc2544 *test, json_t *report);

report_printer report_print_rfc2544, html_write_rfc2544;

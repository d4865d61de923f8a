/* The benchmarks of a device that keeps state, after RFC 9693 and RFC 9411. */
#pragma once

#include "lab/trial/trial.h"
#include "protocols/tcp/client.h"

#define FIREWALL_TESTS "connection_rate capacity goodput teardown"
#define FIREWALL_MIXED 0 /* as a size of response: RFC 9411's ten */

#define FIREWALL_GOODPUT_EXCHANGES 10 /* RFC 9411's */

enum firewall_test {
    FIREWALL_CONNECTION_RATE,
    FIREWALL_CAPACITY,
    FIREWALL_GOODPUT,
    FIREWALL_TEARDOWN,
    FIREWALL_TEST_COUNT
};

/* What one trial's connections do. */
struct connection_load {
    double cps;
    uint64_t count; /* or 0 for as many as a trial's length gives */
    uint32_t exchanges, response;
    double idle;                   /* seconds between two exchanges, or 0 */
    struct close_schedule *closes; /* or NULL */
};

struct firewall {
    struct trials trials;
    json_t *scenario; /* with one source, which lacks its arrivals and its connection */
    json_t *packet;   /* as the user gave it */
    const char *ports[2];
    enum connection_protocol protocol;
    bool is_ipv6;
    nanos timeout;
    bool tests[FIREWALL_TEST_COUNT];
    uint32_t response; /* for connection_rate */
    uint32_t sizes[LIMIT_TRIAL_SIZES];
    size_t size_count;
    struct rate max_rate;
    uint64_t max_connections, repeats;
    double expected[FIREWALL_TEST_COUNT], expected_by_size[LIMIT_TRIAL_SIZES]; /* 0 for none */

    struct connection_load load; /* of the trial at hand */
    trial_reviewer *review;
    uint32_t most_addresses; /* that Freshet has chosen for either side */

    /* What the tests so far have shown. */
    double round_trip; /* without load */
    double fill_rate;  /* at which connections may safely be opened */
    double capacity;   /* or 0 */
    double held_when_full;
    bool is_table_proven; /* so it was not the rate that kept it to that */
    double command_seconds;
    bool has_warned_of_addresses;
};

/* Whether the addresses, the ports and the highest rate can be used. It sends nothing. */
bool firewall_check(struct firewall *test);

/* Adds to the report as it goes, so that it holds the results so far after an error. */
bool firewall_run(struct firewall *test, json_t *report);

report_printer report_print_firewall, html_write_firewall;

#include "lab/trial/firewall_trial.h"

#include <math.h>

#include "protocols/tcp/source.h"
#include "runtime/ports.h"
#include "util/json_build.h"

#define REQUEST_BYTES 200

/* Half of an address's ports, so that a NAT that draws its own at random still finds one. */
#define CONNECTIONS_PER_ADDRESS 32000
#define MOST_ADDRESSES 253

#define TRICKLE_CPS 200
#define MOST_TRICKLED 1024

/* RFC 9411 takes a rate for constant within this. */
#define MOST_LAG 0.05
#define LEAST_LAG 0.01 /* seconds */

/* An overload that is no stall takes this much longer, and is not worth waiting out. */
#define CLEAR_LAG 0.25

/* RFC 9411, table 5. */
static const int mixed_sizes[] = {200, 6000, 8000, 9000, 10000, 25000, 26000, 35000, 59000, 347000};

static json_t *describe_response(uint32_t size)
{
    if (size != FIREWALL_MIXED)
        return json_integer(size);
    json_t *values = json_array();
    for (size_t i = 0; i < LENGTH(mixed_sizes); i++)
        json_array_append_new(values, json_integer(mixed_sizes[i]));
    return json_pack("{ss so}", "dist", "choice", "values", values);
}

double firewall_payload(const struct connection_load *load)
{
    double response = load->response;
    size_t sizes = LENGTH(mixed_sizes);
    for (size_t i = 0; load->response == FIREWALL_MIXED && i < sizes; i++)
        response += mixed_sizes[i] / (double)sizes;
    return load->exchanges * (REQUEST_BYTES + response);
}

/* Addresses and ports take turns together, so counts with no common factor give every pair. */
static uint32_t count_addresses(const struct firewall *test)
{
    const struct connection_load *load = &test->load;
    double connections = load->count ? (double)load->count * test->trials.settings.threads
                                     : load->cps * nanos_to_seconds(test->trials.duration);
    uint32_t count = (uint32_t)fmin(ceil(connections / CONNECTIONS_PER_ADDRESS), MOST_ADDRESSES);
    while (count % 2 == 0 || count % 3 == 0 || count % 7 == 0)
        count++;
    return count;
}

/* Servers are as many as clients, since a NAT may have only one address of its own. */
static json_t *describe_packet(const struct firewall *test)
{
    uint32_t count = count_addresses(test);
    json_t *packet =
        test->is_ipv6
            ? json_pack("{so so}", "src", json_sprintf(DEFAULT_SRC_IPV6 "-2001:2::%x", count),
                        "dst", json_sprintf(DEFAULT_DST_IPV6 "-2001:2:0:1::%x", count))
            : json_pack("{so so}", "src", json_sprintf(DEFAULT_SRC_IPV4 "-198.18.0.%u", count),
                        "dst", json_sprintf(DEFAULT_DST_IPV4 "-198.19.0.%u", count));
    json_object_update(packet, test->packet);
    return packet;
}

/*
 * A client's packet can make a device take up a connection that it had forgotten, so it is the
 * server that ends the idle time. An HTTP proxy might not wait for that.
 */
static bool read_scenario(struct firewall *test, const struct connection_load *load,
                          struct scenario *scenario, struct error *error)
{
    static const char *const protocols[] = {
        [PROTOCOL_TCP] = "tcp", [PROTOCOL_HTTP] = "http", [PROTOCOL_UDP] = "udp"};
    json_t *json = json_array_get(json_object_get(test->scenario, "sources"), 0);
    double think = test->protocol == PROTOCOL_HTTP ? load->idle : 0;
    json_object_update_new(
        json, json_pack("{so s{ss sf} s{ss si si so sf sf sf}}", "packet", describe_packet(test),
                        "arrivals", "model", "cbr", "rate",
                        load->cps / report_number(json, "count"), "connection", "protocol",
                        protocols[test->protocol], "exchanges", (int)load->exchanges, "request",
                        REQUEST_BYTES, "response", describe_response(load->response), "think",
                        think, "hold", think, "timeout", nanos_to_seconds(test->timeout)));
    json_object_del(json, "packets");
    if (load->count)
        report_set(json, "packets", json_integer((json_int_t)load->count));
    if (!scenario_read(
            test->scenario,
            &(struct scenario_context){.needs_outputs = true, .open_devices = ports_open_devices},
            scenario, error))
        return false;
    struct source *source = scenario->sources[0];
    struct connection_plan *plan = connection_source_plan(source);
    plan->last_delay = (uint32_t)fmin(ceil(1000 * (load->idle - think)), UINT32_MAX);
    plan->closes = load->closes;
    plan->has_own_server = true;
    source->holding.seconds = load->closes ? nanos_to_seconds(load->closes->start) : load->idle;
    source->is_staggered = true;
    scenario->duration = load->count ? NEVER : test->trials.duration;
    return true;
}

bool firewall_make_scenario(void *context, struct scenario *scenario, struct error *error)
{
    struct firewall *test = context;
    return read_scenario(test, &test->load, scenario, error);
}

static double count_values(const struct range *range)
{
    return range ? (double)range->last + 1 : 1;
}

bool firewall_make_trickle(void *context, struct scenario *scenario, struct error *error)
{
    struct firewall *test = context;
    struct connection_load trickle = {TRICKLE_CPS, 1, 1, .response = FIREWALL_SMALL_RESPONSE};
    if (!read_scenario(test, &trickle, scenario, error))
        return false;
    struct source *source = scenario->sources[0];
    double addresses =
        fmax(count_values(source->frame.src_range), count_values(source->frame.dst_range));
    source->scale = source->count; /* one copy meets the addresses in turn */
    source->count = 1;
    source->packets = (uint64_t)fmin(addresses, MOST_TRICKLED);
    return true;
}

bool firewall_highest_rate(struct firewall *test, struct connection_load load, double *cps)
{
    struct scenario scenario;
    struct error no_speed;
    load.cps = 1;
    test->load = load;
    if (!firewall_make_scenario(test, &scenario, &test->trials.error))
        return false;
    struct rate_basis basis = source_rate_basis(scenario.sources[0]);
    scenario_free(&scenario);
    if (!rate_to_arrivals(test->max_rate, &basis, cps, &no_speed))
        return fail_input(&test->trials.error, "the link's speed is unknown; give --speed 10Gbps, "
                                               "or --max-rate in cps or bps");
    double line_cps;
    if (rate_to_arrivals((struct rate){1, RATE_LINK_SHARE}, &basis, &line_cps, &no_speed))
        *cps = fmin(*cps, line_cps);
    return true;
}

void firewall_blame(struct trial *trial)
{
    const struct trial_outcomes *outcomes = &trial->outcomes;
    trial->limited_by = outcomes->unsent_frames > 0 || trial_outcomes_were_backlogged(outcomes)
                            ? LIMIT_GENERATOR
                        : outcomes->own_drops > 0 ? LIMIT_RECEIVER
                                                  : LIMIT_DEVICE;
}

void firewall_review_pace(const struct firewall *test, double span, double end, struct trial *trial)
{
    const struct trial_outcomes *outcomes = &trial->outcomes;
    double lag = outcomes->seconds - end;
    double lifetime = (2 * test->load.exchanges + 8) * test->round_trip; /* with slow start */
    double allowed =
        MOST_LAG * span + LEAST_LAG + lifetime + fmax(trial->lateness, 0) + outcomes->own_stall;
    if (outcomes->failed > outcomes->failures[FAILURE_STOPPED]) /* as the limits allow */
        allowed += nanos_to_seconds(test->timeout);
    if (trial->limited_by || (lag <= allowed && outcomes->failures[FAILURE_STOPPED] == 0))
        return;
    firewall_blame(trial);
    if (outcomes->own_backlog > lag / 2)
        trial->limited_by = LIMIT_GENERATOR;
    trial->is_failed_by_queue = trial->limited_by == LIMIT_DEVICE;
    trial->may_be_own_fault = lag < allowed + CLEAR_LAG * span;
    trial->evidence = INFINITY;
}

/* A client allows for its own thread's stalls, but its server may be on another. */
static void review_trial(void *context, struct trial *trial)
{
    const struct firewall *test = context;
    test->review(context, trial);
    if (trial->limited_by == LIMIT_DEVICE &&
        trial->outcomes.own_stall > nanos_to_seconds(test->timeout) / 2) {
        trial->limited_by = LIMIT_GENERATOR;
        trial->is_failed_by_queue = false;
        trial->may_be_own_fault = true;
    }
}

static void warn_of_addresses(struct firewall *test, const struct trial *trial)
{
    uint32_t count = count_addresses(test);
    test->most_addresses = count > test->most_addresses ? count : test->most_addresses;
    if (trial->limited_by != LIMIT_DEVICE || trial->warm_up_failures == 0 || count == 1 ||
        test->has_warned_of_addresses)
        return;
    test->has_warned_of_addresses = true;
    trials_warn(&test->trials,
                "with %u addresses on each side, %s connections failed even before the load; check "
                "that the device passes those addresses and owns none of them, or give --src and "
                "--dst",
                count, phrase_count(trial->warm_up_failures).text);
}

bool firewall_trial(struct firewall *test, struct connection_load load, trial_reviewer *review,
                    json_t *list, struct trial *trial)
{
    struct trials *trials = &test->trials;
    nanos max_lag = trials->settings.max_lag;
    double span = fmax(nanos_to_seconds(trials->duration), 1 / load.cps);
    test->load = load;
    double closing = load.closes ? (double)load.count / load.closes->rate : 0;
    trials->own_length = nanos_from_seconds((double)load.count / load.cps + load.idle + closing);
    test->review = review;
    trials->review = review_trial;
    trials->cut_off = load.count ? 0
                                 : nanos_from_seconds((1 + 2 * CLEAR_LAG) * span) + test->timeout +
                                       trials->settings.linger;
    if (load.count) /* every one is opened, however late that makes it */
        trials->settings.max_lag = nanos_from_seconds(LIMIT_SECONDS);
    bool ran = trial_run(trials, trial);
    trials->settings.max_lag = max_lag;
    if (!ran)
        return false;
    warn_of_addresses(test, trial);
    json_t *entry =
        json_pack("{sf so so sb ss?}", "cps", trial->pps, "offered_cps",
                  json_figure(trial->was_not_run ? NAN : trial->offered_pps), "connections",
                  load.count ? json_integer((json_int_t)load.count) : json_null(), "passed",
                  !trial->limited_by, "limited_by", limit_name(trial->limited_by));
    json_object_update_new(entry, trial_outcomes_describe(&trial->outcomes));
    json_array_append_new(list, entry);
    return true;
}

void firewall_set_result(json_t *result, const char *key, double value, enum limit limited_by)
{
    report_set(result, key, json_figure(value > 0 || limited_by == LIMIT_DEVICE ? value : NAN));
    report_set(result, "limited_by", json_pack("s?", limit_name(limited_by)));
}

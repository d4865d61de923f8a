/* freshet firewall */
#include "lab/trial/firewall.h"

#include <strings.h>

#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/report_files.h"
#include "cmd/freshet/trials.h"
#include "util/text.h"

#define STANDARD_SIZES "1kB,16kB,64kB,256kB"
#define STANDARD_RESPONSE 1000
#define STANDARD_REPEATS 3
#define MAX_CONNECTIONS 10000000

/* Less than TCP's first timeout, so that a dropped SYN is a failure and not a delay. */
#define TIMEOUT (900 * MILLISECOND)

static bool read_test(void *context, const char *item, struct error *error)
{
    struct firewall *test = context;
    int position = trials_find_test(FIREWALL_TESTS, item, error);
    if (position >= 0)
        test->tests[position] = true;
    return position >= 0;
}

static bool parse_size(const char *text, uint32_t *size, struct error *error)
{
    double bytes = FIREWALL_MIXED;
    if (strcasecmp(text, "mixed") != 0 &&
        (!units_parse(text, DIMENSION_SIZE, &bytes, error) || bytes < 1 ||
         bytes > LIMIT_MESSAGE_BYTES || bytes != (uint32_t)bytes))
        return fail_input(error,
                          "\"%.60s\" is not a response's size; give mixed, or bytes from 1 "
                          "to 2GB, such as 16kB",
                          text);
    *size = (uint32_t)bytes;
    return true;
}

static bool read_size(void *context, const char *item, struct error *error)
{
    struct firewall *test = context;
    if (test->size_count == LIMIT_TRIAL_SIZES)
        return fail_input(error, "that is over the limit of %d sizes", LIMIT_TRIAL_SIZES);
    return parse_size(item, &test->sizes[test->size_count++], error);
}

static bool read_response(void *context, const char *item, struct error *error)
{
    struct firewall *test = context;
    return parse_size(item, &test->response, error);
}

/* As any rate, with "cps" for connections where others have "pps". */
static bool parse_rate(const char *text, struct rate *rate, struct error *error)
{
    char spelled[64];
    snprintf(spelled, sizeof spelled, "%s", text);
    char *unit = strcasestr(spelled, "cps");
    if (unit)
        *unit = 'p';
    return (units_parse_rate(spelled, rate, error) && rate->value > 0) ||
           fail_input(error, "\"%.60s\" is not a rate above 0; write it as 50kcps or 1Gbps", text);
}

static bool read_max_rate(void *context, const char *item, struct error *error)
{
    struct firewall *test = context;
    return parse_rate(item, &test->max_rate, error);
}

static bool parse_limit(enum firewall_test kind, const char *text, double *limit,
                        struct error *error)
{
    struct rate rate;
    if (kind == FIREWALL_CAPACITY)
        return (units_parse(text, DIMENSION_NONE, limit, error) && *limit >= 1) ||
               fail_input(error, "\"%.60s\" is not a number of connections; write it as 100000",
                          text);
    if (!parse_rate(text, &rate, error))
        return false;
    *limit = rate.value;
    return kind == FIREWALL_GOODPUT
               ? rate.unit == RATE_BITS ||
                     fail_input(error, "goodput is in bits; write it as 1Gbps")
               : rate.unit == RATE_PACKETS ||
                     fail_input(error, "that test counts connections; write it as 50kcps");
}

static bool read_expected(void *context, const char *item, struct error *error)
{
    struct firewall *test = context;
    const char *colon = strchr(item, ':');
    char name[64];
    uint32_t size = 0;
    snprintf(name, sizeof name, "%.*s", (int)strcspn(item, ":"), item);
    if (!colon)
        return fail_input(error,
                          "\"%s\" is not TEST:VALUE; write it as connection_rate:50kcps, "
                          "capacity:100000 or 16kB:1Gbps",
                          item);
    bool is_size = parse_size(name, &size, &(struct error){0});
    int kind = is_size ? FIREWALL_GOODPUT : trials_find_test(FIREWALL_TESTS, name, error);
    if (kind < 0)
        return false;
    test->tests[kind] = true;
    double *limit = is_size ? NULL : &test->expected[kind];
    for (size_t i = 0; !limit && i < test->size_count; i++)
        limit = test->sizes[i] == size ? &test->expected_by_size[i] : NULL;
    return limit ? parse_limit((enum firewall_test)kind, colon + 1, limit, error)
                 : fail_input(error, "%s is not tested; add it to --sizes", name);
}

static bool describe_scenario(struct firewall *test, const struct command_line *line,
                              uint64_t count, struct error *error)
{
    if (line->word_count > 0 || json_array_size(json_object_get(line->every, "interface")) != 1 ||
        json_array_size(json_object_get(line->every, "serve")) != 1)
        return fail_input(error,
                          "name the two ports: one -i IFACE for the clients, and one --serve "
                          "IFACE for the servers; see --help");
    test->ports[0] = flags_text(line, "interface");
    test->ports[1] = flags_text(line, "serve");
    json_t *given;
    if (!source_from_flags(line, &given, error))
        return false;
    json_t *packet = json_object_get(given, "packet");
    test->packet = packet ? json_incref(packet) : json_object();
    json_decref(given);
    if (flags_has(line, "protocol")) /* that is the connection's */
        json_object_del(test->packet, "protocol");
    const json_t *address =
        json_object_get(test->packet, json_object_get(test->packet, "src") ? "src" : "dst");
    test->is_ipv6 = range_is_of_ipv6(address ? address : json_object_get(line->flags, "gateway"));
    test->scenario = json_pack("{so ss sO* s[{ss sI}] so}", "outputs", flags_outputs(line), "serve",
                               test->ports[1], "serve_address",
                               json_object_get(line->every, "address"), "sources", "name",
                               "clients", "count", (json_int_t)count, "seed", trials_seed(line));
    return true;
}

static bool read_numbers(struct firewall *test, const struct command_line *line, uint64_t *count)
{
    struct node flags = node_root(line->flags, NULL, &test->trials.error);
    int protocol = PROTOCOL_TCP;
    double timeout = nanos_to_seconds(TIMEOUT);
    *count = test->trials.settings.spreads ? 1 : test->trials.settings.threads;
    test->repeats = flags_has(line, "trial") ? 1 : STANDARD_REPEATS;
    bool is_valid =
        node_word(node_member(&flags, "protocol"), "tcp http udp", &protocol) &&
        node_quantity(node_member(&flags, "timeout"), DIMENSION_TIME, 0.001, 86400, &timeout) &&
        node_whole(node_member(&flags, "max-connections"), 1, LIMIT_OPEN_CONNECTIONS,
                   &test->max_connections) &&
        node_whole(node_member(&flags, "repeats"), 1, LIMIT_TRIAL_REPEATS, &test->repeats) &&
        node_whole(node_member(&flags, "count"), 1, LIMIT_COPIES, count);
    test->protocol = (enum connection_protocol)protocol;
    test->timeout = nanos_from_seconds(timeout);
    return is_valid || flags_explain(line, &test->trials.error);
}

/* A flag that is no list. */
static bool read_one(struct firewall *test, const struct command_line *line, const char *flag,
                     item_reader *read)
{
    if (!flags_has(line, flag) || read(test, flags_text(line, flag), &test->trials.error))
        return true;
    error_prefix(&test->trials.error, "--%s", flag);
    return false;
}

static bool configure(struct firewall *test, const struct command_line *line)
{
    struct error *error = &test->trials.error;
    struct expectations *limits = &test->trials.settings.expect;
    uint64_t count;
    if (!trials_from_flags(&test->trials, line) || !read_numbers(test, line, &count))
        return false;
    limits->failures = fmax(limits->failures >= 0 ? limits->failures : limits->loss, 0);
    limits->loss = -1;
    return trials_read_list(line, "tests", "connection_rate,capacity,goodput,teardown", read_test,
                            test, error) &&
           trials_read_list(line, "sizes", STANDARD_SIZES, read_size, test, error) &&
           trials_read_list(line, "expect", "", read_expected, test, error) &&
           (test->size_count > 0 ||
            fail_input(error, "--sizes: give at least one, such as 16kB")) &&
           read_one(test, line, "response", read_response) &&
           read_one(test, line, "max-rate", read_max_rate) &&
           describe_scenario(test, line, count, error) &&
           (firewall_check(test) || flags_explain(line, error)) &&
           report_files_check(line, error) && trials_open(&test->trials);
}

static int run(const struct command_line *line)
{
    struct firewall test = {.trials = {.duration = 60 * SECOND, .resolution = 0.005},
                            .response = STANDARD_RESPONSE,
                            .max_rate = {1, RATE_LINK_SHARE},
                            .max_connections = MAX_CONNECTIONS};
    int status;
    if (configure(&test, line)) {
        command_begin(line, "firewall");
        json_t *report = json_object();
        bool ran = firewall_run(&test, report);
        status = command_conclude_trials(line, "firewall", report, report_print_firewall,
                                         &test.trials, ran);
    } else {
        status = command_abort(line, "firewall", &test.trials.error);
    }
    json_decref(test.scenario);
    json_decref(test.packet);
    return status;
}

static const struct flag port_flags[] = {
    {"interface", 'i', "IFACE", "the clients' port"},
    {"gateway", 0, "IP", "the device's address there"},
    {"dst-mac", 0, "MAC", "or its MAC address"},
    TRIAL_LINK_FLAGS,
    {0},
};

static const struct flag own_flags[] = {
    {"tests", 0, "LIST", "of connection_rate, capacity, goodput and teardown (default all)"},
    {"protocol", 0, "NAME", "tcp (the default), http or udp"},
    {"sizes", 0, "LIST", "of goodput's responses, or mixed (default " STANDARD_SIZES ")"},
    {"response", 0, "SIZE", "of connection_rate's (default 1kB)"},
    {"max-rate", 0, "RATE", "the highest rate to try, as in 50kcps or 1Gbps (default 100%)"},
    {"max-connections", 0, "N", "the most to hold at once (default 10000000)"},
    {"repeats", 0, "N", "of each test, for a median (default 3; 1 with --trial)"},
    {"expect", 0, "TEST:VALUE", "exit with 3 if the result is lower; repeatable"},
    {0},
};

static const struct flag pass_flags[] = {
    {"max-loss", 0, "FRACTION", "the same, under the name that rfc2544 has for it"},
    {"max-latency", 0, "TIME", "the highest 99th percentile of the response time"},
    {"timeout", 0, "TIME", "a connection fails after so long a silence (default 900ms)"},
    {"linger", 0, "TIME", "a further wait for a trial's last connections"},
    {0},
};

static const struct flag packet_flags[] = {
    {"src", 0, "IP", "the clients' addresses (default as many as are needed)"},
    {"dst", 0, "IP", "the servers', likewise"},
    {"dst-port", 0, "PORT", "the servers' port, or a range"},
    {"count", 0, "N", "copies that open connections in turn (default one a thread)"},
    TRIAL_HEADER_FLAGS,
    {0},
};

static const struct flag_group groups[] = {
    {"Ports", port_flags},
    {"", serve_flags},
    {"The tests", own_flags},
    {"", trial_flags},
    {"What a trial must meet (by default, no failure)", failure_flags},
    {"", pass_flags},
    {"Connections", packet_flags},
    {"Timing", timing_flags},
    {"Other", report_file_flags},
    {"", report_flags},
    {0},
};

const struct command firewall_command = {
    .name = "firewall",
    .summary = "benchmark a firewall, a NAT or a load balancer with connections",
    .help =
        {"freshet firewall -i IFACE --serve IFACE [FLAG...]\n\nFinds a device's connection rate, "
         "capacity, goodput and teardown rate, after RFC 9693 and\nRFC 9411. With its defaults, "
         "that takes hours.",
         groups,
         "  freshet firewall -i lab0 --serve lab1 --gateway 198.18.0.254 --trial 5s --html "
         "dut.html\n"
         "  freshet firewall -i lab0 --serve lab1 --gateway 198.18.0.254 --tests capacity \\\n"
         "      --expect capacity:100000 --junit dut.xml\n"},
    .run = run,
};

/* freshet rfc2544 */
#include "lab/trial/rfc2544.h"
#include "lab/trial/reverse.h"

#include <strings.h>

#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/report_files.h"
#include "cmd/freshet/trials.h"
#include "report/report.h"
#include "util/log.h"
#include "util/text.h"

#define STANDARD_SIZES "64,128,256,512,1024,1280,1518"

/* The RFC's. A --trial of the user's own says that a quicker answer is wanted. */
#define LATENCY_REPEATS 20
#define BURST_REPEATS 50

/* Enough for a hash of the headers to share them out about evenly. */
#define FLOWS_PER_QUEUE 64

static bool read_list(struct rfc2544 *test, const struct command_line *line, const char *flag,
                      const char *otherwise, item_reader *read)
{
    return trials_read_list(line, flag, otherwise, read, test, &test->trials.error);
}

static bool read_test(void *context, const char *item, struct error *error)
{
    struct rfc2544 *test = context;
    int position =
        trials_find_test(RFC2544_TESTS, strcasecmp(item, "loss") ? item : "frame_loss", error);
    if (position >= 0)
        test->tests[position] = true;
    return position >= 0;
}

static bool parse_size(const char *text, uint32_t *size, struct error *error)
{
    double bytes = RFC2544_IMIX;
    if (strcasecmp(text, "imix") != 0 &&
        (!units_parse(text, DIMENSION_SIZE, &bytes, error) || bytes < 64 || bytes > UINT16_MAX ||
         bytes != (uint32_t)bytes))
        return fail_input(
            error, "\"%s\" is not a frame size; give imix, or bytes from 64, with the FCS", text);
    *size = (uint32_t)bytes;
    return true;
}

static bool read_size(void *context, const char *item, struct error *error)
{
    struct rfc2544 *test = context;
    if (test->size_count == LIMIT_TRIAL_SIZES)
        return fail_input(error, "that is over the limit of %d sizes", LIMIT_TRIAL_SIZES);
    uint32_t *size = &test->sizes[test->size_count++];
    return parse_size(item, size, error) && rfc2544_check_size(test, *size, error);
}

static uint32_t nearest_size(const struct rfc2544 *test, uint32_t size)
{
    return size < test->least_size  ? test->least_size
           : size > test->most_size ? test->most_size
                                    : size;
}

/* The RFC asks for the least and the most that the protocol and the medium allow. */
static bool read_standard_size(void *context, const char *item, struct error *error)
{
    struct rfc2544 *test = context;
    uint32_t standard = 0;
    if (!parse_size(item, &standard, error))
        return false;
    uint32_t size = nearest_size(test, standard);
    if (size != standard)
        log_info("frames of %u bytes %s, so %u is tested instead", standard,
                 size > standard ? "cannot hold these headers and the stamp" : "are over the MTU",
                 size);
    if (test->size_count == 0 || test->sizes[test->size_count - 1] != size)
        test->sizes[test->size_count++] = size;
    test->has_standard_sizes = true;
    return true;
}

static bool read_expected(void *context, const char *item, struct error *error)
{
    struct rfc2544 *test = context;
    const char *colon = strchr(item, ':');
    char size_text[64];
    uint32_t size = 0;
    snprintf(size_text, sizeof size_text, "%.*s", (int)strcspn(item, ":"), item);
    if (!colon)
        return fail_input(error, "\"%s\" is not SIZE:RATE; write it as 64:1Mpps", item);
    if (!parse_size(size_text, &size, error))
        return false;
    test->tests[TEST_THROUGHPUT] = true;
    if (test->has_standard_sizes && words_find("64 128 256 512 1024 1280 1518", size_text) >= 0)
        size = nearest_size(test, size);
    for (size_t i = 0; i < test->size_count; i++)
        if (test->sizes[i] == size)
            return units_parse_rate(colon + 1, &test->expected[i], error);
    return fail_input(error, "%s is not tested; add it to --sizes", size_text);
}

static bool describe_scenario(struct rfc2544 *test, const struct command_line *line, uint64_t count,
                              struct error *error)
{
    json_t *ports = json_object_get(line->every, "interface");
    json_t *far = json_object_get(line->flags, "receive");
    bool both_ways = flags_has(line, "bidirectional");
    if (line->word_count > 0 || json_array_size(ports) != 1 ||
        json_array_size(json_object_get(line->every, "receive")) != 1)
        return fail_input(
            error,
            "name the two ports: one -i IFACE to send on, and one --receive IFACE; see --help");
    test->ports[0] = flags_text(line, "interface");
    test->ports[1] = flags_text(line, "receive");
    json_t *forward;
    if (!source_from_flags(line, &forward, error))
        return false;
    forward = forward ? forward : json_object();
    if (both_ways && !reverse_is_possible(forward, error)) {
        json_decref(forward);
        return false;
    }
    if (!flags_has(line, "layers") && !flags_has(line, "frame"))
        json_object_update_missing_new(forward, json_pack("{s{}}", "packet"));
    json_t *packet = json_object_get(forward, "packet");
    if (packet && flags_has(line, "gateway") && strchr(flags_text(line, "gateway"), ':') &&
        !json_object_get(packet, "src") && !json_object_get(packet, "dst"))
        report_set(packet, "dst", json_string(DEFAULT_DST_IPV6));
    json_object_update_new(forward, json_pack("{ss ss sI}", "name", "forward", "output",
                                              "interface", "count", (json_int_t)count));
    if (both_ways)
        json_array_append(ports, far);
    test->scenario =
        json_pack("{so sO s[o] so}", "outputs", flags_outputs(line), "receive",
                  both_ways ? ports : far, "sources", forward, "seed", trials_seed(line));
    if (both_ways)
        json_array_append_new(json_object_get(test->scenario, "sources"), reverse_source(forward));
    return true;
}

static bool configure(struct rfc2544 *test, const struct command_line *line)
{
    struct error *error = &test->trials.error;
    struct node flags = node_root(line->flags, NULL, error);
    if (!trials_from_flags(&test->trials, line))
        return false;
    const struct run_settings *settings = &test->trials.settings;
    unsigned queues = settings->spreads ? 1 : settings->threads;
    queues = queues > settings->receive_threads ? queues : settings->receive_threads;
    uint64_t count = queues > 1 ? FLOWS_PER_QUEUE * queues : 1;
    test->latency_repeats = flags_has(line, "trial") ? 1 : LATENCY_REPEATS;
    test->burst_repeats = flags_has(line, "trial") ? 1 : BURST_REPEATS;
    if (!node_rate(node_member(&flags, "max-rate"), &test->max_rate) ||
        !node_whole(node_member(&flags, "repeats"), 1, LIMIT_TRIAL_REPEATS,
                    &test->latency_repeats) ||
        !node_whole(node_member(&flags, "repeats"), 1, LIMIT_TRIAL_REPEATS, &test->burst_repeats) ||
        !node_whole(node_member(&flags, "count"), 1, LIMIT_COPIES, &count) ||
        (test->max_rate.value == 0 &&
         !node_fail(node_member(&flags, "max-rate"), "give a rate above 0")))
        return flags_explain(line, error);
    if (!read_list(test, line, "tests", "throughput,latency,frame_loss,back_to_back", read_test) ||
        !describe_scenario(test, line, count, error) || !rfc2544_read_frames(test) ||
        !read_list(test, line, "sizes", STANDARD_SIZES,
                   flags_has(line, "sizes") ? read_size : read_standard_size) ||
        !read_list(test, line, "expect", "", read_expected) || !report_files_check(line, error) ||
        !trials_open(&test->trials))
        return false;
    if (test->varied && !flags_has(line, "count"))
        log_info("so that every thread has some, trials use %u flows, which differ in %s; --count "
                 "sets another number",
                 test->flow_count, test->varied);
    test->trials.settings.must_cross = true;
    test->tests[TEST_THROUGHPUT] |= test->tests[TEST_LATENCY]; /* which is measured at that rate */
    if (test->trials.settings.expect.loss < 0)
        test->trials.settings.expect.loss = 0;
    return true;
}

static int run(const struct command_line *line)
{
    struct rfc2544 test = {.trials = {.duration = 60 * SECOND, .resolution = 0.005},
                           .max_rate = {1, RATE_LINK_SHARE}};
    if (!configure(&test, line)) {
        json_decref(test.scenario);
        return command_abort(line, "rfc2544", &test.trials.error);
    }
    command_begin(line, "rfc2544");
    json_t *report = json_object();
    bool ran = rfc2544_run(&test, report);
    json_decref(test.scenario);
    return command_conclude_trials(line, "rfc2544", report, report_print_rfc2544, &test.trials,
                                   ran);
}

static const struct flag port_flags[] = {
    {"interface", 'i', "IFACE", "the port to send on"},
    {"gateway", 0, "IP", "the device's address there; a second is for the other port"},
    {"dst-mac", 0, "MAC", "or its MAC address, likewise"},
    TRIAL_LINK_FLAGS,
    {0},
};

static const struct flag own_flags[] = {
    {"tests", 0, "LIST", "of throughput, latency, frame_loss and back_to_back (default all)"},
    {"sizes", 0, "LIST", "with the FCS, or imix (default " STANDARD_SIZES ")"},
    {"max-rate", 0, "RATE", "the highest rate to try (default 100%)"},
    {"bidirectional", 0, NULL, "send both ways at once"},
    {"repeats", 0, "N", "of latency and back_to_back (default 20 and 50; 1 with --trial)"},
    {"expect", 0, "SIZE:RATE", "exit with 3 if the throughput is lower; repeatable"},
    {0},
};

static const struct flag frame_flags[] = {
    {"count", 0, "N", "spread the load over N flows"},
    {"src", 0, "IP", "the source address"},
    {"dst", 0, "IP", "the destination address"},
    TRIAL_HEADER_FLAGS,
    {"layers", 0, "JSON", "or any stack of headers, outermost first"},
    {"frame", 0, "JSON", "or given bytes, in hex or from a capture"},
    {"fragment", 0, NULL, "send what is over the MTU as IP fragments"},
    {0},
};

static const struct flag_group groups[] = {
    {"Ports", port_flags},
    {"", receive_flags},
    {"The tests", own_flags},
    {"", trial_flags},
    {"What a trial must meet (by default, no loss)", limit_flags},
    {"Frames", frame_flags},
    {"Timing", timing_flags},
    {"Other", report_file_flags},
    {"", report_flags},
    {0},
};

const struct command rfc2544_command = {
    .name = "rfc2544",
    .summary = "benchmark a device's throughput, latency and loss",
    .help =
        {"freshet rfc2544 -i IFACE --receive IFACE [FLAG...]\n\nRuns the benchmarks of RFC 2544. "
         "With its defaults, they take many hours.",
         groups,
         "  freshet rfc2544 -i lab0 --receive lab1 --gateway 198.18.0.254 --trial 5s --html "
         "dut.html\n"
         "  freshet rfc2544 -i lab0 --receive lab1 --gateway 198.18.0.254 --tests throughput \\\n"
         "      --sizes 64,imix --expect 64:1Mpps --junit dut.xml\n"},
    .run = run,
};

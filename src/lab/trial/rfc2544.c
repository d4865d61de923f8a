#include "lab/trial/rfc2544.h"

#include <math.h>

#include "lab/trial/bracket.h"
#include "scenario/sizes.h"
#include "util/json_build.h"
#include "util/text.h"

#define LEARNING (100 * MILLISECOND)
#define LEARNING_PPS 200
#define MOST_LEARNED_ADDRESSES 1024
#define LONGEST_OPENING 2 /* seconds */
#define ATTEMPTS 3
#define LONGEST_BURST (2 * SECOND)
#define TYPICAL_TRIALS 8
#define LARGEST_IMIX 1518

/* A burst that is slower than this share of its rate is tried again. */
#define STEADY_BURST 0.95

static double directions(const struct rfc2544 *test)
{
    return (double)json_array_size(json_object_get(test->scenario, "sources"));
}

/* It takes `size`. With `packets`, that is all that it sends. */
static bool read_scenario(struct rfc2544 *test, json_t *size, double pps, uint64_t packets,
                          struct scenario *scenario, struct error *error)
{
    size_t index;
    json_t *source;
    json_array_foreach (json_object_get(test->scenario, "sources"), index, source) {
        double copies = fmax(report_number(source, "count"), 1);
        json_object_del(source, "packets");
        json_object_set(source, "size", size);
        report_set(source, "arrivals", json_pack("{ss sf}", "model", "cbr", "rate", pps / copies));
        if (packets)
            report_set(source, "packets", json_integer((json_int_t)packets));
    }
    json_decref(size);
    if (!scenario_read(
            test->scenario,
            &(struct scenario_context){.needs_outputs = true, .open_devices = ports_open_devices},
            scenario, error))
        return false;
    /* Or the flows' random phases would bunch the frames. */
    for (size_t i = 0; i < scenario->source_count; i++)
        scenario->sources[i]->is_staggered = true;
    if (test->answers)
        translations_pin_flows(scenario->sources[1]);
    scenario->duration = packets ? NEVER : test->duration;
    return true;
}

static json_t *size_without_fcs(uint32_t size)
{
    return size == RFC2544_IMIX ? json_string("imix") : json_integer(size - FCS_BYTES);
}

static bool make_scenario(void *context, struct scenario *scenario, struct error *error)
{
    struct rfc2544 *test = context;
    if (!read_scenario(test, size_without_fcs(test->size), test->pps, test->burst, scenario,
                       error)) {
        error_prefix(error, "%s", test->trials.label);
        return false;
    }
    /* Or one direction's loss could hide in the sum of both. */
    for (size_t i = 0; i < scenario->source_count; i++) {
        scenario->sources[i]->expect.loss = test->trials.settings.expect.loss;
        scenario->sources[i]->expect.latency = test->trials.settings.expect.latency;
    }
    test->basis = source_rate_basis(scenario->sources[0]);
    return true;
}

/* A trickle to each destination, so that a router has asked for them before anything counts. */
static bool make_learning_scenario(void *context, struct scenario *scenario, struct error *error)
{
    struct rfc2544 *test = context;
    double pps = fmin(LEARNING_PPS, test->max_pps);
    double packets = fmax(ceil(pps * nanos_to_seconds(LEARNING)), test->destinations);
    return read_scenario(test, size_without_fcs(test->sizes[0]), pps, (uint64_t)packets, scenario,
                         error);
}

/* RFC 9693's phase 1: the forward direction alone, which opens the way back. */
static bool make_opening_scenario(void *context, struct scenario *scenario, struct error *error)
{
    struct rfc2544 *test = context;
    double packets = fmax((double)test->opening_packets, ATTEMPTS);
    double pps = fmin(fmax(LEARNING_PPS, packets / LONGEST_OPENING), test->max_pps);
    if (!read_scenario(test, size_without_fcs(test->least_size), pps, (uint64_t)packets, scenario,
                       error))
        return false;
    source_free(scenario->sources[--scenario->source_count]);
    return true;
}

static bool note_translation(struct rfc2544 *test, const struct translations *seen)
{
    struct scenario scenario;
    if (!make_opening_scenario(test, &scenario, &test->trials.error))
        return false;
    test->is_translated |= translations_change_addresses(seen, scenario.sources[0]);
    test->answers |= test->is_translated;
    scenario_free(&scenario);
    return true;
}

/* Before every trial, since the device may have been emptied. If nothing comes, nothing changes. */
static bool learn_translations(void *context)
{
    struct rfc2544 *test = context;
    struct translations *seen = &test->translations;
    struct trial trial;
    seen->is_learning = true;
    bool ran = trial_warm_up(&test->trials, make_opening_scenario, &trial);
    translations_settle(seen, test->trials.ports.receiver);
    ran = ran && note_translation(test, seen);
    if (ran && test->answers && seen->count > 0)
        translations_answer(seen, json_array_get(json_object_get(test->scenario, "sources"), 1));
    translations_free(seen);
    return ran;
}

static void name_protocol(const struct source *source, char *name, size_t capacity)
{
    static const char *const transports[] = {[TRANSPORT_UDP] = "UDP",
                                             [TRANSPORT_TCP] = "TCP",
                                             [TRANSPORT_ICMP] = "ICMP",
                                             [TRANSPORT_RTP] = "RTP"};
    const struct layout *layout = &source->frame.layout;
    json_t *layers = json_object_get(source->json, "layers");
    *name = '\0';
    for (size_t i = 0; i < json_array_size(layers); i++)
        text_append(name, capacity, "%s%s", i ? "/" : "",
                    json_object_iter_key(json_object_iter(json_array_get(layers, i))));
    if (json_object_get(source->json, "frame"))
        text_append(name, capacity, "a given frame");
    else if (!layers)
        text_append(name, capacity, "%s over IPv%d%s%s", transports[layout->transport],
                    layout->ipv6 ? 6 : 4, layout->tunnel_at ? " in VXLAN" : "",
                    layout->vlan_tags ? ", tagged" : "");
}

static const char *name_varied(const struct source *source)
{
    const struct frame *frame = &source->frame;
    bool has_addresses = frame->layout.address_step && source->count > frame->port_count;
    if (frame->port_count > 1)
        return has_addresses ? "source port and address" : "source port";
    return has_addresses ? "source address" : "their stamps alone";
}

bool rfc2544_read_frames(struct rfc2544 *test)
{
    struct scenario scenario;
    /* A drawn size is raised to the least that holds the headers and any stamp. */
    json_t *least = json_pack("{ss si si}", "dist", "uniform", "low", 0, "high", 1);
    if (!read_scenario(test, least, 1, 0, &scenario, &test->trials.error))
        return false;
    const struct source *forward = scenario.sources[0];
    if (!forward->frame.layout.stamp_bytes) {
        scenario_free(&scenario);
        return fail_input(&test->trials.error,
                          "this packet has no room for a stamp, so its loss cannot be "
                          "measured; test with UDP, TCP or an echo innermost");
    }
    name_protocol(forward, test->protocol, sizeof test->protocol);
    test->flow_count = forward->count;
    test->opening_packets = directions(test) > 1 ? translations_packets_needed(forward) : 0;
    test->varied = forward->count > 1 ? name_varied(forward) : NULL;
    const struct layout *layout = &forward->frame.layout;
    test->least_size =
        (uint32_t)fmax(ETHERNET_LEAST_FRAME, layout->header_bytes + STAMP_BYTES) + FCS_BYTES;
    test->most_size = UINT32_MAX;
    for (size_t i = 0; i < scenario.source_count; i++) {
        const struct source *source = scenario.sources[i];
        const struct range *range = source->frame.dst_range;
        for (const struct destination_set *set = source->frame.onward; set; set = set->next)
            range = !range || (set->range && set->range->last > range->last) ? set->range : range;
        uint32_t most = sizes_largest_frame(source) + FCS_BYTES;
        test->most_size = most < test->most_size ? most : test->most_size;
        test->destinations = fmax(
            test->destinations, fmin(range ? (double)range->last + 1 : 1, MOST_LEARNED_ADDRESSES));
    }
    scenario_free(&scenario);
    return true;
}

bool rfc2544_check_size(const struct rfc2544 *test, uint32_t size, struct error *error)
{
    if (size != RFC2544_IMIX && size < test->least_size)
        return fail_input(
            error, "%u bytes cannot hold the headers, the stamp and the FCS; give at least %u",
            size, test->least_size);
    size = size == RFC2544_IMIX ? LARGEST_IMIX : size;
    return size <= test->most_size || fail_input(error,
                                                 "a frame of %u bytes is over the MTU; give at "
                                                 "most %u, with the FCS, or raise the MTU",
                                                 size, test->most_size);
}

static json_t *size_value(uint32_t size)
{
    return size == RFC2544_IMIX ? json_string("imix") : json_integer(size);
}

static void label(struct rfc2544 *test, const char *name)
{
    snprintf(test->trials.label, sizeof test->trials.label,
             test->size == RFC2544_IMIX ? "%s, IMIX" : "%s, %u bytes", name, test->size);
}

static bool run_at(struct rfc2544 *test, double pps, nanos duration, struct trial *trial)
{
    test->pps = pps;
    test->duration = duration;
    test->trials.is_both_ways = directions(test) > 1;
    if (!trial_run(&test->trials, trial))
        return false;
    trial->pps /= directions(test);
    trial->offered_pps = pps * trial->offered_share;
    return true;
}

/* As a bit rate here counts the FCS, it is converted on frames that have one. */
static bool to_pps(struct rfc2544 *test, struct rate rate, double *pps)
{
    struct rate_basis basis = test->basis;
    basis.mean_size += rate.unit == RATE_BITS ? FCS_BYTES : 0;
    if (rate_to_arrivals(rate, &basis, pps, &test->trials.error))
        return true;
    return fail_input(&test->trials.error,
                      "the link's speed is unknown; give --speed 10Gbps, or rates in pps or bps");
}

/* Checks a size against the ports, and finds the highest rate for it. */
static bool choose_size(struct rfc2544 *test, uint32_t size)
{
    struct scenario scenario;
    test->size = size;
    test->pps = LEARNING_PPS;
    label(test, "learning");
    if (!make_scenario(test, &scenario, &test->trials.error))
        return false;
    scenario_free(&scenario);
    return to_pps(test, test->max_rate, &test->max_pps);
}

static bool check_directions(struct rfc2544 *test, struct verdict *verdict)
{
    static const char *const names[] = {"forward", "reverse"};
    struct trial trial;
    bool is_dead[] = {true, directions(test) > 1};
    for (int tries = 0; tries < ATTEMPTS && (is_dead[0] || is_dead[1]); tries++) {
        if ((test->opening_packets > 0 && !learn_translations(test)) ||
            !trial_warm_up(&test->trials, make_learning_scenario, &trial))
            return false;
        /* A firewall that translates nothing still passes only true answers. */
        test->answers |= test->opening_packets > 0 && trial.lost > 0;
        for (size_t i = 0; i < LENGTH(is_dead); i++)
            is_dead[i] &= trial.is_silent[i];
    }
    test->trials.prepare = test->answers ? learn_translations : NULL;
    if (!is_dead[0] && !is_dead[1])
        return true;
    if (trial.limited_by == LIMIT_RECEIVER)
        return fail_running(&test->trials.error, "nothing came back, but a receiving port dropped "
                                                 "frames; check its MTU and `ip -s link`");
    if (trial.sent == 0)
        return fail_running(&test->trials.error, "nothing could be sent; check the carrier of %s",
                            test->ports[0]);
    for (size_t i = 0; i < LENGTH(is_dead); i++)
        if (is_dead[i])
            verdict_add(verdict, names[i], METRIC_LOSS, 0, 1);
    size_t from = !is_dead[0];
    if (is_dead[0] && is_dead[1])
        return fail_running(&test->trials.error, "nothing came back in either direction; check the "
                                                 "cables, the next hops and the device's routes");
    return fail_running(&test->trials.error,
                        "nothing came back in the %s direction, from %s to %s; check the cables, "
                        "the ports, the next hop and the device's routes and filters",
                        names[from], test->ports[from], test->ports[!from]);
}

static double carried_part(const struct trial *trial)
{
    return trial->offered_share * (1 - fmax(trial->loss, 0)) * (1 - trial->queued);
}

static bool find_throughput(struct rfc2544 *test, json_t *list, double *pps, enum limit *limited_by)
{
    label(test, "throughput");
    /* Below a few packets a trial, nothing is being measured. */
    struct bracket bracket = bracket_make(
        test->max_pps, fmin(10 / nanos_to_seconds(test->trials.duration), test->max_pps),
        test->max_pps, test->trials.resolution);
    json_t *entry = json_pack("{so sf sf sf sn s[]}", "frame_size", size_value(test->size), "pps",
                              0.0, "bps", 0.0, "max_pps", test->max_pps, "limited_by", "trials");
    double line_pps;
    struct error no_speed;
    bool has_speed =
        rate_to_arrivals((struct rate){1, RATE_LINK_SHARE}, &test->basis, &line_pps, &no_speed);
    report_set(entry, "line_pps", json_figure(has_speed ? line_pps : NAN));
    json_array_append_new(list, entry);
    struct trial best = {0}; /* or the first, until one passes */
    struct trial queued = {0};
    bool ran = true;
    for (double rate; (rate = bracket_next(&bracket)) > 0;) {
        struct trial trial;
        test->trials.has_only_failed = bracket.limited_by == LIMIT_DEVICE && bracket.low == 0;
        test->trials.is_sustained = true;
        ran = run_at(test, rate, test->trials.duration, &trial);
        test->trials.is_sustained = false;
        if (!ran)
            break;
        if (!trial.limited_by || best.sent == 0)
            best = trial;
        if (trial.is_failed_by_queue)
            queued = trial;
        json_array_append_new(json_object_get(entry, "trials"), trial_describe(&trial));
        bracket_record(&bracket, rate, trial.limited_by, carried_part(&trial));
        *pps = trial.limited_by ? *pps : fmax(*pps, trial.offered_pps);
        report_set(entry, "pps", json_real(*pps));
        report_set(entry, "bps", json_real(8 * *pps * (test->basis.mean_size + FCS_BYTES)));
    }
    test->trials.has_only_failed = false;
    if (!best.limited_by && best.sent > 0)
        trials_warn_of_last_pass(&test->trials);
    trial_warn_of_queue(&test->trials, &queued);
    if (best.sent > 0)
        trial_warn_of_few_packets(&test->trials, &best);
    if (!ran)
        return false;
    *limited_by = bracket.limited_by;
    report_set(entry, "limited_by", json_pack("s?", limit_name(*limited_by)));
    return true;
}

static bool find_latency(struct rfc2544 *test, double pps, json_t *list)
{
    label(test, "latency");
    struct time_stats all = {.min = NAN, .max = NAN};
    double repeats = (double)test->latency_repeats;
    enum limit limited_by = LIMIT_NONE;
    struct trial queued = {0};
    uint64_t lost = 0;
    for (uint64_t repeat = 0; repeat < test->latency_repeats; repeat++) {
        struct trial trial;
        if (!run_at(test, pps, 2 * test->trials.duration, &trial))
            return false;
        limited_by = trial.limited_by > LIMIT_DEVICE ? trial.limited_by : limited_by;
        queued = trial.queued > queued.queued ? trial : queued;
        lost += trial.limited_by == LIMIT_DEVICE ? trial.lost : 0;
        all.min = fmin(all.min, trial.latency.min);
        all.mean += trial.latency.mean / repeats;
        all.p50 += trial.latency.p50 / repeats;
        all.p99 += trial.latency.p99 / repeats;
        all.max = fmax(all.max, trial.latency.max);
    }
    trial_warn_of_queue(&test->trials, &queued);
    if (lost > 0)
        trials_warn(&test->trials,
                    "these longer trials lost %s frames at the throughput, which may be too high; "
                    "lengthen --trial",
                    phrase_count(lost).text);
    json_t *entry = json_pack("{so sf ss?}", "frame_size", size_value(test->size), "pps", pps,
                              "limited_by", limit_name(limited_by));
    json_object_update_new(entry, stats_to_json(time_rows, &all));
    json_array_append_new(list, entry);
    return true;
}

/* Down from the highest rate in tenths, until two trials in a row lose nothing. */
static bool find_frame_loss(struct rfc2544 *test, json_t *list)
{
    label(test, "frame loss");
    double top = test->max_pps;
    struct trial queued = {0}; /* the lowest load whose loss a queue hid */
    for (int tenths = 10, clean = 0; tenths > 0 && clean < 2; tenths--) {
        struct trial trial;
        if (!run_at(test, top * tenths / 10, test->trials.duration, &trial))
            return false;
        bool fell_short = trial.limited_by > LIMIT_DEVICE;
        double pps = fell_short ? trial.offered_pps : trial.pps;
        json_array_append_new(
            list, json_pack("{so sf sf so ss?}", "frame_size", size_value(test->size), "percent",
                            100 * pps / test->max_pps, "pps", pps, "loss", json_figure(trial.loss),
                            "limited_by", limit_name(fell_short ? trial.limited_by : LIMIT_NONE)));
        clean = trial.lost == 0 && trial.queued == 0 ? clean + 1 : 0;
        queued = trial.queued > 0 ? trial : queued;
        /* Steps above what the generator can send would all be alike. */
        if (tenths == 10 && pps > 0)
            top = pps;
    }
    trial_warn_of_queue(&test->trials, &queued);
    return true;
}

/* A stall in a burst lets the device catch up, so one that passed then proves little. */
static bool run_burst(struct rfc2544 *test, double frames, double usual_pps, struct trial *trial)
{
    test->burst = (uint64_t)frames;
    for (int tries = 0; tries < ATTEMPTS; tries++) {
        if (!run_at(test, test->max_pps, 0, trial))
            return false;
        if (trial->limited_by || trial->offered_pps >= STEADY_BURST * usual_pps)
            break;
    }
    return true;
}

/* `pps` is the rate at which the longest burst that passed was sent. */
static bool find_one_burst(struct rfc2544 *test, double usual_pps, struct bracket *bracket,
                           double *pps)
{
    double most = fmax(
        floor(usual_pps * nanos_to_seconds(nanos_min(LONGEST_BURST, test->trials.duration))), 1);
    *bracket = bracket_make(most, 1, most, test->trials.resolution);
    bracket->is_whole = true;
    for (double frames; (frames = bracket_next(bracket)) > 0;) {
        struct trial trial;
        if (!run_burst(test, frames, usual_pps, &trial))
            return false;
        bracket_record(bracket, frames, trial.limited_by, 0);
        *pps = trial.limited_by && bracket->low > 0 ? *pps : trial.offered_pps;
    }
    return true;
}

static bool find_back_to_back(struct rfc2544 *test, json_t *list)
{
    label(test, "back to back");
    struct trial probe;
    if (!run_at(test, test->max_pps, nanos_min(LONGEST_BURST, test->trials.duration), &probe))
        return false;
    double usual_pps = probe.limited_by == LIMIT_GENERATOR ? probe.offered_pps : test->max_pps;
    enum limit limited_by = probe.limited_by == LIMIT_GENERATOR ? LIMIT_GENERATOR : LIMIT_MAX_RATE;

    /* Every frame of a burst is sent, as fast as the generator can, however late that makes it. */
    nanos max_lag = test->trials.settings.max_lag;
    test->trials.settings.max_lag = 10 * LONGEST_BURST;
    double pps = 0;
    double sum = 0;
    double squares = 0;
    double repeats = (double)test->burst_repeats;
    bool ran = true;
    for (uint64_t repeat = 0; ran && repeat < test->burst_repeats; repeat++) {
        struct bracket bracket;
        double burst_pps = 0;
        ran = find_one_burst(test, usual_pps, &bracket, &burst_pps);
        pps += burst_pps / repeats;
        sum += bracket.low;
        squares += bracket.low * bracket.low;
        limited_by = bracket.limited_by == LIMIT_MAX_RATE ? limited_by : bracket.limited_by;
    }
    test->trials.settings.max_lag = max_lag;
    test->burst = 0;
    if (limited_by == LIMIT_MAX_RATE && pps < (1 - test->trials.settings.tolerance) * test->max_pps)
        limited_by = LIMIT_GENERATOR;
    if (ran)
        json_array_append_new(list,
                              json_pack("{so sf sf sf ss?}", "frame_size", size_value(test->size),
                                        "frames", sum / repeats, "stddev",
                                        sqrt(fmax(squares / repeats - pow(sum / repeats, 2), 0)),
                                        "pps", pps, "limited_by", limit_name(limited_by)));
    return ran;
}

static double trials_for_one_size(const struct rfc2544 *test)
{
    return TYPICAL_TRIALS * (test->tests[TEST_THROUGHPUT] + test->tests[TEST_FRAME_LOSS]) +
           test->tests[TEST_LATENCY] * 2.0 * (double)test->latency_repeats +
           test->tests[TEST_BACK_TO_BACK] * (double)test->burst_repeats;
}

/* A `pps` of NaN was not measured. A check that the tester itself failed says so. */
static void judge_throughput(const struct rfc2544 *test, struct verdict *verdict, size_t index,
                             double pps, enum limit limited_by)
{
    char subject[32];
    uint32_t size = test->sizes[index];
    double expected = test->expected_pps[index];
    if (expected == 0)
        return;
    snprintf(subject, sizeof subject, size == RFC2544_IMIX ? "imix" : "%u bytes", size);
    struct check *check = verdict_add(verdict, subject, METRIC_THROUGHPUT, expected, pps);
    if (pps < expected && limited_by != LIMIT_DEVICE)
        check->limited_by =
            limit_name(limited_by == LIMIT_MAX_RATE && expected <= test->max_pps ? LIMIT_GENERATOR
                                                                                 : limited_by);
}

static bool test_size(struct rfc2544 *test, size_t index, struct verdict *verdict, json_t *report)
{
    double pps = 0;
    enum limit limited_by = LIMIT_NONE;
    test->trials.trials_left = trials_for_one_size(test) * (double)(test->size_count - index);
    if (!choose_size(test, test->sizes[index]) ||
        (index == 0 && !check_directions(test, verdict)) ||
        (test->tests[TEST_THROUGHPUT] &&
         !find_throughput(test, json_object_get(report, "throughput"), &pps, &limited_by)))
        return false;
    judge_throughput(test, verdict, test->sizes_judged++, pps, limited_by);
    return (!test->tests[TEST_LATENCY] || pps == 0 ||
            find_latency(test, pps, json_object_get(report, "latency"))) &&
           (!test->tests[TEST_FRAME_LOSS] ||
            find_frame_loss(test, json_object_get(report, "frame_loss"))) &&
           (!test->tests[TEST_BACK_TO_BACK] ||
            find_back_to_back(test, json_object_get(report, "back_to_back")));
}

bool rfc2544_run(struct rfc2544 *test, json_t *report)
{
    json_object_update_new(report, json_pack("{sf sb s[] s[] s[] s[] sn}", "trial",
                                             nanos_to_seconds(test->trials.duration),
                                             "bidirectional", directions(test) > 1, "throughput",
                                             "latency", "frame_loss", "back_to_back", "verdict"));
    struct verdict *verdict = verdict_create();
    report_set(report, "protocol", json_string(test->protocol));
    report_set(report, "flow_count", json_integer(test->flow_count));
    report_set(report, "varied", json_pack("s?", test->varied));
    test->trials.context = test;
    test->trials.make = make_scenario;
    test->trials.learn = make_learning_scenario;
    test->watcher = translations_watcher(&test->translations);
    test->trials.settings.watcher = test->opening_packets > 0 ? &test->watcher : NULL;
    /* A size that cannot be sent is refused now, and not an hour in. */
    bool ran = true;
    for (size_t i = 0; ran && i < test->size_count; i++)
        ran = choose_size(test, test->sizes[i]) &&
              to_pps(test, test->expected[i], &test->expected_pps[i]);
    for (size_t i = 0; ran && i < test->size_count; i++)
        ran = test_size(test, i, verdict, report);
    for (size_t i = test->sizes_judged; i < test->size_count; i++)
        judge_throughput(test, verdict, i, NAN, LIMIT_NONE);
    report_set(report, "verdict", stats_finish(verdict_rows, verdict));
    report_set(report, "translated",
               test->opening_packets > 0 ? json_boolean(test->is_translated) : json_null());
    report_set(report, "clock", json_string(test->trials.clock));
    return ran;
}

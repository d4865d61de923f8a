#include "trial/rfc2544.h"

#include <math.h>

#include "report/report.h"
#include "report/verdict.h"
#include "trial/bracket.h"

#define FCS_BYTES 4
#define LEARNING (100 * MILLISECOND)
#define LEARNING_PPS 200
#define LONGEST_BURST (2 * SECOND)
#define TYPICAL_TRIALS 8

static double directions(const struct rfc2544 *test)
{
    return (double)json_array_size(json_object_get(test->scenario, "sources"));
}

static bool make_scenario(void *context, struct scenario *scenario, struct error *error)
{
    struct rfc2544 *test = context;
    size_t index;
    json_t *source;
    json_array_foreach (json_object_get(test->scenario, "sources"), index, source) {
        double copies = fmax(report_number(source, "count"), 1);
        report_set(source, "size",
                   test->size == RFC2544_IMIX ? json_string("imix")
                                              : json_integer(test->size - FCS_BYTES));
        report_set(source, "arrivals",
                   json_pack("{ss sf}", "model", "cbr", "rate", test->pps / copies));
        json_object_del(source, "packets");
        if (test->burst)
            report_set(source, "packets", json_integer((json_int_t)test->burst));
    }
    if (!scenario_read(test->scenario, &(struct scenario_context){.needs_outputs = true}, scenario,
                       error)) {
        error_prefix(error, "%s", test->trials.label);
        return false;
    }
    scenario->duration = test->burst ? NEVER : test->duration;
    test->basis = source_rate_basis(scenario->sources[0]);
    return true;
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
    if (!trial_run(&test->trials, make_scenario, test, trial))
        return false;
    trial->pps /= directions(test);
    trial->offered_pps /= directions(test);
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

/* A trickle, so that the device knows every address before anything counts. */
static bool let_device_learn(struct rfc2544 *test)
{
    struct trial trial = {0};
    for (int tries = 0; tries < 3 && trial.received == 0; tries++)
        if (!run_at(test, fmin(LEARNING_PPS, test->max_pps), LEARNING, &trial))
            return false;
    return trial.received > 0 ||
           fail_running(
               &test->trials.error,
               "nothing came back; check the cables, --receive, --gateway and the device's routes");
}

static double carried_part(const struct trial *trial)
{
    return fmin(trial->offered_pps / trial->pps, 1) * (1 - trial->loss);
}

static bool find_throughput(struct rfc2544 *test, json_t *list, double *pps)
{
    label(test, "throughput");
    /* Below a few packets a trial, nothing is being measured. */
    struct bracket bracket = bracket_make(
        test->max_pps, fmin(10 / nanos_to_seconds(test->trials.duration), test->max_pps),
        test->max_pps, test->trials.resolution);
    json_t *entry = json_pack("{so sf sf sf sn s[]}", "frame_size", size_value(test->size), "pps",
                              0.0, "bps", 0.0, "max_pps", test->max_pps, "limited_by", "trials");
    json_array_append_new(list, entry);
    for (double rate; (rate = bracket_next(&bracket)) > 0;) {
        struct trial trial;
        if (!run_at(test, rate, test->trials.duration, &trial))
            return false;
        json_array_append_new(json_object_get(entry, "trials"), trial_describe(&trial));
        bracket_record(&bracket, rate, trial.limited_by, carried_part(&trial));
        report_set(entry, "pps", json_real(bracket.low));
        report_set(entry, "bps", json_real(8 * bracket.low * (test->basis.mean_size + FCS_BYTES)));
    }
    report_set(entry, "limited_by", limit_name(bracket.limited_by));
    *pps = bracket.low;
    return true;
}

static bool find_latency(struct rfc2544 *test, double pps, json_t *list)
{
    label(test, "latency");
    double sums[LENGTH(trial_latency_keys)] = {INFINITY, 0, 0, 0, -INFINITY};
    enum limit limited_by = LIMIT_NONE;
    for (uint64_t repeat = 0; repeat < test->latency_repeats; repeat++) {
        struct trial trial;
        if (!run_at(test, pps, 2 * test->trials.duration, &trial))
            return false;
        limited_by = trial.limited_by > LIMIT_DEVICE ? trial.limited_by : limited_by;
        sums[0] = fmin(sums[0], trial.latency[0]);
        sums[4] = fmax(sums[4], trial.latency[4]);
        for (size_t i = 1; i < 4; i++)
            sums[i] += trial.latency[i] / (double)test->latency_repeats;
    }
    json_t *entry = json_pack("{so sf so}", "frame_size", size_value(test->size), "pps", pps,
                              "limited_by", limit_name(limited_by));
    for (size_t i = 0; i < LENGTH(sums); i++)
        report_set(entry, trial_latency_keys[i],
                   isfinite(sums[i]) ? json_real(sums[i]) : json_null());
    json_array_append_new(list, entry);
    return true;
}

/* Down from the highest rate in tenths, until two trials in a row lose nothing. */
static bool find_frame_loss(struct rfc2544 *test, json_t *list)
{
    label(test, "frame loss");
    double top = test->max_pps;
    for (int tenths = 10, clean = 0; tenths > 0 && clean < 2; tenths--) {
        struct trial trial;
        if (!run_at(test, top * tenths / 10, test->trials.duration, &trial))
            return false;
        bool fell_short = trial.limited_by > LIMIT_DEVICE;
        double pps = fell_short ? trial.offered_pps : trial.pps;
        json_array_append_new(
            list, json_pack("{so sf sf sf so}", "frame_size", size_value(test->size), "percent",
                            100 * pps / test->max_pps, "pps", pps, "loss", trial.loss, "limited_by",
                            limit_name(fell_short ? trial.limited_by : LIMIT_NONE)));
        clean = trial.lost == 0 ? clean + 1 : 0;
        if (tenths == 10 &&
            pps > 0) /* steps above what the generator can send would all be alike */
            top = pps;
    }
    return true;
}

static bool find_one_burst(struct rfc2544 *test, double *pps, struct bracket *bracket)
{
    double most =
        fmax(floor(*pps * nanos_to_seconds(nanos_min(LONGEST_BURST, test->trials.duration))), 1);
    *bracket = bracket_make(most, 1, most, test->trials.resolution);
    bracket->is_whole = true;
    for (double frames; (frames = bracket_next(bracket)) > 0;) {
        struct trial trial;
        test->burst = (uint64_t)frames;
        if (!run_at(test, test->max_pps, 0, &trial))
            return false;
        bracket_record(bracket, frames, trial.limited_by, 0);
    }
    return true;
}

static bool find_back_to_back(struct rfc2544 *test, json_t *list)
{
    label(test, "back to back");
    struct trial probe;
    if (!run_at(test, test->max_pps, nanos_min(LONGEST_BURST, test->trials.duration), &probe))
        return false;
    double pps = probe.limited_by == LIMIT_GENERATOR ? probe.offered_pps : test->max_pps;
    enum limit limited_by = probe.limited_by == LIMIT_GENERATOR ? LIMIT_GENERATOR : LIMIT_MAX_RATE;

    /* Every frame of a burst is sent, as fast as the generator can, however late that makes it. */
    nanos max_lag = test->trials.settings.max_lag;
    test->trials.settings.max_lag = 10 * LONGEST_BURST;
    double sum = 0;
    double squares = 0;
    double repeats = (double)test->burst_repeats;
    bool ran = true;
    for (uint64_t repeat = 0; ran && repeat < test->burst_repeats; repeat++) {
        struct bracket bracket;
        ran = find_one_burst(test, &pps, &bracket);
        sum += bracket.low;
        squares += bracket.low * bracket.low;
        limited_by = bracket.limited_by == LIMIT_MAX_RATE ? limited_by : bracket.limited_by;
    }
    test->trials.settings.max_lag = max_lag;
    test->burst = 0;
    if (ran)
        json_array_append_new(list,
                              json_pack("{so sf sf sf so}", "frame_size", size_value(test->size),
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

static bool test_size(struct rfc2544 *test, size_t index, json_t *report)
{
    double pps = 0;
    double expected = 0;
    test->trials.trials_left = trials_for_one_size(test) * (double)(test->size_count - index);
    if (!choose_size(test, test->sizes[index]) || !to_pps(test, test->expected[index], &expected) ||
        (index == 0 && !let_device_learn(test)) ||
        (test->tests[TEST_THROUGHPUT] &&
         !find_throughput(test, json_object_get(report, "throughput"), &pps)))
        return false;
    char subject[32];
    snprintf(subject, sizeof subject, test->size == RFC2544_IMIX ? "imix" : "%u bytes", test->size);
    if (expected > 0)
        verdict_add(json_object_get(report, "verdict"), subject, "throughput", expected, pps);
    return (!test->tests[TEST_LATENCY] || pps == 0 ||
            find_latency(test, pps, json_object_get(report, "latency"))) &&
           (!test->tests[TEST_FRAME_LOSS] ||
            find_frame_loss(test, json_object_get(report, "frame_loss"))) &&
           (!test->tests[TEST_BACK_TO_BACK] ||
            find_back_to_back(test, json_object_get(report, "back_to_back")));
}

bool rfc2544_run(struct rfc2544 *test, json_t *report)
{
    json_object_update_new(report,
                           json_pack("{sf sb s[] s[] s[] s[] so}", "trial",
                                     nanos_to_seconds(test->trials.duration), "bidirectional",
                                     directions(test) > 1, "throughput", "latency", "frame_loss",
                                     "back_to_back", "verdict", verdict_create()));
    /* A size that cannot be sent is refused now, and not an hour in. */
    bool ran = true;
    double expected;
    for (size_t i = 0; ran && i < test->size_count; i++)
        ran = choose_size(test, test->sizes[i]) && to_pps(test, test->expected[i], &expected);
    for (size_t i = 0; ran && i < test->size_count; i++)
        ran = test_size(test, i, report);
    report_set(report, "clock", json_string(test->trials.clock));
    return ran;
}

/* The tests of a steady stream of connections: how many a second, and how much they carry. */
#include <math.h>

#include "lab/trial/bracket.h"
#include "lab/trial/firewall_tests.h"
#include "lab/trial/firewall_trial.h"
#include "util/json_build.h"

/* These two are RFC 9411's. */
#define FIRST_SHARE 0.1
#define FILL_SHARE 0.5

#define FEW_CONNECTIONS 10

/* The last connection has its own share of the time, which may reach past the trial's end. */
static double span_of(const struct trial *trial)
{
    return fmax(nanos_to_seconds(trial->duration), (double)trial->outcomes.attempted / trial->pps);
}

static void review(void *context, struct trial *trial)
{
    trial->offered_pps = trial->pps * trial->offered_share;
    firewall_review_pace(context, span_of(trial), span_of(trial), trial);
}

/* Payload bytes a second, of the last run that the trial took. */
static double carried(const struct firewall *test, struct trial trial)
{
    double timed_out = trial.outcomes.failed > 0 ? nanos_to_seconds(test->timeout) : 0;
    trial.duration = test->trials.duration;
    return (double)trial.outcomes.bytes / fmax(span_of(&trial), trial.outcomes.seconds - timed_out);
}

/* `best` is the highest trial that passed, or else the first. */
static bool search(struct firewall *test, struct connection_load load, double fewest,
                   json_t *result, struct trial *best, enum limit *limited_by)
{
    struct trials *trials = &test->trials;
    double most;
    *best = (struct trial){.limited_by = LIMIT_TRIAL};
    *limited_by = LIMIT_NONE;
    if (!firewall_highest_rate(test, load, &most))
        return false;
    double least = fmin(fewest / nanos_to_seconds(trials->duration), most);
    struct bracket bracket =
        bracket_make(fmax(FIRST_SHARE * most, least), least, most, trials->resolution);
    bool ran = true;
    for (struct trial trial = {0}; ran && (load.cps = bracket_next(&bracket)) > 0;) {
        trials->trials_left = bracket_trials_left(&bracket);
        /* Goodput has too few connections to repeat a pass until luck is ruled out. */
        trials->has_only_failed = bracket.low == 0 && bracket.limited_by == LIMIT_DEVICE &&
                                  !trial.is_failed_by_queue && fewest > 1;
        ran = firewall_trial(test, load, review, json_object_get(result, "trials"), &trial);
        if (!ran)
            break;
        if (!trial.limited_by || best->pps == 0)
            *best = trial;
        bracket_record(&bracket, load.cps, trial.limited_by,
                       carried(test, trial) / (load.cps * firewall_payload(&load)));
        /* A device that fails for want of time may yet pass the least load. */
        if (bracket.low == 0 && load.cps > least && bracket_next(&bracket) == 0)
            bracket.hints[0] = least;
        if (bracket.low == 0 && trial.is_failed_by_queue && load.cps == least)
            bracket.limited_by = LIMIT_TRIAL;
    }
    trials->has_only_failed = false;
    *limited_by = ran ? bracket.limited_by : LIMIT_NONE;
    if (*limited_by == LIMIT_TRIAL)
        trials_warn(trials, "the least load took longer than a trial; lengthen --trial");
    return ran;
}

static void add_times(json_t *result, const struct trial *best)
{
    json_set_figure(result, "connect_time",
                    best->limited_by ? NAN : best->outcomes.connect_time.p99);
    json_set_figure(result, "response_time",
                    best->limited_by ? NAN : best->outcomes.response_time.p99);
}

bool firewall_find_connection_rate(struct firewall *test, uint32_t response, json_t *result)
{
    struct trial best;
    enum limit limited_by;
    bool ran = search(test, (struct connection_load){.exchanges = 1, .response = response},
                      FEW_CONNECTIONS, result, &best, &limited_by);
    double cps = best.limited_by ? 0
                                 : best.offered_pps * (double)best.outcomes.completed /
                                       (double)best.outcomes.attempted;
    firewall_set_result(result, "cps", cps, limited_by);
    add_times(result, &best);
    if (best.outcomes.attempted > 0)
        trial_warn_of_few_packets(&test->trials, &best);
    if (!best.limited_by)
        trial_warn_of_queue(&test->trials, &best);
    test->fill_rate = cps > 0 ? FILL_SHARE * cps : test->fill_rate;
    return ran;
}

bool firewall_find_goodput(struct firewall *test, uint32_t response, json_t *result)
{
    struct connection_load load = {.exchanges = FIREWALL_GOODPUT_EXCHANGES, .response = response};
    struct trial best;
    enum limit limited_by;
    bool ran = search(test, load, 1, result, &best, &limited_by);
    double seconds = fmax(span_of(&best), best.outcomes.seconds);
    double bytes = best.limited_by ? 0 : (double)best.outcomes.bytes / seconds;
    double exchanges =
        best.limited_by ? 0 : (double)best.outcomes.completed * load.exchanges / seconds;
    firewall_set_result(result, "bps", 8 * bytes, limited_by);
    firewall_set_result(result, "tps", exchanges, limited_by);
    add_times(result, &best);
    if (!best.limited_by && best.outcomes.attempted < FEW_CONNECTIONS)
        trials_warn(&test->trials,
                    "the result rests on fewer than %d connections, and the device may carry "
                    "more; lengthen --trial",
                    FEW_CONNECTIONS);
    return ran;
}

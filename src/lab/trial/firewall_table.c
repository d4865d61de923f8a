/* The tests that fill a device's table: how many connections it holds, and how fast it lets go. */
#include <math.h>

#include "lab/trial/bracket.h"
#include "lab/trial/firewall_tests.h"
#include "lab/trial/firewall_trial.h"
#include "util/clock.h"
#include "util/json_build.h"

#define FIRST_CONNECTIONS 1000
#define MOST_HALVINGS 8
#define MOST_HINTS 3

/* Counts of a full table that differ by less are the same. */
#define TABLE_NOISE 0.001
#define LEAST_TABLE_NOISE 2

#define TEARDOWN_SHARE 0.9 /* of the table */
#define LOADING_ATTEMPTS 4
#define LONGEST_TEARDOWN 4 /* trials */

/* So many may outlive the command that is to delete them all. */
#define MOST_SURVIVORS 0.01

/* By then, each has been opened or has given up. */
static double time_to_fill(const struct firewall *test, double count)
{
    return count / test->fill_rate + nanos_to_seconds(test->timeout);
}

static struct connection_load filling(const struct firewall *test, double count)
{
    return (struct connection_load){test->fill_rate, (uint64_t)count, 2, FIREWALL_SMALL_RESPONSE,
                                    .idle = time_to_fill(test, count)};
}

/* Opened too late, they would not all be in the table at once. */
static void review_filling(void *context, struct trial *trial)
{
    const struct firewall *test = context;
    trial->may_be_own_fault = false; /* a lower rate is tried instead */
    if (trial->lateness > nanos_to_seconds(test->timeout) / 2 ||
        trial->outcomes.peak_open < trial->outcomes.completed)
        trial->limited_by = LIMIT_GENERATOR;
}

static bool hold_once(struct firewall *test, double count, json_t *list, struct trial *trial)
{
    return firewall_trial(test, filling(test, count), review_filling, list, trial);
}

static bool holds_more(double held, double other)
{
    return held > other + fmax(TABLE_NOISE * other, LEAST_TABLE_NOISE);
}

static bool could_be_the_rate(const struct firewall *test, const struct trial *trial)
{
    if (trial->limited_by != LIMIT_DEVICE)
        return trial->limited_by && !trial->was_not_run && trial->outcomes.own_failures == 0;
    return !test->is_table_proven ||
           holds_more(test->held_when_full, (double)trial->outcomes.completed);
}

/* Too high a rate looks like a full table (RFC 9693, 4.9), so it is halved while that helps. */
static bool hold(struct firewall *test, double count, json_t *list, struct trial *trial)
{
    if (!hold_once(test, count, list, trial))
        return false;
    for (int halvings = 0; halvings < MOST_HALVINGS && could_be_the_rate(test, trial); halvings++) {
        struct trial faster = *trial;
        test->fill_rate /= 2;
        if (!hold_once(test, count, list, trial))
            return false;
        if (faster.limited_by != LIMIT_DEVICE || trial->limited_by != LIMIT_DEVICE ||
            holds_more((double)trial->outcomes.completed, (double)faster.outcomes.completed))
            continue;
        test->fill_rate *= 2;
        *trial = faster;
        test->is_table_proven = true;
        test->held_when_full = (double)trial->outcomes.completed;
    }
    return true;
}

static void warn_of_forgetting(struct firewall *test, const struct trial *trial)
{
    const struct trial_outcomes *outcomes = &trial->outcomes;
    if (outcomes->established > outcomes->completed)
        trials_warn(&test->trials,
                    "of %s connections that the device let open, %s failed when they were used "
                    "again after %s; it evicts old ones, or its idle timeout is shorter than that "
                    "and must be raised for this test",
                    phrase_count(outcomes->established).text,
                    phrase_count(outcomes->established - outcomes->completed).text,
                    phrase_time(time_to_fill(test, (double)outcomes->attempted)).text);
}

bool firewall_find_capacity(struct firewall *test, UNUSED uint32_t response, json_t *result)
{
    struct trials *trials = &test->trials;
    struct bracket bracket =
        bracket_make(FIRST_CONNECTIONS, 1, (double)test->max_connections, trials->resolution);
    bracket.is_whole = true;
    bracket.limited_by = LIMIT_MAX_CONNECTIONS;
    struct trial failed = {0}; /* the least that did */
    uint64_t held = 0;
    bool ran = true;
    test->is_table_proven = false;
    for (double count; (count = bracket_next(&bracket)) > 0;) {
        struct trial trial;
        trials->trials_left = bracket_trials_left(&bracket);
        ran = hold(test, count, json_object_get(result, "trials"), &trial);
        if (!ran)
            break;
        bracket_record(&bracket, count, trial.limited_by, 0);
        held = trial.limited_by ? held : trial.outcomes.completed;
        failed = trial.limited_by ? trial : failed;
        /* Those that an overfull table kept are most likely its size. */
        double kept = (double)trial.outcomes.completed;
        if (trial.limited_by == LIMIT_DEVICE && bracket.hints_taken++ < MOST_HINTS) {
            bracket.hints[0] = kept;
            bracket.hints[1] = kept + fmax(floor(kept * trials->resolution), 1);
        }
    }
    firewall_set_result(result, "connections", (double)held, ran ? bracket.limited_by : LIMIT_NONE);
    if (json_is_number(json_object_get(result, "connections")))
        report_set(result, "connections", json_integer((json_int_t)held));
    json_set_figure(result, "fill_cps", test->fill_rate);
    if (failed.limited_by == LIMIT_DEVICE)
        warn_of_forgetting(test, &failed);
    test->capacity = (double)held;
    return ran;
}

/* As many as a trial's length opens, if the device is known to hold them. Else 0. */
static bool choose_count(struct firewall *test, double *count, enum limit *limited_by)
{
    json_t *unlisted = json_array();
    struct trial trial = {0};
    bool ran = true;
    *count = fmin(ceil(test->fill_rate * nanos_to_seconds(test->trials.duration)),
                  (double)test->max_connections);
    if (test->capacity > 0)
        *count = fmin(*count, ceil(TEARDOWN_SHARE * test->capacity));
    for (int tries = 0; ran && test->capacity == 0 && *count > 0; tries++) {
        ran = hold(test, *count, unlisted, &trial);
        if (!trial.limited_by)
            break;
        double kept = trial.was_not_run ? *count / 4 : (double)trial.outcomes.completed;
        *count = tries < LOADING_ATTEMPTS ? floor(TEARDOWN_SHARE * kept) : 0;
    }
    json_decref(unlisted);
    *limited_by = trial.limited_by;
    if (ran && *count == 0)
        trials_warn(&test->trials, "no connections could be held (%s), so none could be torn down",
                    trial.cause);
    return ran;
}

static double count_troubles(const struct trial *trial)
{
    return (double)(trial->outcomes.failed + trial->outcomes.retransmissions);
}

/* A FIN that was dropped gets through later, so one that had to be sent again counts as failed. */
static void review_closes(void *context, struct trial *trial)
{
    struct firewall *test = context;
    struct close_schedule *closes = test->load.closes;
    const struct run_settings *settings = &test->trials.settings;
    double turns = (double)atomic_exchange(&closes->turns_taken, 0);
    double end = nanos_to_seconds((nanos)atomic_exchange(&closes->last_close, 0));
    double lateness = nanos_to_seconds((nanos)atomic_exchange(&closes->worst_lateness, 0));
    double span = fmax(end - nanos_to_seconds(closes->start), 0) + 1 / closes->rate;
    review_filling(test, trial);
    trial->pps = closes->rate;
    trial->offered_pps = fmin(turns / span, closes->rate);
    trial->offered_share = trial->offered_pps / closes->rate;
    trial->duration = test->trials.duration;
    if (trial->limited_by > LIMIT_DEVICE)
        return;
    if (turns > 0 && trial->offered_share < 1 - settings->tolerance) {
        trial->limited_by = LIMIT_GENERATOR;
        trial->may_be_own_fault = trial->offered_share > 1 - MAX_STALL_SHORTFALL;
    } else if (count_troubles(trial) > settings->expect.failures * (double)test->load.count) {
        firewall_blame(trial);
        if (trial->outcomes.retransmissions > 0)
            firewall_add_cause(trial, "%s retransmitted, as after a lost FIN",
                               phrase_count(trial->outcomes.retransmissions).text);
        /* Closes that were late left in a burst. */
        trial->may_be_own_fault = count_troubles(trial) <= lateness * closes->rate;
    }
    firewall_review_pace(test, span, end, trial);
}

static bool find_close_rate(struct firewall *test, double count, json_t *result)
{
    struct trials *trials = &test->trials;
    struct close_schedule closes = {.start = nanos_from_seconds(time_to_fill(test, count))};
    struct connection_load load = {test->fill_rate, (uint64_t)count, 1, FIREWALL_SMALL_RESPONSE,
                                   .closes = &closes};
    double most;
    if (!firewall_highest_rate(test, load, &most))
        return false;
    double least = fmin(count / (LONGEST_TEARDOWN * nanos_to_seconds(trials->duration)), most);
    struct bracket bracket = bracket_make(most, least, most, trials->resolution);
    struct trial best = {0};
    bool ran = true;
    while (ran && (closes.rate = bracket_next(&bracket)) > 0) {
        struct trial trial;
        trials->trials_left = bracket_trials_left(&bracket);
        ran = firewall_trial(test, load, review_closes, json_object_get(result, "trials"), &trial);
        if (!ran)
            break;
        best = trial.limited_by ? best : trial;
        bracket_record(&bracket, closes.rate, trial.limited_by,
                       trial.offered_share * (1 - count_troubles(&trial) / count));
    }
    test->load.closes = NULL;
    firewall_set_result(result, "cps", best.offered_pps, ran ? bracket.limited_by : LIMIT_NONE);
    if (best.offered_pps > 0 && count >= test->fill_rate * nanos_to_seconds(trials->duration))
        trial_warn_of_few_packets(trials, &best);
    return ran;
}

static bool time_command(void *context)
{
    struct firewall *test = context;
    nanos began = clock_monotonic();
    bool ran = trials_run_command(&test->trials);
    test->command_seconds = nanos_to_seconds(clock_monotonic() - began);
    return ran;
}

/* It passes if they were all opened, and then all gone. */
static void review_flush(void *context, struct trial *trial)
{
    const struct trial_outcomes *outcomes = &trial->outcomes;
    bool is_emptied = outcomes->established == outcomes->attempted &&
                      (double)outcomes->completed <= MOST_SURVIVORS * (double)outcomes->attempted;
    trial->limited_by = is_emptied ? LIMIT_NONE : LIMIT_DEVICE;
    if (!is_emptied)
        firewall_add_cause(trial, "%s survived", phrase_count(outcomes->completed).text);
    review_filling(context, trial);
}

/* RFC 9693, 4.8. */
static bool find_flush_rate(struct firewall *test, double count, json_t *result)
{
    struct trials *trials = &test->trials;
    struct connection_load load = filling(test, count);
    json_t *unlisted = json_array();
    struct trial trial;
    snprintf(trials->label, sizeof trials->label, "teardown by command, which none may survive");
    trials->act = time_command;
    trials->action_time = nanos_from_seconds(load.idle);
    load.idle += nanos_to_seconds(trials->duration);
    bool ran = firewall_trial(test, load, review_flush, unlisted, &trial);
    trials->act = NULL;
    snprintf(trials->label, sizeof trials->label, "teardown");
    json_decref(unlisted);
    if (ran && !trial.limited_by)
        json_set_figure(result, "flush_cps", count / test->command_seconds);
    else if (ran)
        trials_warn(trials,
                    "--between-trials was not timed: of %s connections, %s were opened and %s "
                    "still worked after it; it must delete them all within a --trial, and the "
                    "device must then drop their packets",
                    phrase_count((uint64_t)count).text,
                    phrase_count(trial.outcomes.established).text,
                    phrase_count(trial.outcomes.completed).text);
    if (ran && test->protocol == PROTOCOL_UDP && !trial.limited_by)
        report_set(result, "limited_by", json_string(limit_name(LIMIT_DEVICE)));
    return ran;
}

bool firewall_find_teardown(struct firewall *test, UNUSED uint32_t response, json_t *result)
{
    bool has_closes = test->protocol != PROTOCOL_UDP;
    double count;
    enum limit limited_by;
    json_object_update_new(result, json_pack("{sn sn}", "flush_cps", "connections"));
    if (!has_closes && !test->trials.between_command) {
        trials_warn(&test->trials, "UDP has no close, so there is nothing to measure; give "
                                   "--between-trials a command that empties the device");
        return true;
    }
    if (!choose_count(test, &count, &limited_by))
        return false;
    if (count == 0) {
        report_set(result, "limited_by", json_string(limit_name(limited_by)));
        return true;
    }
    report_set(result, "connections", json_integer((json_int_t)count));
    return (!has_closes || find_close_rate(test, count, result)) &&
           (!test->trials.between_command || find_flush_rate(test, count, result));
}

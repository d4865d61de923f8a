#include "lab/trial/trial_judge.h"

#include <math.h>

#include "lab/trial/short_trial.h"

/* With a longer --max-lag, a busy host can be this late throughout without falling behind. */
#define LEAST_OVERRUN 0.01

static uint64_t count_link_down(const struct run_stats *whole)
{
    uint64_t count = 0;
    for (size_t i = 0; run_has_outcomes(whole) && i < whole->outputs.count; i++)
        count += whole->outputs.items[i].drops[REFUSAL_NO_CARRIER] +
                 whole->outputs.items[i].drops[REFUSAL_UNREACHABLE];
    return count > 0 || !whole->received ? count : whole->received->link_down;
}

/* A link that goes down under load is the device's failure. */
static double own_shortfall(const struct run_stats *whole)
{
    return fmax(
        (double)(whole->sent.dropped + whole->sent.skipped) - (double)count_link_down(whole), 0);
}

/*
 * A generator that cannot keep up skips packets, or else takes longer. Its lateness then grows
 * steadily, to twice the median; that tells it from a stall, which only a burst cannot make up for.
 */
static void measure_offer(const struct run_stats *whole, nanos duration, struct trial *trial)
{
    double scheduled = (double)whole->sent.scheduled;
    bool is_burst = duration == NEVER;
    double planned = is_burst ? scheduled / trial->pps : nanos_to_seconds(duration);
    double overrun =
        is_burst ? whole->lateness.max : fmin(whole->lateness.max, 2 * whole->lateness.p50);
    overrun = is_burst || overrun > LEAST_OVERRUN ? overrun : 0;
    trial->sent = whole->sent.packets;
    trial->offered_share =
        (1 - own_shortfall(whole) / fmax(scheduled, 1)) * (planned / (planned + overrun));
    trial->offered_pps = (double)trial->sent / fmin(planned + overrun, whole->elapsed);
}

static void take_received(const struct received_stats *received, struct trial *trial)
{
    trial->has_packets = true;
    trial->queued = short_trial_queued(received);
    trial->duplicates = received->duplicates;
    trial->reordered = received->reordered;
    trial->gaps = received->loss_bursts.count;
    trial->received = received->packets - received->duplicates;
    trial->lost = (uint64_t)fmax(received->lost, 0);
    trial->loss = received->loss;
    trial->latency = received->latency;
    trial->latency.histogram = NULL;
    for (size_t i = 0; i < LENGTH(trial->is_silent) && i < received->sources.count; i++)
        trial->is_silent[i] = received->sources.items[i].packets == 0;
}

/* Packets came, but some figure could not be told, as of a replay's equal packets. */
static bool is_undecided(const struct run_stats *judged)
{
    const struct verdict *verdict = judged->verdict;
    for (size_t i = 0; i < verdict->checks.count; i++)
        if (!verdict->checks.items[i].passed && !isnan(verdict->checks.items[i].value))
            return false;
    return !verdict->passed && judged->received && judged->received->ambiguous > 0;
}

/* Only limits on rate were missed, though everything arrived in time. */
static bool asks_more_than_load(const struct run_stats *judged, const struct trial *trial,
                                nanos duration)
{
    const struct verdict *verdict = judged->verdict;
    for (size_t i = 0; i < verdict->checks.count; i++)
        if (!verdict->checks.items[i].passed &&
            metric_find(verdict->checks.items[i].metric) != METRIC_RATE)
            return false;
    return !verdict->passed && judged->received && trial->loss == 0 &&
           round(judged->received->pps * nanos_to_seconds(duration)) >= (double)trial->received;
}

/* Where connections or requests missed a limit, and Freshet's own ends may be why. */
static enum limit own_limit(const struct verdict *verdict, const struct trial *trial)
{
    const struct trial_outcomes *outcomes = &trial->outcomes;
    if (verdict->passed || !outcomes->kind)
        return LIMIT_NONE;
    if (trial_outcomes_were_backlogged(outcomes))
        return LIMIT_GENERATOR;
    double ended = (double)(outcomes->completed + outcomes->failed);
    double own = (double)(outcomes->own_failures + outcomes->unsent_frames + outcomes->own_drops);
    for (size_t i = 0; i < verdict->checks.count; i++) {
        const struct check *check = &verdict->checks.items[i];
        enum metric metric = metric_find(check->metric);
        /* A frame that Freshet lost costs one connection its life, or a timeout's wait. */
        bool is_explained =
            metric == METRIC_FAILURES
                ? check->limited_by || (double)outcomes->failed - own <= check->limit * ended
                : metric == METRIC_LATENCY && own > ended / 100;
        if (!check->passed && (own == 0 || !is_explained))
            return LIMIT_NONE;
    }
    return outcomes->own_failures + outcomes->unsent_frames > 0 ? LIMIT_GENERATOR : LIMIT_RECEIVER;
}

static bool is_limited_by_client(const struct verdict *verdict, const struct trial *trial)
{
    for (size_t i = 0; i < verdict->checks.count; i++)
        if (!verdict->checks.items[i].passed &&
            !trial_outcomes_client_explains(&trial->outcomes, &verdict->checks.items[i]))
            return false;
    return !verdict->passed && trial->outcomes.client_behind.time > 0;
}

void trial_judge(struct trials *trials, const struct run_stats *whole,
                 const struct run_stats *judged, nanos duration, struct trial *trial)
{
    const struct received_stats *received = judged->received;
    double missed = own_shortfall(whole);
    measure_offer(whole, duration, trial);
    if (received && (received->sources.count > 0 || !run_has_outcomes(judged)))
        take_received(received, trial);
    trial->outcomes = trial_outcomes_of(judged, whole);
    trial->evidence = short_trial_run_evidence(judged);
    trial->duration = duration;
    trial->lateness = whole->lateness.max;
    if (received && trial->received > 0)
        trials->clock = received->clock;
    else if (!trial->has_packets)
        trials->clock = "software";

    /* A slow burst still counts, at the rate that it had. */
    double shortfall = duration == NEVER ? missed / fmax((double)whole->sent.scheduled, 1)
                                         : 1 - trial->offered_share;
    double max_lag = nanos_to_seconds(trials->settings.max_lag);
    if (shortfall > trials->settings.tolerance) {
        trial->limited_by = LIMIT_GENERATOR;
        trial->may_be_own_fault = shortfall < MAX_STALL_SHORTFALL;
    } else if (trial->has_packets && received &&
               received->capture_drops + received->untracked > 0) {
        trial->limited_by = LIMIT_RECEIVER;
        trial->may_be_own_fault = true;
    } else if (is_undecided(judged)) {
        trial->limited_by = LIMIT_RECEIVER;
    } else if (!trials->has_passed && asks_more_than_load(judged, trial, duration)) {
        trial->limited_by = LIMIT_MIN_RATE;
    } else if (own_limit(judged->verdict, trial)) {
        trial->limited_by = own_limit(judged->verdict, trial);
        trial->may_be_own_fault = trial->limited_by == LIMIT_RECEIVER;
    } else if (is_limited_by_client(judged->verdict, trial)) {
        trial->limited_by = LIMIT_GENERATOR;
        trial->may_be_own_fault = trial->outcomes.client_behind.time < trial->outcomes.seconds / 2;
    } else if (judged->verdict->passed && !trial->has_packets && count_link_down(whole) > 0 &&
               whole->sent.dropped > 0) {
        trial->limited_by = LIMIT_DEVICE; /* those were never attempted, so no limit saw them */
    } else if (!judged->verdict->passed) {
        trial->limited_by = LIMIT_DEVICE;
        trial->may_be_own_fault =
            count_link_down(whole) == 0 && whole->lateness.max > max_lag / 2 && max_lag < 1 &&
            (double)(trial->lost + trial->outcomes.failed) <= missed + trial->pps * max_lag;
    } else if (trials->is_sustained && received &&
               short_trial_queued_beyond(received, trials->settings.expect.loss) > 0) {
        trial->limited_by = LIMIT_DEVICE;
        trial->is_failed_by_queue = true;
        trial->may_be_own_fault =
            true; /* a stall here can hold packets back too, but not each time */
        trial->evidence = INFINITY;
    }
}

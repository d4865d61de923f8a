#include "lab/trial/short_trial.h"

#include <string.h>

#include "measure/verdict.h"

/* Steady growth puts the mean latency halfway up, and a stall at the end hardly moves it. */
#define LEAST_MEAN_RISE 0.125

/* Delays that vary at random can also end high. */
#define LEAST_RISE_IN_JITTERS 4

/* A verdict must tell the limit from a loss this many times as high, or as low. */
#define LOSS_MARGIN 1.5
#define LEAST_LOSS_SHOWN 0.01 /* where none is allowed */
#define MOST_LUCK 0.01

#define PACKETS_FOR_P99 100

static double arrived(const struct received_stats *received)
{
    return (double)(received->packets - received->duplicates);
}

static double queued_share(const struct received_stats *source)
{
    bool grew = source->backlog > LEAST_RISE_IN_JITTERS * source->jitter &&
                source->latency.mean - source->latency.min > LEAST_MEAN_RISE * source->backlog;
    return grew ? source->backlog * source->pps / arrived(source) : 0;
}

double short_trial_queued_beyond(const struct received_stats *received, double max_loss)
{
    double most = 0;
    for (size_t i = 0; i < received->sources.count; i++) {
        const struct received_stats *source = &received->sources.items[i];
        double share = queued_share(source);
        double loss = fmax(source->loss, 0);
        if (loss + (1 - loss) * share > max_loss)
            most = fmax(most, share);
    }
    return most;
}

double short_trial_queued(const struct received_stats *received)
{
    return short_trial_queued_beyond(received, 0);
}

/* By Chernoff's bound, n packets show `seen` for `real` with a chance under exp(-n times this). */
static double divergence(double seen, double real)
{
    return (seen > 0 ? seen * log(seen / real) : 0) +
           (seen < 1 ? (1 - seen) * log((1 - seen) / (1 - real)) : 0);
}

static double loss_evidence(const struct check *check, double packets)
{
    double limit = check->limit;
    if (limit >= 1 || isnan(check->value) || (limit == 0 && !check->passed))
        return INFINITY;
    double rival = !check->passed ? limit / LOSS_MARGIN
                   : limit == 0   ? LEAST_LOSS_SHOWN
                                  : fmin(limit * LOSS_MARGIN, (1 + limit) / 2);
    return packets * divergence(fmax(check->value, 0), rival) / -log(MOST_LUCK);
}

/* A source's check is named after it, and then the metric. */
static bool is_check_of(const struct check *check, const char *source)
{
    const char *name = json_string_value(check->name);
    const char *space = name ? strrchr(name, ' ') : NULL;
    return space && source && strncmp(source, name, (size_t)(space - name)) == 0 &&
           source[space - name] == '\0';
}

/* Checks come in the order of their sources, so the search goes on from `*next`. */
static const struct received_stats *subject_of(const struct check *check,
                                               const struct received_stats *all, size_t *next)
{
    for (size_t i = *next; all && i < all->sources.count; i++)
        if (is_check_of(check, all->sources.items[i].name))
            return &all->sources.items[*next = i];
    return all;
}

static double count_ended(struct outcome_stats *const outcomes[ARRIVAL_KINDS])
{
    double ended = 0;
    for (int kind = 0; kind < ARRIVAL_KINDS; kind++)
        ended += outcomes[kind] ? (double)(outcomes[kind]->completed + outcomes[kind]->failed) : 0;
    return ended;
}

/* The connections and requests that a check judged. */
static double ended_under(const struct check *check, const struct run_stats *run, size_t *next)
{
    for (size_t i = *next; run_has_outcomes(run) && i < run->sources.count; i++)
        if (is_check_of(check, run->sources.items[i].name)) {
            double ended = count_ended(run->sources.items[i].outcomes);
            *next = ended > 0 ? i : *next;
            return ended;
        }
    return count_ended(run->outcomes);
}

/* A pass is as sure as its weakest check, and a failure as its strongest. */
static double weigh(const struct verdict *verdict, const struct received_stats *received,
                    const struct run_stats *run)
{
    double evidence = verdict->passed ? INFINITY : 0;
    size_t next = 0;
    size_t next_with_outcomes = 0;
    for (size_t i = 0; i < verdict->checks.count; i++) {
        const struct check *check = &verdict->checks.items[i];
        if (check->passed != verdict->passed)
            continue;
        enum metric metric = metric_find(check->metric);
        const struct received_stats *subject = subject_of(check, received, &next);
        double ended = run ? ended_under(check, run, &next_with_outcomes) : 0;
        double own = INFINITY;
        if (metric == METRIC_LOSS && subject)
            own = loss_evidence(check, arrived(subject) + fmax(subject->lost, 0));
        else if (metric == METRIC_FAILURES)
            own = loss_evidence(check, ended);
        else if (metric == METRIC_LATENCY && check->passed)
            own = (ended > 0 || !subject ? ended : arrived(subject)) / PACKETS_FOR_P99;
        evidence = verdict->passed ? fmin(evidence, own) : fmax(evidence, own);
    }
    return evidence;
}

double short_trial_evidence(const struct verdict *verdict, const struct received_stats *received)
{
    return weigh(verdict, received, NULL);
}

double short_trial_run_evidence(const struct run_stats *run)
{
    return weigh(run->verdict, run->received, run);
}

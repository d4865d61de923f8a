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

/* Checks come in the order of their sources, so the search goes on from `*next`. */
static const struct received_stats *subject_of(const struct check *check,
                                               const struct received_stats *all, size_t *next)
{
    const char *name = json_string_value(check->name);
    const char *space = name ? strrchr(name, ' ') : NULL;
    for (size_t i = *next; space && i < all->sources.count; i++) {
        const char *own = all->sources.items[i].name;
        size_t length = (size_t)(space - name);
        if (own && strncmp(own, name, length) == 0 && own[length] == '\0')
            return &all->sources.items[*next = i];
    }
    return all;
}

/* A pass is as sure as its weakest check, and a failure as its strongest. */
double short_trial_evidence(const struct verdict *verdict, const struct received_stats *received)
{
    double evidence = verdict->passed ? INFINITY : 0;
    size_t next = 0;
    for (size_t i = 0; i < verdict->checks.count; i++) {
        const struct check *check = &verdict->checks.items[i];
        if (check->passed != verdict->passed)
            continue;
        enum metric metric = metric_find(check->metric);
        const struct received_stats *subject = subject_of(check, received, &next);
        double own = INFINITY;
        if (metric == METRIC_LOSS)
            own = loss_evidence(check, arrived(subject) + fmax(subject->lost, 0));
        else if (metric == METRIC_LATENCY && check->passed)
            own = arrived(subject) / PACKETS_FOR_P99;
        evidence = verdict->passed ? fmin(evidence, own) : fmax(evidence, own);
    }
    return evidence;
}

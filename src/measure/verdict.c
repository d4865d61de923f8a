#include "measure/verdict.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "measure/run_stats.h"
#include "util/memory.h"

/* Times are whole nanoseconds, so all of a source's rate can come to a hair less than it. */
#define RATE_ROUNDING 1e-6

/* A thread that is behind still sleeps now and then, as for a server's handshake. */
#define MOST_STRETCHES_IN_DELAY 10

const struct metric_kind metric_kinds[] = {
    [METRIC_LOSS] = {"loss", FIGURE_FRACTION, false},
    [METRIC_LATENCY] = {"latency", FIGURE_TIME, false},
    [METRIC_JITTER] = {"jitter", FIGURE_TIME, false},
    [METRIC_MOS] = {"mos", FIGURE_NUMBER, true},
    [METRIC_OUTAGE] = {"outage", FIGURE_TIME, false},
    [METRIC_RATE] = {"rate", FIGURE_PPS, true},
    [METRIC_FAILURES] = {"failures", FIGURE_FRACTION, false},
    [METRIC_THROUGHPUT] = {"throughput", FIGURE_PPS, true},
    [METRIC_SCALE] = {"scale", FIGURE_NUMBER, true},
    [METRIC_CONNECTION_RATE] = {"connection_rate", FIGURE_CPS, true},
    [METRIC_CAPACITY] = {"capacity", FIGURE_COUNT, true},
    [METRIC_GOODPUT] = {"goodput", FIGURE_BPS, true},
    [METRIC_TEARDOWN] = {"teardown", FIGURE_CPS, true},
    [METRIC_MISSED] = {"missed", FIGURE_FRACTION, false},
    [METRIC_UNKNOWN] = {"", FIGURE_NUMBER, false},
};

static const char *const rate_units[] = {
    [RATE_PACKETS] = "pps", [RATE_BITS] = "bps", [RATE_LINE_BITS] = "bps_l1"};

enum metric metric_find(const char *name)
{
    enum metric metric = 0;
    while (metric < METRIC_UNKNOWN && (!name || strcmp(metric_kinds[metric].name, name) != 0))
        metric++;
    return metric;
}

struct verdict *verdict_create(void)
{
    struct verdict *verdict = must_allocate(1, sizeof *verdict);
    *verdict = (struct verdict){true, "unjudged", {must_allocate(1, sizeof(struct check)), 0}, 1};
    return verdict;
}

static bool holds(enum metric metric, double limit, double value)
{
    if (metric == METRIC_RATE)
        limit *= 1 - RATE_ROUNDING;
    return metric_kinds[metric].is_lower_limit ? value >= limit : value <= limit;
}

static struct check *append(struct verdict *verdict, struct check check)
{
    assert(!check.passed || !isnan(check.value));
    verdict->checks.items = must_reserve(verdict->checks.items, &verdict->capacity,
                                         verdict->checks.count + 1, sizeof check);
    verdict->checks.items[verdict->checks.count] = check;
    verdict->passed &= check.passed;
    if (!check.passed || check.metric != metric_kinds[METRIC_MISSED].name)
        verdict->outcome = verdict->passed ? "passed" : "failed";
    return &verdict->checks.items[verdict->checks.count++];
}

/* `margin` is by how much the value may fall short of the truth, as a share of it. */
static struct check *add_within(struct verdict *verdict, const char *subject, enum metric metric,
                                double limit, double value, double margin)
{
    const char *name = metric_kinds[metric].name;
    return append(verdict,
                  (struct check){subject ? json_sprintf("%s %s", subject, name) : json_string(name),
                                 name, .limit = limit, .value = value,
                                 .passed = holds(metric, limit, value * (1 + margin))});
}

struct check *verdict_add(struct verdict *verdict, const char *subject, enum metric metric,
                          double limit, double value)
{
    return add_within(verdict, subject, metric, limit, value, 0);
}

json_t *verdict_earlier_subject(const char *name)
{
    return json_sprintf("%s (before a restart)", name);
}

void verdict_copy_failures(struct verdict *verdict, const struct verdict *from)
{
    for (size_t i = 0; i < from->checks.count; i++)
        if (!from->checks.items[i].passed)
            append(verdict, from->checks.items[i])->name = json_copy(from->checks.items[i].name);
}

bool verdict_limits_outages(const struct verdict *verdict)
{
    for (size_t i = 0; i < verdict->checks.count; i++)
        if (metric_find(verdict->checks.items[i].metric) == METRIC_OUTAGE)
            return true;
    return false;
}

void verdict_add_missed(struct run_stats *run, double tolerance)
{
    bool times_outages = run->received && verdict_limits_outages(run->verdict);
    verdict_add(run->verdict, NULL, METRIC_MISSED, tolerance,
                run_stats_missed(run, times_outages ? run->received->link_down : 0));
}

/* What the tester's own drops leave open: the truth lies from `best` to `worst`. */
struct bounds {
    double value, best, worst;
    const char *cause; /* NULL for the receiver */
    double margin;
};

static struct check *add_bounded(struct verdict *verdict, const char *subject, enum metric metric,
                                 double limit, struct bounds bounds)
{
    bool is_open = holds(metric, limit, bounds.best * (1 + bounds.margin)) &&
                   !holds(metric, limit, bounds.worst * (1 + bounds.margin));
    double value = isnan(bounds.value) ? bounds.worst : bounds.value;
    struct check *check =
        add_within(verdict, subject, metric, limit, is_open ? NAN : value, bounds.margin);
    if (is_open)
        check->limited_by = bounds.cause ? bounds.cause : "receiver";
    return check;
}

static double unique_packets(const struct received_stats *received)
{
    return (double)received->packets - (double)received->duplicates;
}

static double known_missing(const struct received_stats *received)
{
    return fmax(received->lost, 0) + (double)received->excused;
}

static struct bounds loss_bounds(const struct received_stats *received, double excused)
{
    double missing = known_missing(received);
    double sent = unique_packets(received) + missing;
    double value = sent > 0 ? received->loss : NAN;
    double unsent = (double)received->link_down;
    if (excused <= 0 && unsent <= 0)
        return (struct bounds){.value = value, .best = value, .worst = value};
    double worst = isnan(received->lost) ? NAN : fmax(value, (missing + unsent) / (sent + unsent));
    return (struct bounds){value, sent > 0 ? (missing - excused) / sent : 0, worst,
                           .cause = unsent > excused ? "link" : NULL};
}

static struct bounds outage_bounds(const struct received_stats *received, double limit)
{
    double value = received->longest_outage;
    struct bounds bounds = {.value = value, .worst = received->possible_outage};
    for (size_t i = 0; i < received->outages.count; i++)
        bounds.best = fmax(bounds.best, received->outages.items[i].duration);
    if (isnan(bounds.worst))
        bounds.best = bounds.worst = value;
    /* With nothing through, the outage has no end, however short the run was. */
    if (received->packets == 0 && bounds.worst <= limit)
        bounds.value = bounds.best = bounds.worst = NAN;
    return bounds;
}

static struct bounds rate_bounds(const struct received_stats *received, struct rate limit,
                                 double excused)
{
    double value = limit.unit == RATE_PACKETS ? received->pps
                   : limit.unit == RATE_BITS  ? received->bps
                                              : received->bps + 8 * LINE_OVERHEAD * received->pps;
    double more = excused / fmax(unique_packets(received), 1);
    return (struct bounds){.value = value,
                           .best = value * (1 + more),
                           .worst = value,
                           .margin = received->rate_margin};
}

/* The worst stands in where a source has no histogram. Nothing bounds that of a dead source. */
static double judged_latency(const struct received_stats *received)
{
    for (size_t i = 0; i < received->sources.count; i++)
        if (source_is_dead(received->sources.items[i].packets, received->sources.items[i].lost))
            return NAN;
    return isnan(received->latency.p99) ? received->latency.max : received->latency.p99;
}

void verdict_add_expectations(struct verdict *verdict, const char *subject,
                              const struct expectations *limits,
                              const struct received_stats *received,
                              const struct received_stats *whole)
{
    if (!expectations_any(limits))
        return;
    struct received_stats *nothing = received ? NULL : stats_from_json(received_rows, NULL);
    received = received ? received : nothing;
    /* Excused packets are shared out in proportion, but they may all have been one source's. */
    double excused = whole ? fmin(known_missing(received) - (double)received->inexcusable,
                                  (double)whole->excused)
                           : 0;
    if (limits->loss >= 0)
        add_bounded(verdict, subject, METRIC_LOSS, limits->loss, loss_bounds(received, excused));
    if (limits->latency >= 0)
        verdict_add(verdict, subject, METRIC_LATENCY, limits->latency, judged_latency(received));
    if (limits->jitter >= 0)
        verdict_add(verdict, subject, METRIC_JITTER, limits->jitter,
                    received->packets > 0 ? received->jitter : NAN);
    if (limits->mos >= 0)
        verdict_add(verdict, subject, METRIC_MOS, limits->mos, received->mos);
    if (limits->outage >= 0)
        add_bounded(verdict, subject, METRIC_OUTAGE, limits->outage,
                    outage_bounds(received, limits->outage));
    if (limits->rate.value >= 0)
        add_bounded(verdict, subject, METRIC_RATE, limits->rate.value,
                    rate_bounds(received, limits->rate, excused))
            ->unit = rate_units[limits->rate.unit];
    if (limits->failures >= 0)
        verdict_add(verdict, subject, METRIC_FAILURES, limits->failures, NAN);
    free(nothing);
}

/* Error pages alone prove no speed, and the percentile may lie among those that are overdue. */
static double judged_response_time(const struct outcome_stats *outcomes)
{
    bool is_dead =
        outcomes->completed == 0 && 2 * outcomes_judged_failed(outcomes) > outcomes->attempted;
    return is_dead || outcomes->overdue > outcomes->attempted / 100 ? NAN
                                                                    : outcomes->response_time.p99;
}

void verdict_add_outcomes(struct verdict *verdict, const char *subject,
                          const struct expectations *limits,
                          struct outcome_stats *const outcomes[ARRIVAL_KINDS],
                          double packet_latency)
{
    double ended = 0;
    double failed = 0;
    double own = 0;
    bool is_unconfirmed = false;
    bool has_heard = false;
    double latency = packet_latency;
    for (int kind = 0; kind < ARRIVAL_KINDS; kind++) {
        const struct outcome_stats *each = outcomes[kind];
        if (!each)
            continue;
        failed += (double)outcomes_judged_failed(each);
        ended += (double)(each->completed + outcomes_judged_failed(each));
        own += (double)(each->failures[FAILURE_NO_PORTS] + each->failures[FAILURE_NO_MEMORY] +
                        each->own_drops);
        is_unconfirmed |= each->unconfirmed > 0;
        has_heard |= each->established + each->answered > 0 || each->completed > each->unconfirmed;
        double p99 = judged_response_time(each);
        latency = isnan(latency) || latency > p99 ? latency : p99;
    }
    if (limits->failures >= 0 && is_unconfirmed && !has_heard && failed <= limits->failures * ended)
        verdict_add(verdict, subject, METRIC_FAILURES, limits->failures, NAN);
    else if (limits->failures >= 0)
        add_bounded(verdict, subject, METRIC_FAILURES, limits->failures,
                    (struct bounds){failed / ended, fmax(failed - own, 0) / ended, failed / ended,
                                    .cause = "generator"});
    if (limits->latency >= 0)
        verdict_add(verdict, subject, METRIC_LATENCY, limits->latency, latency);
}

/* The requests that were answered, as if they had been received. A group's cannot be told. */
static struct received_stats *count_replies(const struct run_stats *run)
{
    struct received_stats *answered = stats_from_json(received_rows, NULL);
    double sent = 0;
    double lost = 0;
    double bytes = 0;
    double slowest = -INFINITY;
    bool has_server = false;
    for (size_t i = 0; i < run->outputs.count; i++) {
        const struct output_stats *output = &run->outputs.items[i];
        const struct reply_stats *replies =
            output->socket.udp ? &output->socket.udp->replies : NULL;
        double own = (double)output->packets;
        has_server |= replies != NULL;
        if (!replies || own == 0)
            continue;
        if (!replies->measured)
            return answered;
        sent += own;
        /* One server's extra replies do not make up for another's silence. */
        lost += fmax(own - (double)replies->packets, 0);
        bytes += (double)output->bytes * fmin((double)replies->packets / own, 1);
        slowest =
            !replies->rtt || isnan(replies->rtt->p99) ? INFINITY : fmax(slowest, replies->rtt->p99);
    }
    if (!has_server)
        return answered;
    answered->packets = (uint64_t)(sent - lost);
    answered->lost = lost;
    answered->loss = lost / fmax(sent, 1);
    answered->pps = run->elapsed > 0 ? (sent - lost) / run->elapsed : NAN;
    answered->bps = run->elapsed > 0 ? 8 * bytes / run->elapsed : NAN;
    answered->latency.p99 = isfinite(slowest) ? slowest : NAN;
    return answered;
}

static bool has_dead_source(const struct run_stats *run)
{
    for (size_t i = 0; i < run->sources.count; i++)
        for (int kind = 0; kind < ARRIVAL_KINDS; kind++)
            if (outcomes_are_dead(run->sources.items[i].outcomes[kind]))
                return true;
    return false;
}

void verdict_add_run(struct run_stats *run, const struct expectations *limits)
{
    struct received_stats *answered = run->received ? NULL : count_replies(run);
    const struct received_stats *received = run->received ? run->received : answered;
    struct expectations on_packets = *limits;
    if (run_has_outcomes(run))
        on_packets.latency = on_packets.failures = -1;
    verdict_add_expectations(run->verdict, NULL, &on_packets, received, run->received);
    bool has_packets = received->sources.count > 0 || (answered && !isnan(answered->lost));
    if (run_has_outcomes(run))
        verdict_add_outcomes(run->verdict, NULL, limits, run->outcomes,
                             has_dead_source(run) ? NAN
                             : has_packets        ? judged_latency(received)
                                                  : -INFINITY);
    free(answered);
}

bool check_is_late_by_client(const struct check *check, struct behind_stats behind, double seconds)
{
    double excess = check->value - check->limit;
    if (metric_find(check->metric) != METRIC_LATENCY || check->passed)
        return false;
    /* Saturation is seen only in whole ticks, and no delay builds up over many idle times. Rare
     * stalls do not reach the 99th percentile. */
    return behind.time > MOST_OWN_BACKLOG * seconds
               ? fmin(behind.time, MOST_STRETCHES_IN_DELAY * behind.longest) >= excess / 2
               : behind.longest >= excess && behind.time > seconds / 100;
}

void verdict_note_client_delays(struct run_stats *run)
{
    const struct outcome_stats *requests = run->outcomes[ARRIVAL_REQUEST];
    for (size_t i = 0; requests && i < run->verdict->checks.count; i++) {
        struct check *check = &run->verdict->checks.items[i];
        if (check->value == requests->response_time.p99 &&
            check_is_late_by_client(check, run->client_behind, run->elapsed))
            check->limited_by = "generator";
    }
}

static const struct received_stats *find_source(const struct received_stats *all, const char *name)
{
    for (size_t i = 0; all && name && i < all->sources.count; i++)
        if (all->sources.items[i].name && strcmp(all->sources.items[i].name, name) == 0)
            return &all->sources.items[i];
    return NULL;
}

static const struct source_stats *find_with_outcomes(const struct run_stats *run, const char *name)
{
    for (size_t i = 0; name && i < run->sources.count; i++) {
        const struct source_stats *source = &run->sources.items[i];
        if ((source->outcomes[ARRIVAL_CONNECTION] || source->outcomes[ARRIVAL_REQUEST]) &&
            source->name && strcmp(source->name, name) == 0)
            return source;
    }
    return NULL;
}

void verdict_add_again(struct run_stats *sum, const struct check *check)
{
    struct expectations limits = NO_EXPECTATIONS;
    double *const by_metric[] = {
        [METRIC_LOSS] = &limits.loss,        [METRIC_LATENCY] = &limits.latency,
        [METRIC_JITTER] = &limits.jitter,    [METRIC_MOS] = &limits.mos,
        [METRIC_OUTAGE] = &limits.outage,    [METRIC_RATE] = &limits.rate.value,
        [METRIC_FAILURES] = &limits.failures};
    enum metric metric = metric_find(check->metric);
    double limit = fmax(check->limit, 0);
    if (metric < LENGTH(by_metric))
        *by_metric[metric] = limit;
    for (unsigned unit = 0; check->unit && unit < LENGTH(rate_units); unit++)
        if (strcmp(check->unit, rate_units[unit]) == 0)
            limits.rate.unit = unit;
    char *name = must_copy_text(json_is_string(check->name) ? json_string_value(check->name) : "");
    char *space = strrchr(name, ' ');
    const char *subject = space ? name : NULL;
    if (space)
        *space = '\0';
    bool is_blind = sum->without_receiver > 0;
    const struct source_stats *source = find_with_outcomes(sum, subject);
    if (metric == METRIC_MISSED)
        verdict_add_missed(sum, limit);
    else if (source)
        verdict_add_outcomes(sum->verdict, subject, &limits, source->outcomes, -INFINITY);
    else if (subject || (is_blind && metric != METRIC_FAILURES))
        verdict_add_expectations(sum->verdict, subject, &limits,
                                 is_blind ? NULL : find_source(sum->received, subject),
                                 sum->received);
    else
        verdict_add_run(sum, &limits);
    free(name);
}

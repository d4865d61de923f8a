#include "runtime/source_outcomes.h"

#include "measure/outcome_stats.h"
#include "measure/verdict.h"

static const struct statistic *rows_of(enum arrival_kind kind)
{
    return kind == ARRIVAL_CONNECTION ? connection_rows : request_rows;
}

struct outcomes *outcomes_count(const struct live_source *source)
{
    struct outcomes *outcomes = must_allocate(1, sizeof *outcomes);
    if (source->plan)
        source->plan->kind->count_outcomes(source->plan, outcomes);
    else
        outcomes_add(outcomes, source->outcomes);
    if (source->cleared_outcomes)
        outcomes_subtract(outcomes, source->cleared_outcomes);
    return outcomes;
}

static void forget_clear(struct live_source *source)
{
    outcomes_free(source->cleared_outcomes);
    source->cleared_outcomes = NULL;
}

void outcomes_clear(struct live_source *source)
{
    if (!source->has_outcomes)
        return;
    forget_clear(source);
    if (source->plan) {
        if (source->plan->kind->restart_peak)
            source->plan->kind->restart_peak(source->plan);
        source->cleared_outcomes = outcomes_count(source);
    } else {
        outcomes_free(source->outcomes);
        source->outcomes = must_allocate(1, sizeof *source->outcomes);
    }
}

void outcomes_note_end(struct live_source *source, nanos end)
{
    if (!source->has_outcomes)
        return;
    source->outcomes = outcomes_count(source);
    forget_clear(source);
    nanos last_end = (nanos)counter_read(&source->outcomes->last_end);
    source->ran_until = last_end > source_counted_from(source) ? last_end : end;
}

static void add_to(struct outcomes **sum, const struct outcomes *part)
{
    if (!*sum)
        *sum = must_allocate(1, sizeof **sum);
    outcomes_add(*sum, part);
}

static void judge(struct verdict *verdict, const char *subject, const struct live_source *source,
                  struct outcome_stats *stats)
{
    struct outcome_stats *by_kind[ARRIVAL_KINDS] = {0};
    by_kind[source->arrival_kind] = stats;
    verdict_add_outcomes(verdict, subject, &source->expect, by_kind, -INFINITY);
}

void outcomes_judge_so_far(const struct live_source *source, struct verdict *failures)
{
    struct outcomes *outcomes = outcomes_count(source);
    struct outcome_stats *stats = outcome_stats_create(outcomes, source->arrival_kind, 0, false);
    struct verdict *own = verdict_create();
    json_t *subject = verdict_earlier_subject(source->name);
    if (stats->completed + outcomes_judged_failed(stats) > 0)
        judge(own, json_string_value(subject), source, stats);
    verdict_copy_failures(failures, own);
    json_decref(subject);
    stats_free(verdict_rows, own);
    stats_free(rows_of(source->arrival_kind), stats);
    outcomes_free(outcomes);
}

void outcomes_retire(struct earlier_outcomes *earlier, struct live_source *source)
{
    if (!source->outcomes)
        return;
    if (!earlier->failures) {
        earlier->failures = verdict_create();
        earlier->first_start = source_counted_from(source);
    }
    earlier->first_start = nanos_min(earlier->first_start, source_counted_from(source));
    if (earlier->failures->checks.count < MOST_EARLIER_FAILURES)
        outcomes_judge_so_far(source, earlier->failures);
    counter_set(&source->outcomes->peak_open, 0); /* it did not run beside its successor */
    add_to(&earlier->sums[source->arrival_kind], source->outcomes);
    outcomes_free(source->outcomes);
    source->outcomes = NULL;
}

void earlier_outcomes_free(struct earlier_outcomes *earlier)
{
    for (int kind = 0; kind < ARRIVAL_KINDS; kind++)
        outcomes_free(earlier->sums[kind]);
    stats_free(verdict_rows, earlier->failures);
    *earlier = (struct earlier_outcomes){0};
}

void outcomes_report(const struct earlier_outcomes *earlier, struct selection selection, nanos now,
                     uint64_t own_drops, struct run_stats *run)
{
    struct outcomes *sums[ARRIVAL_KINDS] = {0};
    bool has_earlier = selection.is_whole_run && earlier->failures;
    nanos first = has_earlier ? earlier->first_start : NEVER;
    nanos last = 0;
    bool lists_histograms = false;
    for (size_t i = 0; i < selection.count; i++) {
        const struct live_source *source = selection.sources[i];
        if (!source->has_outcomes)
            continue;
        enum arrival_kind kind = source->arrival_kind;
        nanos end = source->plan ? now : source->ran_until;
        struct outcomes *own = outcomes_count(source);
        struct outcome_stats *stats =
            outcome_stats_create(own, kind, nanos_to_seconds(end - source_counted_from(source)),
                                 source->lists_histograms);
        add_to(&sums[kind], own);
        outcomes_free(own);
        first = nanos_min(first, source_counted_from(source));
        last = nanos_max(last, end);
        lists_histograms = source->lists_histograms;
        stats->own_drops = kind == ARRIVAL_CONNECTION ? own_drops : 0; /* any may be its own */
        /* Those that were open at a clear count after it. */
        if (!source->is_elsewhere && (stats->attempted > 0 || !source_ended_before_clear(source)))
            judge(run->verdict, source->name, source, stats);
        if (i < run->sources.count)
            run->sources.items[i].outcomes[kind] = stats;
        else
            stats_free(rows_of(kind), stats);
    }
    if (has_earlier)
        verdict_copy_failures(run->verdict, earlier->failures);
    for (enum arrival_kind kind = 0; kind < ARRIVAL_KINDS; kind++) {
        if (has_earlier && earlier->sums[kind])
            add_to(&sums[kind], earlier->sums[kind]);
        if (sums[kind])
            run->outcomes[kind] = outcome_stats_create(
                sums[kind], kind, nanos_to_seconds(last - first), lists_histograms);
        outcomes_free(sums[kind]);
    }
    if (run->outcomes[ARRIVAL_CONNECTION])
        run->outcomes[ARRIVAL_CONNECTION]->own_drops = own_drops;
}

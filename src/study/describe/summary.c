/* The analysis in plain words, and the model that it points to. */
#include <math.h>

#include "report/figure.h"
#include "study/describe/parts.h"
#include "study/fit/indicators.h"
#include "study/fit/modelling.h"

#define TOO_FEW 30
#define REGULAR_SCV 0.01
#define NEARLY_EXPONENTIAL 0.02 /* as a distance between distributions */
#define WEAK_CORRELATION 0.05
#define NOTABLE_DEPENDENCE 0.2

/* What the figures amount to. */
struct findings {
    bool has_times, is_regular, is_poisson, is_nearly_poisson, is_correlated, is_long_range;
    bool has_fixed_pace, is_speech;
};

static struct findings interpret(const struct analysis *analysis)
{
    const struct variable *variable = &analysis->main;
    double scv = variable->moments.scv,
           strongest = fmax(fabs(variable->lag_1), fabs(variable->lag_2));
    struct findings found = {.has_times = workload_has_times(analysis->workload),
                             .is_poisson = analysis->poisson.p >= POISSON_LEVEL,
                             .is_long_range = analysis->hurst.verdict == HURST_LONG_RANGE};
    found.is_regular = found.has_times && scv < REGULAR_SCV;
    found.is_correlated = !found.is_poisson && variable->independence_p < 0.001 &&
                          (strongest > WEAK_CORRELATION || analysis->last_dispersion > 3 * scv);
    found.is_nearly_poisson = analysis->poisson.exponential.statistic < NEARLY_EXPONENTIAL &&
                              !found.is_correlated && analysis->last_dispersion < 2;
    found.has_fixed_pace = found.has_times && variable->near_median > 0.5 && variable->median > 0;
    found.is_speech =
        workload_rtp_share(analysis->workload) > 0.9 && analysis->sizes.moments.mean < 400;
    return found;
}

static void say_arrivals(const struct analysis *analysis, const struct findings *found,
                         json_t *words)
{
    double mean = analysis->main.moments.mean, scv = analysis->main.moments.scv;
    if (found->is_regular)
        json_add_sentence(words, "Packets come at a steady pace, one every %s.",
                          phrase_time(mean).text);
    else if (found->is_poisson || found->is_nearly_poisson)
        json_add_sentence(words, "Packets come at random, at %s%s.",
                          phrase_scaled(1 / mean, "pps").text,
                          found->is_poisson ? ", as in a Poisson process"
                                            : "; the test tells them from Poisson, but only just");
    else if (found->has_fixed_pace)
        json_add_sentence(words, "Packets come in runs, %s apart, with pauses between the runs.",
                          phrase_time(analysis->main.median).text);
    else
        json_add_sentence(words, "The gaps vary %s a Poisson process's (CV %.3g against 1)%s.",
                          scv > 1.2   ? "more than"
                          : scv < 0.8 ? "less than"
                                      : "about as much as",
                          sqrt(scv), found->is_correlated ? ", and are correlated" : "");
    if (analysis->last_dispersion > 5 && !found->is_poisson)
        json_add_sentence(words,
                          "The traffic is bursty: its counts over %s have %.0f times the variance "
                          "of Poisson's, so queues will be longer than its mean rate suggests.",
                          phrase_time(analysis->last_scale).text, analysis->last_dispersion);
}

static void say_memory(const struct analysis *analysis, const struct findings *found, json_t *words)
{
    if (!found->has_times && found->is_correlated)
        json_add_sentence(words, "Each value depends on those before it (%.2f at lag 1).",
                          analysis->main.lag_1);
    else if (!found->has_times)
        json_add_sentence(words, "The values show little or no dependence on one another.");
    if (found->is_long_range)
        json_add_sentence(words,
                          "It has long memory, with a Hurst parameter near %.2f: averaging over "
                          "longer times smooths it only slowly.",
                          analysis->hurst.estimate);
    if (analysis->main.has_heavy_tail)
        json_add_sentence(words,
                          "The %s have a heavy tail, so a few large ones sway their mean and CV.",
                          analysis->main.name);
}

static void say_sizes(const struct analysis *analysis, json_t *words)
{
    double before = analysis->rank_before, after = analysis->rank_after;
    double rank = fabs(after) > fabs(before) ? after : before;
    if (fabs(rank) > fmax(NOTABLE_DEPENDENCE, 4 / sqrt((double)analysis->workload->times.count)))
        json_add_sentence(words, "Larger packets tend to come %s %s gaps (rank correlation %.2f).",
                          rank == before ? "after" : "before", rank > 0 ? "longer" : "shorter",
                          rank);
}

static void say_drift(const struct analysis *analysis, bool has_times, json_t *words)
{
    const struct drift *drift = &analysis->drift;
    enum figure level = has_times ? FIGURE_PPS : FIGURE_NUMBER;
    double first = drift->trend.first, last = drift->trend.last;
    if (drift->trend.is_found)
        json_add_sentence(words, "It %s over the trace, from about %s to %s.",
                          last > first ? "rises" : "falls",
                          figure_phrase(has_times ? fmax(first, 0) : first, level).text,
                          figure_phrase(has_times ? fmax(last, 0) : last, level).text);
    if (drift->cycle_count > 0)
        json_add_sentence(
            words, "It has a cycle of %s%s.",
            figure_phrase(drift->cycles[0].period, has_times ? FIGURE_TIME : FIGURE_NUMBER).text,
            has_times ? "" : " rows");
    if ((drift->trend.is_found || drift->cycle_count > 0) && analysis->hurst.estimate > 0.6)
        json_add_sentence(words, "Trends and cycles raise the Hurst estimates, so doubt those.");
}

static void say_outliers(const struct analysis *analysis, bool has_times, json_t *words)
{
    size_t values = analysis->main.outliers + analysis->sizes.outliers;
    size_t periods = analysis->abnormal_periods;
    if (analysis->options->drops_outliers)
        json_add_sentence(words, "%s left out as abnormal: %s.", has_times ? "Packets" : "Values",
                          phrase_count(analysis->left_out).text);
    else if (values > 0 || periods > 0)
        json_add_sentence(words,
                          "%zu outlier%s and %zu abnormal period%s are included in these figures; "
                          "--drop-outliers leaves them out.",
                          values, values == 1 ? "" : "s", periods, periods == 1 ? "" : "s");
}

struct suggestion {
    bool suits;
    const char *model, *reason;
};

/* The first that suits the trace and that `fit` would take. It also says it. */
static json_t *suggest_model(const struct analysis *analysis, const struct findings *found,
                             json_t *words)
{
    const struct workload *workload = analysis->workload;
    const struct variable *variable = &analysis->main;
    bool has_times = found->has_times, is_bursty = variable->moments.scv > 1;
    struct indicators seen = has_times ? indicators_of(workload) : (struct indicators){0};
    const struct suggestion suggestions[] = {
        {!has_times && (found->is_correlated || found->is_long_range), "series",
         "it keeps the dependence between values"},
        {!has_times, "distribution", "it describes the values, without their order"},
        {workload->log.kind == LOG_OF_REQUESTS, "users",
         "it turns the visits into requests for a server"},
        {found->is_speech, "speech", "nearly all of it is RTP in small packets"},
        {analysis->needs_flows, "flows",
         "it is made of connections, which a model of packets would lose"},
        {seen.is_video, "video", "it comes in pictures, at a steady interval"},
        {seen.has_size_runs && seen.has_slots, "series",
         "its bytes change from one slot of time to the next"},
        {seen.has_size_runs, "trains",
         "sizes depend on one another or on the gaps, and a queue of bytes feels that"},
        {found->is_regular, "cbr", "the gaps hardly vary"},
        {found->is_poisson || found->is_nearly_poisson, "poisson",
         "its rate is all there is to know"},
        {found->has_fixed_pace && is_bursty, "onoff", "it sends at one pace, or not at all"},
        {found->is_long_range, "selfsimilar",
         "it has long memory; `map` follows a queue more closely"},
        {!found->is_correlated, "renewal", "the gaps are nearly independent, but not exponential"},
        {is_bursty && variable->lag_1 > 0, "mmpp", "the rate seems to move between levels"},
        {true, "map", "it can follow both the gaps' spread and their correlation"},
        {true, "auto", "the trace is too short for the model that would suit it"},
    };
    const struct suggestion *first = suggestions;
    while (!first->suits || !modelling_takes(workload, first->model))
        first++;
    json_add_sentence(words, "Try `freshet fit --model %s`: %s.", first->model, first->reason);
    return json_pack("{ss ss}", "model", first->model, "reason", first->reason);
}

void analysis_add_summary(struct analysis *analysis)
{
    const struct variable *variable = &analysis->main;
    struct findings found = interpret(analysis);
    json_t *words = json_array(), *suggestion = json_null();
    if (found.has_times && variable->moments.most == 0) {
        json_add_sentence(words, "All the packets have one time, so they have no rate.");
    } else if (variable->sample.count < TOO_FEW) {
        json_add_sentence(words, "It takes %d %s to tell what a trace is like, and this has %zu.",
                          TOO_FEW, variable->name, variable->sample.count);
    } else if (!found.has_times && variable->moments.variance == 0) {
        json_add_sentence(words, "Every value is %g, so a constant describes them.",
                          variable->moments.mean);
    } else {
        if (found.has_times)
            say_arrivals(analysis, &found, words);
        say_memory(analysis, &found, words);
        say_sizes(analysis, words);
        say_drift(analysis, found.has_times, words);
        say_outliers(analysis, found.has_times, words);
        if (analysis->has_heavy_flows)
            json_add_sentence(
                words,
                "The flows' sizes have a heavy tail, so a few flows carry most of the bytes.");
        suggestion = suggest_model(analysis, &found, words);
    }
    json_object_set_new(analysis->report, "summary", words);
    json_object_set_new(analysis->report, "suggestion", suggestion);
}

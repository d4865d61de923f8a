/* The analysis in plain words, and the model that it points to. */
#include <math.h>

#include "report/figure.h"
#include "study/describe/parts.h"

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

/* Says it, and returns it for the report. */
static json_t *suggest(const char *model, const char *reason, json_t *words)
{
    json_add_sentence(words, "Try `freshet fit --model %s`: %s.", model, reason);
    return json_pack("{ss ss}", "model", model, "reason", reason);
}

static json_t *suggest_model(const struct variable *variable, const struct findings *found,
                             json_t *words)
{
    if (!found->has_times)
        return found->is_correlated || found->is_long_range
                   ? suggest("series", "it keeps the dependence between values", words)
                   : suggest("distribution", "independent values need nothing more", words);
    if (found->is_speech)
        return suggest("speech", "nearly all of it is RTP in small packets", words);
    if (found->is_regular)
        return suggest("cbr", "the gaps hardly vary", words);
    if (found->is_poisson || found->is_nearly_poisson)
        return suggest("poisson", "its rate is all there is to know", words);
    if (found->has_fixed_pace && variable->moments.scv > 1)
        return suggest("onoff", "it sends at one pace, or not at all", words);
    if (found->is_long_range)
        return suggest("selfsimilar", "it has long memory; `map` follows a queue more closely",
                       words);
    if (!found->is_correlated)
        return suggest("renewal", "the gaps are nearly independent, but not exponential", words);
    return variable->moments.scv > 1 && variable->lag_1 > 0
               ? suggest("mmpp", "the rate seems to move between levels", words)
               : suggest("map", "it can follow both the gaps' spread and their correlation", words);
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
        suggestion = suggest_model(variable, &found, words);
        if (analysis->protocols > 1 && analysis->flows >= 10)
            json_add_sentence(words, "To keep its kinds of flow apart, try `--model classes`.");
    }
    json_object_set_new(analysis->report, "summary", words);
    json_object_set_new(analysis->report, "suggestion", suggestion);
}

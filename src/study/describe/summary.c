/* The analysis in plain words, and the model that it points to. */
#include <math.h>

#include "report/figure.h"
#include "study/describe/parts.h"
#include "util/json_build.h"

#define TOO_FEW 30
#define REGULAR_SCV 0.01
#define NEARLY_EXPONENTIAL 0.02 /* as a distance between distributions */
#define WEAK_CORRELATION 0.05
#define NOTABLE_DEPENDENCE 0.2

/* What the words rest on. */
struct findings {
    const json_t *report, *main;
    bool has_times, is_regular, is_poisson, is_nearly_poisson, is_correlated, is_long_range;
    bool has_fixed_pace, is_speech;
    double scv, rho, last_dispersion, last_scale;
};

static struct findings gather(const json_t *report)
{
    const json_t *gaps = figure_find(report, "gaps"), *scales = figure_find(report, "dispersion");
    const json_t *last = json_array_get(scales, json_array_size(scales) - 1);
    struct findings found = {.report = report,
                             .main = gaps ? gaps : figure_find(report, "values"),
                             .has_times = gaps != NULL,
                             .last_dispersion = figure_number(last, "index"),
                             .last_scale = figure_number(last, "scale")};
    found.scv = figure_number(found.main, "scv");
    found.rho = figure_number(found.main, "acf.1");
    found.is_regular = gaps && found.scv < REGULAR_SCV;
    found.is_long_range = json_is_true(figure_find(report, "hurst.is_long_range"));
    found.is_poisson = json_is_false(figure_find(report, "poisson.rejected"));
    double strongest = fmax(fabs(found.rho), fabs(figure_number(found.main, "acf.2")));
    found.is_correlated = !found.is_poisson &&
                          figure_number(found.main, "independence.p") < 0.001 &&
                          (strongest > WEAK_CORRELATION || found.last_dispersion > 3 * found.scv);
    found.is_nearly_poisson =
        figure_number(report, "poisson.exponential.statistic") < NEARLY_EXPONENTIAL &&
        !found.is_correlated && found.last_dispersion < 2;
    found.has_fixed_pace =
        gaps && figure_number(gaps, "near_median") > 0.5 && figure_number(gaps, "median") > 0;
    found.is_speech =
        figure_number(report, "flows.rtp_share") > 0.9 && figure_number(report, "sizes.mean") < 400;
    return found;
}

static void say_arrivals(const struct findings *found, json_t *words)
{
    double mean = figure_number(found->main, "mean");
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
                          phrase_time(figure_number(found->main, "median")).text);
    else
        json_add_sentence(words, "The gaps vary %s a Poisson process's (CV %.3g against 1)%s.",
                          found->scv > 1.2   ? "more than"
                          : found->scv < 0.8 ? "less than"
                                             : "about as much as",
                          sqrt(found->scv), found->is_correlated ? ", and are correlated" : "");
    if (found->last_dispersion > 5 && !found->is_poisson)
        json_add_sentence(words,
                          "The traffic is bursty: its counts over %s have %.0f times the variance "
                          "of Poisson's, so queues will be longer than its mean rate suggests.",
                          phrase_time(found->last_scale).text, found->last_dispersion);
}

static void say_memory(const struct findings *found, json_t *words)
{
    if (!found->has_times && found->is_correlated)
        json_add_sentence(words, "Each value depends on those before it (%.2f at lag 1).",
                          found->rho);
    else if (!found->has_times)
        json_add_sentence(words, "The values show little or no dependence on one another.");
    if (found->is_long_range)
        json_add_sentence(words,
                          "It has long memory, with a Hurst parameter near %.2f: averaging over "
                          "longer times smooths it only slowly.",
                          figure_number(found->report, "hurst.estimate"));
    if (json_is_true(figure_find(found->report, "tail.is_heavy")))
        json_add_sentence(words,
                          "The %s have a heavy tail, so a few large ones sway their mean and CV.",
                          found->has_times ? "gaps" : "values");
}

static void say_sizes(const json_t *report, json_t *words)
{
    double before = figure_number(report, "dependence.rank");
    double after = figure_number(report, "dependence.next_gap.rank");
    double rank = fabs(after) > fabs(before) ? after : before;
    if (fabs(rank) > fmax(NOTABLE_DEPENDENCE, 4 / sqrt(figure_number(report, "packets"))))
        json_add_sentence(words, "Larger packets tend to come %s %s gaps (rank correlation %.2f).",
                          rank == before ? "after" : "before", rank > 0 ? "longer" : "shorter",
                          rank);
}

static void say_drift(const struct findings *found, json_t *words)
{
    const json_t *report = found->report;
    const json_t *cycle = json_array_get(figure_find(report, "cycles"), 0);
    enum figure level = found->has_times ? FIGURE_PPS : FIGURE_NUMBER;
    double first = figure_number(report, "trend.first"), last = figure_number(report, "trend.last");
    bool has_trend = json_is_true(figure_find(report, "trend.found"));
    if (has_trend)
        json_add_sentence(words, "It %s over the trace, from about %s to %s.",
                          last > first ? "rises" : "falls",
                          figure_phrase(found->has_times ? fmax(first, 0) : first, level).text,
                          figure_phrase(found->has_times ? fmax(last, 0) : last, level).text);
    if (cycle)
        json_add_sentence(words, "It has a cycle of %s%s.",
                          figure_phrase(figure_number(cycle, "period"),
                                        found->has_times ? FIGURE_TIME : FIGURE_NUMBER)
                              .text,
                          found->has_times ? "" : " rows");
    if ((has_trend || cycle) && figure_number(report, "hurst.estimate") > 0.6)
        json_add_sentence(words, "Trends and cycles raise the Hurst estimates, so doubt those.");
}

static void say_outliers(const struct findings *found, json_t *words)
{
    double values = fmax(figure_number(found->main, "outliers.count"), 0) +
                    fmax(figure_number(found->report, "sizes.outliers.count"), 0);
    size_t periods = json_array_size(figure_find(found->report, "abnormal_periods"));
    double left_out = figure_number(found->report, "left_out");
    if (left_out >= 0)
        json_add_sentence(words, "%s left out as abnormal: %s.",
                          found->has_times ? "Packets" : "Values",
                          phrase_count((uint64_t)left_out).text);
    else if (values > 0 || periods > 0)
        json_add_sentence(words,
                          "%.0f outlier%s and %zu abnormal period%s are included in these figures; "
                          "--drop-outliers leaves them out.",
                          values, values == 1 ? "" : "s", periods, periods == 1 ? "" : "s");
}

static json_t *suggest(const char *model, const char *reason)
{
    return json_pack("{ss ss}", "model", model, "reason", reason);
}

static json_t *choose_model(const struct findings *found)
{
    if (!found->has_times)
        return found->is_correlated || found->is_long_range
                   ? suggest("series", "it keeps the dependence between values")
                   : suggest("distribution", "independent values need nothing more");
    if (found->is_speech)
        return suggest("speech", "nearly all of it is RTP in small packets");
    if (found->is_regular)
        return suggest("cbr", "the gaps hardly vary");
    if (found->is_poisson || found->is_nearly_poisson)
        return suggest("poisson", "its rate is all there is to know");
    if (found->has_fixed_pace && found->scv > 1)
        return suggest("onoff", "it sends at one pace, or not at all");
    if (found->is_long_range)
        return suggest("selfsimilar", "it has long memory; `map` follows a queue more closely");
    if (!found->is_correlated)
        return suggest("renewal", "the gaps are nearly independent, but not exponential");
    return found->scv > 1 && found->rho > 0
               ? suggest("mmpp", "the rate seems to move between levels")
               : suggest("map", "it can follow both the gaps' spread and their correlation");
}

void analysis_add_summary(json_t *report)
{
    struct findings found = gather(report);
    json_t *words = json_array(), *suggestion = json_null();
    double count = figure_number(found.main, "n");
    if (found.has_times && count > 0 && figure_number(found.main, "max") == 0) {
        json_add_sentence(words, "All the packets have one time, so they have no rate.");
    } else if (count < TOO_FEW) {
        json_add_sentence(words, "It takes %d %s to tell what a trace is like, and this has %.0f.",
                          TOO_FEW, found.has_times ? "gaps" : "values", count);
    } else if (!found.has_times && figure_number(found.main, "variance") == 0) {
        json_add_sentence(words, "Every value is %g, so a constant describes them.",
                          figure_number(found.main, "mean"));
    } else {
        if (found.has_times)
            say_arrivals(&found, words);
        say_memory(&found, words);
        say_sizes(report, words);
        say_drift(&found, words);
        say_outliers(&found, words);
        suggestion = choose_model(&found);
        const char *model = json_string_value(figure_find(suggestion, "model"));
        json_add_sentence(words, "Try `freshet fit --model %s`: %s.", model,
                          json_string_value(figure_find(suggestion, "reason")));
        if (json_array_size(figure_find(report, "protocols")) > 1 &&
            figure_number(report, "flows.count") >= 10)
            json_add_sentence(words, "To keep its kinds of flow apart, try `--model classes`.");
    }
    json_object_set_new(report, "summary", words);
    json_object_set_new(report, "suggestion", suggestion);
}

#include "study/fit/arrivals/bursts.h"

#include <math.h>

#include "study/fit/arrivals/periods.h"
#include "traffic/dist/dist.h"
#include "util/json_build.h"

#define LEAST_PACED 0.2 /* of the gaps */
#define LEAST_PACED_GAPS 10
#define MOST_SCATTER 0.3
#define PACE_ROUNDS 4
#define UNMERGING_ROUNDS 10

/* The middle of the narrowest run of gaps in the shorter half. */
static double densest(struct sample sorted)
{
    size_t width = (size_t)(LEAST_PACED * (double)sorted.count), best = 0;
    for (size_t i = 1; i + width < sorted.count / 2; i++)
        if (sorted.at[i + width] - sorted.at[i] < sorted.at[best + width] - sorted.at[best])
            best = i;
    return sorted.at[best + width / 2];
}

static double count_near(struct sample sorted, double value, double step)
{
    return (double)(sorted_count_below(sorted, value + step / 2) -
                    sorted_count_below(sorted, value - step / 2));
}

/* How far rounding lengthens a paced gap. A long step may be the sender's own grid instead. */
static double rounding_reach(struct sample sorted, double mode, double step)
{
    bool rounds = step < mode / 8 ||
                  count_near(sorted, mode + step, step) >
                      4 * count_near(sorted, mode + 2 * step, step) + 0.02 * (double)sorted.count;
    return rounds ? 1.25 * fmax(step, 1e-9) : step / 4;
}

bool pace_find(struct sample gaps, double step, double leeway, struct pace *pace)
{
    struct sample sorted = sample_sorted(gaps);
    double mode = densest(sorted), reach = rounding_reach(sorted, mode, step);
    struct sample paced = {sorted.at, sorted_count_below(sorted, mode + reach)};
    *pace = (struct pace){.gap = mode};
    /* Only jitter shortens a gap, so the short side shows how far jitter lengthens one. */
    for (int round = 0; round < PACE_ROUNDS && paced.count > 0; round++) {
        double jitter = fmin(1.5 * (pace->gap - sorted_quantile(paced, 0.005)), 0.9 * pace->gap);
        pace->limit = fmax(pace->gap + fmax(jitter, leeway * pace->gap), mode + reach);
        paced.count = sorted_count_below(sorted, pace->limit);
        pace->gap = sample_mean(paced);
    }
    bool found = mode > 0 &&
                 (double)paced.count >= fmax(LEAST_PACED * (double)sorted.count, LEAST_PACED_GAPS);
    if (found) {
        pace->scatter = sqrt(fmax(sample_moments(paced).variance - reach * reach / 6, 0));
        pace->silences = sorted.count - paced.count;
        if (pace->silences > 0)
            pace->mean_silence =
                sample_mean((struct sample){sorted.at + paced.count, pace->silences}) - pace->gap;
    }
    sample_free(&sorted);
    return found && pace->scatter <= MOST_SCATTER * pace->gap;
}

/* A sender's first and last bursts may be cut, and are left out. */
static void measure(const struct bursts *bursts, struct sample *on, struct sample *off)
{
    *on = sample_room(bursts->pace.silences);
    *off = sample_room(bursts->pace.silences);
    double packets = NAN;
    for (size_t i = 0; i < bursts->gaps.count; i++) {
        double gap = bursts->gaps.at[i];
        packets = isnan(gap) ? NAN : packets + 1;
        if (isnan(gap) || gap < bursts->pace.limit)
            continue;
        if (!isnan(packets))
            on->at[on->count++] = packets * bursts->pace.gap;
        off->at[off->count++] = gap - bursts->pace.gap;
        packets = 0;
    }
}

static double pick(struct sample sample, struct random *random)
{
    return sample.at[random_bits(random) % sample.count];
}

/* What is left of the silences when each of the sums has taken away the one of its length. */
static struct sample without(struct sample silences, struct sample sums)
{
    struct sample left = sample_room(silences.count);
    for (size_t i = 0, taken = 0; i < silences.count; i++) {
        if (taken < sums.count && sums.at[taken] <= silences.at[i] * (1 + 1e-6) && i > 0)
            taken++;
        else
            left.at[left.count++] = silences.at[i];
    }
    return left;
}

/*
 * An ON period that sends nothing joins an OFF period to the silence after it. So that share of
 * the silences are such sums, and taking as many away leaves single OFF periods.
 */
static struct sample unmerge(struct sample silences, double unseen, uint64_t seed)
{
    struct random random = random_stream(seed);
    struct sample sorted = sample_sorted(silences), single = sample_sorted(silences);
    struct sample sums = sample_make((size_t)(unseen * (double)silences.count));
    for (int round = 0; round < UNMERGING_ROUNDS && sums.count > 0; round++) {
        for (size_t i = 0; i < sums.count; i++) {
            sums.at[i] = pick(single, &random);
            sums.at[i] += pick(sorted, &random);
        }
        sample_sort(&sums);
        sample_free(&single);
        single = without(sorted, sums);
    }
    sample_free(&sums);
    sample_free(&sorted);
    return single;
}

static struct period_fit fit_or_assume(struct sample sample, struct period_options options)
{
    if (sample.count >= LEAST_SILENCES - 1)
        return period_fit(sample, options);
    json_t *exponential = json_pack("{ss so}", "dist", "exponential", "mean",
                                    json_rounded(options.mean, FITTED_DIGITS));
    return (struct period_fit){exponential, NULL, "exponential (assumed)", options.mean, NAN, 0};
}

/* Takes over the fit. */
static void record(const char *key, struct period_fit *period, size_t seen, struct fitted *fitted)
{
    json_object_set_new(json_object_get(fitted->source, "arrivals"), key, period->distribution);
    json_decref(period->candidates);
    json_array_append_new(json_object_get(fitted->details, "periods"),
                          json_pack("{ss ss so sI so}", "period", key, "family", period->name,
                                    "mean", json_rounded(period->mean, 6), "seen", (json_int_t)seen,
                                    "distance", json_figure(period->distance)));
    if (seen < LEAST_SILENCES - 1)
        json_add_sentence(fitted->notes,
                          "Too few whole \"%s\" periods (%zu) show their distribution, so it is "
                          "taken to be exponential.",
                          key, seen);
}

static double mean_sending(const struct period_fit *on, double shortest)
{
    struct arena arena = {0};
    struct error unused;
    struct dist dist;
    double mean = on->mean;
    if (shortest > 0 && dist_parse_period(node_root(on->distribution, &arena, &unused), &dist))
        mean -= dist_partial_mean(&dist, nextafter(shortest, 0));
    arena_free(&arena);
    return mean;
}

bool bursts_fit(const struct bursts *bursts, struct fitted *fitted, struct error *error)
{
    struct sample lengths, silences;
    measure(bursts, &lengths, &silences);
    double tick = bursts->pace.gap;
    struct period_fit on = fit_or_assume(
        lengths, (struct period_options){.mean = bursts->mean_packets * tick, .tick = tick});
    double mean_off = mean_sending(&on, bursts->shortest) / bursts->activity - on.mean;
    json_object_set_new(fitted->details, "periods", json_array());
    record("on", &on, lengths.count, fitted);
    if (mean_off > 0) {
        struct sample single = unmerge(silences, on.unseen, bursts->seed);
        double slack = 4 * on.unseen / sqrt((double)single.count + 1);
        struct period_fit off =
            fit_or_assume(single, (struct period_options){.mean = mean_off, .slack = slack});
        record("off", &off, single.count, fitted);
        sample_free(&single);
    }
    sample_free(&lengths);
    sample_free(&silences);
    return mean_off > 0 || fail_input(error, "the silences are too slight to be OFF periods; try "
                                             "--model cbr or renewal");
}

#include "study/fit/arrivals/bins.h"

#include <math.h>
#include <string.h>

#include "study/fit/arrivals/fitter.h"
#include "util/json_build.h"

#define MOST_CHOICES 16
#define MOST_SPIKES 8
#define SPIKE_SHARE 0.03
#define LEAST_SPIKE 4 /* observations */
#define MOST_BINS 24
#define LEAST_TO_SPLIT 6 /* observations, so that the edges do not list them */
#define CLOSE_ENOUGH 0.002
#define WEIGHT_DIGITS 6

struct bin {
    double low, high, weight;
    struct sample held;
    double misfit; /* the largest of its errors in the distribution and in two moments */
    double split;
};

struct binning {
    struct bin at[MOST_BINS];
    size_t count;
    double step;
    double n, sum, squares; /* of the whole sample, spikes included */
};

static size_t run_at(struct sample sorted, size_t first)
{
    return sorted_run_end(sorted, first) - first;
}

/* The length of run that makes a value a spike. */
static size_t least_spike(struct sample sorted)
{
    size_t distinct = sorted_count_distinct(sorted, 0);
    if (distinct <= MOST_CHOICES && 2 * distinct <= sorted.count)
        return 1;
    double share = SPIKE_SHARE;
    for (;;) {
        size_t least = (size_t)fmax(LEAST_SPIKE, share * (double)sorted.count), spikes = 0;
        for (size_t i = 0, run; i < sorted.count; i += run)
            spikes += (run = run_at(sorted, i)) >= least;
        if (spikes <= MOST_SPIKES)
            return least;
        share *= 1.1;
    }
}

static json_t *plain_number(double value)
{
    return value == rint(value) && value < 1e15 ? json_integer((json_int_t)value)
                                                : json_rounded(value, FITTED_DIGITS);
}

/* Returns a choice among the spikes, or NULL if there are none, and gives the other values. */
static json_t *take_spikes(struct sample sorted, struct sample *rest)
{
    size_t least = least_spike(sorted);
    json_t *values = json_array(), *weights = json_array();
    *rest = sample_room(sorted.count);
    for (size_t i = 0, run; i < sorted.count; i += run) {
        run = run_at(sorted, i);
        if (run >= least) {
            json_array_append_new(values, plain_number(sorted.at[i]));
            json_array_append_new(weights, json_integer((json_int_t)run));
        } else {
            memcpy(rest->at + rest->count, sorted.at + i, run * sizeof *sorted.at);
            rest->count += run;
        }
    }
    json_t *choice =
        json_pack("{ss so so}", "dist", "choice", "values", values, "weights", weights);
    if (rest->count < sorted.count)
        return choice;
    json_decref(choice);
    return NULL;
}

/* An edge just above or below a value: half a step away, or else a round number. */
static double edge_beside(double value, bool is_above, double step, double width)
{
    if (step > 0)
        return fmax(0, value + (is_above ? step : -step) / 2);
    double grain = pow(10, floor(log10(fmax(fmin(width, value) / 100, fmax(value * 1e-7, 1e-12)))));
    return (floor(value / grain) + is_above) * grain;
}

/* It is best split where its values stray furthest from an even spread. */
static struct bin bin_make(const struct binning *all, double low, double high, struct sample held)
{
    struct bin bin = {low, high, (double)held.count, held, 0, 0};
    double spacing = (high - low) / bin.weight, worst = 0, where = low, moved = 0, squares = 0;
    for (size_t i = 0; i < held.count; i++) {
        double even = low + ((double)i + 0.5) * spacing, ahead = even - held.at[i];
        double stray = fmax(fabs(ahead) - all->step / 2, 0);
        moved += stray;
        squares += stray * (even + held.at[i]);
        if (stray > fabs(worst)) {
            worst = copysign(stray, ahead);
            where = held.at[i];
        }
    }
    bin.split = edge_beside(where, worst > 0, all->step, high - low);
    double margin = high * 1e-8;
    if (held.count >= LEAST_TO_SPLIT && bin.split > low + margin && bin.split < high - margin)
        bin.misfit = fmax(fabs(worst) / spacing / all->n,
                          fmax(moved / all->sum, squares / all->squares / 4));
    return bin;
}

static bool split_worst(struct binning *all)
{
    struct bin *worst = all->at;
    for (size_t i = 1; i < all->count; i++)
        if (all->at[i].misfit > worst->misfit)
            worst = &all->at[i];
    if (all->count == MOST_BINS || worst->misfit < fmax(CLOSE_ENOUGH, 0.3 / sqrt(all->n)))
        return false;
    struct bin old = *worst;
    size_t below = sorted_count_below(old.held, old.split);
    memmove(worst + 1, worst, (size_t)(all->at + all->count++ - worst) * sizeof *worst);
    worst[0] = bin_make(all, old.low, old.split, (struct sample){old.held.at, below});
    worst[1] = bin_make(all, old.split, old.high,
                        (struct sample){old.held.at + below, old.held.count - below});
    return true;
}

static double middle_of(const struct bin *bin)
{
    return (bin->low + bin->high) / 2;
}

/* Tilts the weights toward the mean. Returns the factor on the edges that must do the rest. */
static double restore_mean(struct binning *all, double mean)
{
    for (int round = 0;; round++) {
        double weight = 0, first = 0, second = 0, reach = 0;
        for (const struct bin *bin = all->at; bin < all->at + all->count; bin++) {
            double off = middle_of(bin) - mean;
            weight += bin->weight;
            first += bin->weight * off;
            second += bin->weight * off * off;
            reach = fmax(reach, fabs(off));
        }
        if (fabs(first / weight) <= 1e-6 * mean)
            return 1;
        if (round == 8)
            return mean / (mean + first / weight);
        double tilt = fmax(-0.3 / reach, fmin(-first / second, 0.3 / reach));
        for (struct bin *bin = all->at; all->count > 1 && bin < all->at + all->count; bin++)
            bin->weight *= 1 + tilt * (middle_of(bin) - mean);
    }
}

static json_t *spread_over_bins(struct sample sorted, struct sample rest, double step)
{
    double least = rest.at[0], most = rest.at[rest.count - 1];
    if (least == most)
        return plain_number(least);
    struct binning all = {.count = 1, .step = step, .n = (double)sorted.count};
    for (size_t i = 0; i < sorted.count; i++) {
        all.sum += sorted.at[i];
        all.squares += sorted.at[i] * sorted.at[i];
    }
    all.at[0] = bin_make(&all, edge_beside(least, false, step, most - least),
                         edge_beside(most, true, step, most - least), rest);
    while (split_worst(&all))
        continue;
    double stretch = restore_mean(&all, sample_mean(rest));
    json_t *edges = json_pack("[o]", plain_number(all.at[0].low * stretch)), *counts = json_array();
    for (size_t i = 0; i < all.count; i++) {
        json_array_append_new(edges, plain_number(all.at[i].high * stretch));
        json_array_append_new(counts, json_rounded(all.at[i].weight, WEIGHT_DIGITS));
    }
    return json_pack("{ss so so}", "dist", "empirical", "edges", edges, "counts", counts);
}

json_t *bins_fit(struct sample sorted, double step)
{
    assert(sorted.count > 0);
    if (run_at(sorted, 0) == sorted.count)
        return plain_number(sorted.at[0]);
    struct sample rest;
    json_t *spikes = take_spikes(sorted, &rest);
    json_t *bins = rest.count ? spread_over_bins(sorted, rest, step) : NULL;
    double share = (double)rest.count / (double)sorted.count;
    sample_free(&rest);
    if (!spikes || !bins)
        return spikes ? spikes : bins;
    return json_pack("{ss s[oo] s[oo]}", "dist", "mixture", "weights",
                     json_rounded(1 - share, WEIGHT_DIGITS), json_rounded(share, WEIGHT_DIGITS),
                     "parts", spikes, bins);
}

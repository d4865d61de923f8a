#include "study/fit/markov/mmpp_em.h"

#include <math.h>

#include "study/stats/sample.h"

#define PRIOR_EVENTS 1e-3 /* of each kind, which keeps the chain irreducible */
#define LEAST_RATE 1e-12
#define LEAST_GAIN 0.03 /* in the log-likelihood, for another extrapolation */

static double bounded(double rate)
{
    return fmin(fmax(rate, LEAST_RATE), MMPP_MOST_RATE);
}

static struct mmpp_chain maximise(size_t order, const struct mmpp_tallies *tallies)
{
    struct mmpp_chain chain = {.order = order};
    for (size_t i = 0; i < order * order; i++)
        if (tallies->events[i] > 0 || i % (order + 1) != 0)
            chain.rates[i] = bounded((tallies->events[i] + PRIOR_EVENTS) /
                                     (tallies->times[i / order] + PRIOR_EVENTS));
    return chain;
}

struct mmpp_chain mmpp_from_blocks(struct grid_gaps gaps, size_t order, size_t block)
{
    struct sample lengths = sample_make(gaps.count / block);
    for (size_t t = 0; t < lengths.count * block; t++)
        lengths.at[t / block] += grid_gap(gaps.points[t]);
    struct sample sorted = sample_sorted(lengths);
    struct mmpp_tallies tallies = {0};
    for (size_t i = 0; i < order * order; i++)
        tallies.events[i] = tallies.times[i / order] = 1;
    for (size_t k = 0, before = 0; k < lengths.count; k++) {
        /* Slow states send few of the packets, so they get fewer of the blocks. */
        double longer =
            1 - (double)sorted_count_below(sorted, lengths.at[k]) / (double)sorted.count;
        size_t state = (size_t)((double)order * sqrt(longer) * (1 - 1e-9));
        tallies.times[state] += lengths.at[k];
        tallies.events[state * order + state] += (double)block;
        tallies.events[before * order + state] += before != state ? 0.5 : 0;
        before = state;
    }
    sample_free(&sorted);
    sample_free(&lengths);
    return maximise(order, &tallies);
}

struct mmpp_chain mmpp_split(const struct mmpp_chain *chain, size_t state, double packets)
{
    size_t twin = chain->order, order = twin + 1;
    struct mmpp_chain split = {.order = order};
    for (size_t i = 0; i < order; i++) {
        for (size_t j = 0; j < order; j++) {
            size_t from = i == twin ? state : i, to = j == twin ? state : j;
            double rate = chain->rates[from * twin + to];
            if (from == state && to == state)
                rate = fmax(rate, 0.05) * (i != j ? 1 / packets : i == twin ? 1.6 : 0.4);
            else if (to == state)
                rate /= 2;
            split.rates[i * order + j] = rate > 0 ? bounded(rate) : 0;
        }
    }
    return split;
}

static void step(struct mmpp_pass *pass, const struct mmpp_chain *chain, struct mmpp_fit *fit)
{
    fit->chain = *chain;
    fit->likelihood = mmpp_expect(pass, &fit->chain, &fit->tallies);
}

/*
 * Varadhan and Roland's squared extrapolation from two steps of EM, in the rates' logarithms. Each
 * rate counts by its events, so that those on their way to 0 do not set the length, which it
 * returns.
 */
static double extrapolate(const struct mmpp_fit *from, const struct mmpp_chain *once,
                          const struct mmpp_chain *twice, double longest, struct mmpp_chain *to)
{
    size_t cells = once->order * once->order;
    double first[LENGTH(to->rates)] = {0}, bend[LENGTH(to->rates)] = {0}, firsts = 0, bends = 0;
    for (size_t i = 0; i < cells; i++) {
        if (twice->rates[i] == 0)
            continue;
        first[i] = log(once->rates[i] / from->chain.rates[i]);
        bend[i] = log(twice->rates[i] / once->rates[i]) - first[i];
        firsts += from->tallies.events[i] * first[i] * first[i];
        bends += from->tallies.events[i] * bend[i] * bend[i];
    }
    double length = fmin(fmax(sqrt(firsts / bends), 1), longest);
    *to = *twice;
    for (size_t i = 0; i < cells; i++) {
        double change = length * (2 * first[i] + length * bend[i]);
        if (twice->rates[i] > 0)
            to->rates[i] = bounded(from->chain.rates[i] * exp(fmin(fmax(change, -2), 2)));
    }
    return length;
}

void mmpp_em(struct grid_gaps gaps, int most_passes, const struct fit_request *request,
             struct mmpp_fit *fit)
{
    size_t order = fit->chain.order;
    struct mmpp_pass *pass = mmpp_pass_make(gaps, order);
    fit->likelihood = mmpp_expect(pass, &fit->chain, &fit->tallies);
    double longest = 4;
    for (int passes = 1, stalls = 0; passes < most_passes && stalls < 2 && !fit_is_late(request);
         passes += 3) {
        struct mmpp_fit plain, extrapolated;
        struct mmpp_chain next = maximise(order, &fit->tallies);
        step(pass, &next, &plain);
        struct mmpp_chain twice = maximise(order, &plain.tallies);
        double length = extrapolate(fit, &plain.chain, &twice, longest, &next);
        step(pass, &next, &extrapolated);
        next = maximise(order, &extrapolated.tallies);
        step(pass, &next, &extrapolated);
        bool is_better = extrapolated.likelihood >= plain.likelihood;
        longest = is_better ? fmax(longest, 3 * length) : fmax(length / 3, 1);
        const struct mmpp_fit *best = is_better ? &extrapolated : &plain;
        if (!isfinite(best->likelihood))
            break;
        stalls = best->likelihood - fit->likelihood < LEAST_GAIN ? stalls + 1 : 0;
        *fit = *best;
    }
    mmpp_pass_free(pass);
}

/* A move from the trace's end back to its beginning lets each state be left as often as entered. */
struct mmpp_chain mmpp_balanced(const struct mmpp_fit *fit)
{
    size_t order = fit->chain.order;
    struct mmpp_tallies tallies = fit->tallies;
    for (size_t i = 0; i < order; i++)
        for (size_t j = 0; j < order; j++)
            tallies.events[i * order + j] += i == j ? 0 : tallies.last[i] * tallies.first[j];
    return maximise(order, &tallies);
}

#include "study/fit/markov/chain_em.h"

#include <gsl/gsl_sf_gamma.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "traffic/model/square.h"
#include "util/memory.h"
#include "util/random.h"

#define SEGMENT 8192    /* gaps whose filtered shares are kept at once */
#define MOST_WORK 1.2e9 /* in gaps times pairs of branches, over all rounds */
#define LEAST_ROUNDS 8
#define MOST_ROUNDS 200
#define LEAST_GAIN 0.2   /* in the log-likelihood, for another round */
#define PRIOR_MOVES 0.01 /* between any two branches, which keeps the chain irreducible */
#define LEAST_DENSITY 1e-30

/* Ties count as this, which any queue feels as a tie. The classes are about 1% wide. */
#define LEAST_GAP 1e-5
#define CODES_PER_DECADE 190

/* What the gaps are expected to have done. */
struct tallies {
    double moves[MOST_BRANCHES * MOST_BRANCHES];
    double visits[GAP_CODES][MOST_BRANCHES];
};

struct pass {
    struct tallies tallies;
    double densities[GAP_CODES][MOST_BRANCHES];
    double filtered[SEGMENT][MOST_BRANCHES];
    double predicted[SEGMENT + 1][MOST_BRANCHES];
};

/* Of a gap in mean gaps. */
static uint16_t gap_code(double gap)
{
    return (uint16_t)fmin(CODES_PER_DECADE * log10(fmax(gap / LEAST_GAP, 1)), GAP_CODES - 1);
}

struct coded_gaps coded_gaps_make(struct sample gaps)
{
    struct coded_gaps coded = {must_allocate(gaps.count, sizeof *coded.codes), .count = gaps.count};
    double mean = sample_mean(gaps), counts[GAP_CODES] = {0};
    for (size_t i = 0; i < gaps.count; i++) {
        uint16_t code = coded.codes[i] = gap_code(gaps.at[i] / mean);
        coded.values[code] += gaps.at[i] / mean;
        counts[code]++;
    }
    for (size_t code = 0; code < GAP_CODES; code++)
        coded.values[code] = fmax(coded.values[code] / fmax(counts[code], 1), LEAST_GAP);
    return coded;
}

static void split(const struct coded_gaps *gaps, size_t block, size_t parts, double skew,
                  uint8_t *labels)
{
    uint16_t *keys = must_allocate(gaps->count, sizeof *keys);
    double(*below)[GAP_CODES + 1] = must_allocate(MOST_BRANCHES, sizeof *below);
    for (size_t first = 0; first < gaps->count; first += block) {
        size_t end = first + block < gaps->count ? first + block : gaps->count;
        double sum = 0;
        for (size_t i = first; i < end; i++)
            sum += gaps->values[gaps->codes[i]];
        uint16_t key = block > 1 ? gap_code(sum / (double)(end - first)) : gaps->codes[first];
        for (size_t i = first; i < end; i++)
            below[labels[i]][(keys[i] = key) + 1]++;
    }
    for (size_t label = 0; label < MOST_BRANCHES; label++) {
        double *counts = below[label];
        for (size_t key = 0; key < GAP_CODES; key++)
            counts[key + 1] += counts[key];
        for (size_t key = 0; key < GAP_CODES; key++) { /* each count becomes the key's part */
            double above = 1 - (counts[key] + counts[key + 1]) / 2 / fmax(counts[GAP_CODES], 1);
            counts[key] = fmin(floor((double)parts * (1 - pow(above, skew))), (double)parts - 1);
        }
    }
    for (size_t i = 0; i < gaps->count; i++)
        labels[i] = (uint8_t)(labels[i] * parts + (size_t)below[labels[i]][keys[i]]);
    free(below);
    free(keys);
}

static void tally_plan(const struct coded_gaps *gaps, const struct chain_plan *plan,
                       struct tallies *tallies)
{
    uint8_t *labels = must_allocate(gaps->count, sizeof *labels);
    double block = pow((double)gaps->count, plan->block_power);
    size_t blocks[CHAIN_SPLITS] = {(size_t)block, (size_t)sqrt(block), 1};
    for (size_t i = 0; i < CHAIN_SPLITS; i++)
        if (plan->parts[i] > 1)
            split(gaps, blocks[i], plan->parts[i], blocks[i] > 1 ? plan->skew : 1, labels);
    for (size_t i = 0; i < gaps->count; i++) {
        tallies->visits[gaps->codes[i]][labels[i]]++;
        tallies->moves[labels[i ? i - 1 : 0] * chain_plan_branches(plan) + labels[i]]++;
    }
    free(labels);
}

/* For each gap, less what the stages do not change. `spread` is log(mean) less the mean log. */
static double stages_likelihood(size_t stages, double spread)
{
    double k = (double)stages;
    return k * (log(k) - 1 - spread) - gsl_sf_lnfact((unsigned)stages - 1);
}

/* One more at a time, to the branch that gains the most. */
static void share_stages(struct erlang_chain *chain, const double *visits, const double *spreads,
                         size_t states)
{
    for (size_t used = chain->branches; used < states; used++) {
        size_t best = 0;
        double most = 0;
        for (size_t i = 0; i < chain->branches; i++) {
            double gain = visits[i] * (stages_likelihood(chain->stages[i] + 1, spreads[i]) -
                                       stages_likelihood(chain->stages[i], spreads[i]));
            best = gain > most ? i : best;
            most = fmax(gain, most);
        }
        if (most < 1)
            return;
        chain->stages[best]++;
    }
}

static void maximise(const struct coded_gaps *gaps, const struct tallies *tallies, size_t states,
                     struct erlang_chain *chain)
{
    double visits[MOST_BRANCHES] = {0}, spreads[MOST_BRANCHES] = {0};
    for (size_t i = 0; i < chain->branches; i++) {
        /* A branch that ties have left empty gets a tenth of a gap of its own. */
        double sum = 0.1 * exp2(-(double)i), logs = 0.1 * log(10 * sum);
        visits[i] = 0.1;
        for (size_t code = 0; code < GAP_CODES; code++) {
            double count = tallies->visits[code][i];
            visits[i] += count;
            sum += count * gaps->values[code];
            logs += count > 0 ? count * log(gaps->values[code]) : 0;
        }
        chain->means[i] = sum / visits[i];
        /* Gaps far below the mean are ties to a queue, and their shape is not worth a state. */
        spreads[i] = fmax(log(chain->means[i]) - logs / visits[i], 0.005 / chain->means[i]);
        chain->stages[i] = 1;
    }
    share_stages(chain, visits, spreads, states);
    for (size_t i = 0; i < chain->branches * chain->branches; i++)
        chain->next[i] = tallies->moves[i] + PRIOR_MOVES;
    double means[MOST_BRANCHES];
    memcpy(means, chain->means, sizeof means);
    erlang_chain_normalise(chain);
    memcpy(chain->means, means, sizeof means);
}

static void begin_pass(const struct coded_gaps *gaps, const struct erlang_chain *chain,
                       struct pass *pass)
{
    for (size_t i = 0; i < chain->branches; i++) {
        double k = (double)chain->stages[i], rate = k / chain->means[i];
        double scale = log(rate) - gsl_sf_lnfact((unsigned)chain->stages[i] - 1);
        for (size_t code = 0; code < GAP_CODES; code++) {
            double x = rate * gaps->values[code];
            /* The floor leaves a stray gap to the slowest branch. */
            pass->densities[code][i] =
                exp(scale + (k - 1) * log(x) - x) + LEAST_DENSITY / (1 + x * x);
        }
    }
    memcpy(pass->predicted[SEGMENT], chain->shares, sizeof chain->shares);
}

/* Returns the log-likelihood of the gaps, which follow those of a whole segment. */
static double filter(const struct erlang_chain *chain, const uint16_t *codes, size_t count,
                     struct pass *pass)
{
    size_t order = chain->branches;
    double likelihood = 0, product = 1;
    memcpy(pass->predicted[0], pass->predicted[SEGMENT], sizeof pass->predicted[0]);
    for (size_t t = 0; t < count; t++) {
        const double *density = pass->densities[codes[t]];
        double total = row_times_column(order, pass->predicted[t], density), scale = 1 / total;
        for (size_t i = 0; i < order; i++)
            pass->filtered[t][i] = pass->predicted[t][i] * density[i] * scale;
        row_times_square(order, pass->filtered[t], chain->next, pass->predicted[t + 1]);
        product *= total;
        if (product < 1e-200 || product > 1e200) {
            likelihood += log(product);
            product = 1;
        }
    }
    return likelihood + log(product);
}

/* It leaves the moves to be multiplied by their probabilities. */
static void smooth(const struct erlang_chain *chain, const uint16_t *codes, size_t count,
                   struct pass *pass)
{
    size_t order = chain->branches;
    double ratio[MOST_BRANCHES], ahead[MOST_BRANCHES];
    for (size_t i = 0; i < order; i++)
        ratio[i] = 1;
    for (size_t t = count; t-- > 0;) {
        square_times_column(order, chain->next, ratio, ahead);
        square_add_outer(order, pass->filtered[t], ratio, pass->tallies.moves);
        for (size_t i = 0; i < order; i++) {
            double share = pass->filtered[t][i] * ahead[i];
            pass->tallies.visits[codes[t]][i] += share;
            ratio[i] = share / pass->predicted[t][i];
        }
    }
}

static size_t segment_length(const struct coded_gaps *gaps, size_t first)
{
    return gaps->count - first < SEGMENT ? gaps->count - first : SEGMENT;
}

static double expect(const struct coded_gaps *gaps, const struct erlang_chain *chain,
                     struct pass *pass)
{
    double likelihood = 0;
    begin_pass(gaps, chain, pass);
    memset(&pass->tallies, 0, sizeof pass->tallies);
    for (size_t first = 0; first < gaps->count; first += SEGMENT) {
        likelihood += filter(chain, gaps->codes + first, segment_length(gaps, first), pass);
        smooth(chain, gaps->codes + first, segment_length(gaps, first), pass);
    }
    for (size_t i = 0; i < chain->branches * chain->branches; i++)
        pass->tallies.moves[i] *= chain->next[i];
    return likelihood;
}

double chain_em(const struct coded_gaps *gaps, const struct chain_plan *plan, size_t states,
                const struct fit_request *request, struct erlang_chain *chain)
{
    struct pass *pass = must_allocate(1, sizeof *pass);
    *chain = (struct erlang_chain){.branches = chain_plan_branches(plan)};
    assert(chain->branches <= MOST_BRANCHES);
    double pairs = (double)(chain->branches * chain->branches), n = (double)gaps->count;
    double rounds = fmin(fmax(MOST_WORK / n / (pairs + 30), LEAST_ROUNDS), MOST_ROUNDS);
    double likelihood = -INFINITY;
    tally_plan(gaps, plan, &pass->tallies);
    /* A part of the gaps looks narrow because it was cut off, so stages wait for a round. */
    maximise(gaps, &pass->tallies, 0, chain);
    for (int round = 0; round < rounds && !fit_is_late(request); round++) {
        double before = likelihood;
        likelihood = expect(gaps, chain, pass);
        maximise(gaps, &pass->tallies, round == 0 ? 0 : states, chain);
        if (round > 3 && fabs(likelihood - before) < LEAST_GAIN)
            break;
    }
    free(pass);
    erlang_chain_normalise(chain);
    return (pairs + (double)chain->branches) * log(n) - 2 * likelihood;
}

uint16_t *chain_draw_branches(const struct coded_gaps *gaps, const struct erlang_chain *chain,
                              uint64_t seed)
{
    struct pass *pass = must_allocate(1, sizeof *pass);
    uint16_t *branches = must_allocate(gaps->count, sizeof *branches);
    struct random random = random_stream(seed);
    size_t order = chain->branches;
    begin_pass(gaps, chain, pass);
    for (size_t first = 0; first < gaps->count; first += SEGMENT) {
        size_t count = segment_length(gaps, first);
        filter(chain, gaps->codes + first, count, pass);
        for (size_t t = count; t-- > 0;) {
            size_t to = t + 1 < count ? branches[first + t + 1] : order, from = 0;
            double left = random_uniform(&random) * (to < order ? pass->predicted[t + 1][to] : 1);
            for (; from + 1 < order; from++) {
                left -= pass->filtered[t][from] * (to < order ? chain->next[from * order + to] : 1);
                if (left < 0)
                    break;
            }
            branches[first + t] = (uint16_t)from;
        }
    }
    free(pass);
    return branches;
}

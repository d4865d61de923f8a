/*
 * A MAP that keeps sizes and gaps together. Each packet gets a state from its size, its gap and
 * the load around it, and the chain is counted from those. The time scale of that load is the one
 * that gives a link the trace's delays.
 */
#include <math.h>
#include <stdlib.h>

#include "study/figures.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/levels.h"
#include "study/fit/arrivals/sizes.h"
#include "study/stats/link_queue.h"
#include "util/parallel.h"
#include "util/progress_bar.h"
#include "util/random.h"
#include "util/variates.h"

#define GAP_CLASSES 4
#define MOST_LABELS (9 * GAP_CLASSES * 2)
#define MOST_PLANS 200
#define LEAST_BLOCKS 8
#define LONG_TRACE 100000 /* packets, beyond which fewer time scales are tried */
#define PARTS 8
#define LEAST_RUNS 5
#define MOST_RUNS 21
#define PACKETS_OF_RUNS 3e5
#define LONGEST_RUN 200000
#define SHORTEST_GAP 1e-8
#define MOST_NOISE                                                                                 \
    0.15 /* a miss that small may be the trace's luck, and calls for no more states */
#define LEAST_DELAY 0.25 /* in the times of a mean packet */

/* What a miss in each of these costs, beside one in the delay. */
#define SCV_WEIGHT 0.3
#define STATES_WEIGHT 0.02

/* None is one of `compare`'s. */
#define LOADS 4
static const double utilizations[LOADS] = {0.3, 0.45, 0.55, 0.7};

/* The load is taken over blocks of packets, at up to two scales. */
struct plan {
    size_t levels[2], blocks[2];
    bool sorts_gaps;
    double cost;
};

struct chain {
    size_t states;
    double *moves;                  /* a square of counts */
    double gaps[MOST_LABELS];       /* the mean before a packet of each state */
    size_t starts[MOST_LABELS + 1]; /* of each state's sizes */
    struct sample sizes;
};

struct search {
    const struct fit_request *request;
    struct sample gaps, times, sizes;
    double mean_gap, mean_size, scv, load;
    double delays[LOADS], variation;
    struct plan plans[MOST_PLANS];
    size_t plan_count;
};

static void add_levels(const struct search *search, size_t levels, size_t block, uint8_t *labels)
{
    size_t count = search->gaps.count;
    struct sample paces = sample_make(count / block),
                  bytes = sample_aggregate(search->sizes, block),
                  gaps = sample_aggregate(search->gaps, block);
    for (size_t i = 0; i < paces.count; i++)
        paces.at[i] = gaps.at[i] / fmax(bytes.at[i], 1);
    uint8_t *level_of = levels_of(paces, levels);
    for (size_t i = 0; i < count; i++)
        labels[i] = (uint8_t)(labels[i] * levels +
                              level_of[i / block < paces.count ? i / block : paces.count - 1]);
    free(level_of);
    sample_free(&paces);
    sample_free(&bytes);
    sample_free(&gaps);
}

/* Each packet's state. Those that no packet has are left out of the numbering. */
static uint8_t *label_packets(const struct search *search, const struct plan *plan, size_t *states)
{
    uint8_t *labels = must_allocate(search->gaps.count, 1), numbers[MOST_LABELS] = {0};
    for (size_t scale = 0; scale < LENGTH(plan->levels); scale++)
        if (plan->levels[scale] > 1)
            add_levels(search, plan->levels[scale], plan->blocks[scale], labels);
    *states = 0;
    for (size_t i = 0; i < search->gaps.count; i++) {
        double gap = plan->sorts_gaps ? search->gaps.at[i] / search->mean_gap : 0;
        int gap_class = (gap > 0.05) + (gap > 1) + (gap > 20);
        int label =
            2 * (labels[i] * GAP_CLASSES + gap_class) + (search->sizes.at[i] > search->mean_size);
        if (!numbers[label])
            numbers[label] = (uint8_t)++ * states;
        labels[i] = (uint8_t)(numbers[label] - 1);
    }
    return labels;
}

/* The last packet leads to the first, so every state is reached, and has the trace's share. */
static struct chain chain_count(const struct search *search, const struct plan *plan)
{
    size_t count = search->gaps.count, filled[MOST_LABELS] = {0};
    struct chain chain = {.sizes = sample_make(count)};
    uint8_t *labels = label_packets(search, plan, &chain.states);
    chain.moves = must_allocate(chain.states * chain.states, sizeof *chain.moves);
    for (size_t i = 0; i < count; i++) {
        chain.moves[labels[i] * chain.states + labels[i + 1 < count ? i + 1 : 0]]++;
        chain.gaps[labels[i]] += search->gaps.at[i];
        chain.starts[labels[i] + 1]++;
    }
    for (size_t state = 0; state < chain.states; state++) {
        chain.gaps[state] = fmax(chain.gaps[state] / (double)chain.starts[state + 1], SHORTEST_GAP);
        chain.starts[state + 1] += chain.starts[state];
    }
    for (size_t i = 0; i < count; i++)
        chain.sizes.at[chain.starts[labels[i]] + filled[labels[i]]++] = search->sizes.at[i];
    free(labels);
    return chain;
}

static struct sample sizes_in(const struct chain *chain, size_t state)
{
    return (struct sample){chain->sizes.at + chain->starts[state],
                           chain->starts[state + 1] - chain->starts[state]};
}

static void chain_free(struct chain *chain)
{
    free(chain->moves);
    sample_free(&chain->sizes);
}

static double chain_scv(const struct search *search, const struct chain *chain)
{
    double squares = 0;
    for (size_t state = 0; state < chain->states; state++)
        squares += 2 * pow(chain->gaps[state] / search->mean_gap, 2) *
                   (double)sizes_in(chain, state).count;
    return squares / (double)chain->sizes.count - 1;
}

/* The state after each of the trace's packets, with those of each state together. */
static uint8_t *list_successors(const struct chain *chain)
{
    uint8_t *next = must_allocate(chain->sizes.count, 1);
    for (size_t cell = 0, at = 0; cell < chain->states * chain->states; cell++)
        for (size_t i = 0; i < (size_t)chain->moves[cell]; i++)
            next[at++] = (uint8_t)(cell % chain->states);
    return next;
}

static void draw_run(const struct chain *chain, const uint8_t *next, uint64_t key,
                     struct sample times, struct sample sizes)
{
    struct random random = random_stream(key);
    size_t state = next[random_bits(&random) % chain->sizes.count];
    double time = 0;
    for (size_t i = 0; i < times.count; i++) {
        uint64_t bits = random_bits(&random), count = sizes_in(chain, state).count;
        times.at[i] = time += chain->gaps[state] * random_exponential(&random);
        sizes.at[i] = chain->sizes.at[chain->starts[state] + ((bits >> 32) * count >> 32)];
        state = next[chain->starts[state] + ((bits & UINT32_MAX) * count >> 32)];
    }
}

static double log_delay(const struct search *search, struct sample times, struct sample sizes,
                        size_t load)
{
    double delay = link_queue_delay(times, sizes, search->load / utilizations[load]);
    return log(delay / search->mean_gap / utilizations[load] + LEAST_DELAY);
}

static void score_plan(void *context, size_t index)
{
    struct search *search = context;
    struct plan *plan = &search->plans[index];
    plan->cost = INFINITY;
    if (index > 0 && fit_is_late(search->request))
        return;
    struct chain chain = chain_count(search, plan);
    uint8_t *next = list_successors(&chain);
    size_t length = (size_t)fmin((double)search->gaps.count, LONGEST_RUN);
    size_t runs = (size_t)fmax(LEAST_RUNS, fmin(MOST_RUNS, PACKETS_OF_RUNS / (double)length));
    struct sample times = sample_make(length), sizes = sample_make(length);
    double logs[LOADS][MOST_RUNS], squares = 0, variation = 0;
    for (size_t run = 0; run < runs; run++) {
        draw_run(&chain, next, random_key(search->request->seed, run), times, sizes);
        for (size_t load = 0; load < LOADS; load++)
            logs[load][run] = log_delay(search, times, sizes, load);
    }
    for (size_t load = 0; load < LOADS; load++) {
        struct sample own = {logs[load], runs};
        squares += pow(sample_median(own) - search->delays[load], 2) / LOADS;
        variation += sqrt(sample_moments(own).variance) / LOADS;
    }
    double noise = fmin(search->variation / sqrt(PARTS), MOST_NOISE);
    plan->cost = fmax(sqrt(squares) - noise, 0) + fmax(variation - search->variation, 0) +
                 SCV_WEIGHT * fabs(log((chain_scv(search, &chain) + 1) / (search->scv + 1))) +
                 STATES_WEIGHT * log2((double)chain.states);
    sample_free(&times);
    sample_free(&sizes);
    free(next);
    chain_free(&chain);
}

static void measure_trace(struct search *search)
{
    size_t length = search->gaps.count / PARTS;
    for (size_t load = 0; load < LOADS; load++) {
        double logs[PARTS];
        search->delays[load] = log_delay(search, search->times, search->sizes, load);
        for (size_t part = 0; part < PARTS; part++)
            logs[part] =
                log_delay(search, (struct sample){search->times.at + part * length, length},
                          (struct sample){search->sizes.at + part * length, length}, load);
        search->variation += sqrt(sample_moments((struct sample){logs, PARTS}).variance) / LOADS;
    }
}

static void add_plan(struct search *search, struct plan plan)
{
    for (int way = 0; way < 2 && search->plan_count < MOST_PLANS; way++) {
        plan.sorts_gaps = way;
        search->plans[search->plan_count++] = plan;
    }
}

static void list_plans(struct search *search)
{
    size_t count = search->gaps.count, stride = count > LONG_TRACE ? 4 : 2;
    add_plan(search, (struct plan){0});
    for (size_t block = 4; block * LEAST_BLOCKS <= count; block *= stride) {
        for (size_t levels = 2; levels <= 8 && levels * block * 2 <= count; levels *= 2)
            add_plan(search, (struct plan){.levels = {levels}, .blocks = {block}});
        if (block >= 64)
            add_plan(search, (struct plan){.levels = {3, 3}, .blocks = {block, block / 16}});
    }
}

static void write_source(const struct search *search, const struct chain *chain, json_t *source)
{
    size_t order = chain->states;
    double *d0 = must_allocate(2 * order * order, sizeof *d0), *d1 = d0 + order * order, time = 0;
    json_t *sizes = json_array();
    for (size_t state = 0; state < order; state++) {
        struct sample own = sizes_in(chain, state);
        d0[state * (order + 1)] = -1 / chain->gaps[state];
        for (size_t to = state * order; to < (state + 1) * order; to++)
            d1[to] = chain->moves[to] / (double)own.count / chain->gaps[state];
        time += chain->gaps[state] * (double)own.count;
        json_array_append_new(sizes, fit_sizes(own));
    }
    double scale = time / (double)chain->sizes.count / search->mean_gap;
    json_object_set_new(source, "arrivals",
                        json_pack("{ss so so}", "model", "map", "d0",
                                  fitted_matrix(order, d0, scale), "d1",
                                  fitted_matrix(order, d1, scale)));
    json_object_set_new(source, "size", sizes);
    free(d0);
}

static bool fit(const struct fit_request *request, struct fitted *fitted, struct error *error)
{
    const struct workload *trace = request->workload;
    if (trace->sizes.count == 0)
        return fail_input(
            error,
            "`trains` needs the packets' sizes; name them with --size-column, or give --model map");
    struct search *search = must_allocate(1, sizeof *search);
    search->request = request;
    search->gaps = trace->gaps;
    search->times = sample_last(trace->times, trace->gaps.count);
    search->sizes = sample_last(trace->sizes, trace->gaps.count);
    search->mean_gap = workload_mean_gap(trace);
    search->mean_size = sample_mean(search->sizes);
    search->scv = sample_moments(search->gaps).scv;
    search->load = link_load(search->times, search->sizes);
    progress_bar_show("Fitting trains of packets", 0);
    measure_trace(search);
    list_plans(search);
    parallel_for(search->plan_count, score_plan, search);
    const struct plan *best = search->plans;
    for (const struct plan *plan = best; plan < search->plans + search->plan_count; plan++)
        best = plan->cost < best->cost ? plan : best;
    struct chain chain = chain_count(search, best);
    write_source(search, &chain, fitted->source);
    json_object_update_new(
        fitted->details,
        json_pack("{sI sI sI}", "states", (json_int_t)chain.states, "load_levels",
                  (json_int_t)(fmax((double)best->levels[0], 1) * fmax((double)best->levels[1], 1)),
                  "packets_per_block", (json_int_t)fmax((double)best->blocks[0], 1)));
    chain_free(&chain);
    free(search);
    return true;
}

const struct fitter trains_fitter = {.name = "trains", .least_gaps = 200, .fit = fit};

/* The traits that need no simulation, where a scenario is one Markovian arrival process. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "study/compare/traits.h"
#include "study/stats/map_queue.h"
#include "traffic/model/map_matrices.h"
#include "traffic/model/markov.h"
#include "traffic/model/square.h"
#include "util/parallel.h"

#define MOST_STATES 128
#define MOST_DOUBLINGS 48
#define NEGLIGIBLE 1e-12

static bool read_map(const struct node *arrivals, double pace, struct map_process *map)
{
    struct map_matrices given;
    if (!map_matrices_parse(arrivals, &given) || given.count != 2 || given.order > MOST_STATES)
        return false;
    for (size_t k = 0; k < given.count; k++)
        square_shift(given.order, pace, given.d[k], 0, given.d[k]);
    return map_process_make(map, given.order, given.d[0], given.d[1]);
}

/* The model has the rates in packets, whatever their unit was. A pace leaves the chain alone. */
static bool read_mmpp(const struct node *arrivals, const struct model *model, double pace,
                      struct map_process *map)
{
    struct node chain = node_member(arrivals, "generator");
    size_t order = model->state_count;
    double *generator, *shares;
    if (order > MOST_STATES || !markov_read_matrix(chain, order, &generator) ||
        !markov_stationary(chain, generator, order, &shares))
        return false;
    double *rates = arena_allocate(arrivals->arena, order * order, sizeof *rates);
    for (size_t i = 0; i < order; i++)
        rates[i * order + i] = pace * model->state_rates[i] / shares[i];
    return map_process_make(map, order, generator, rates);
}

static bool process_of(const struct source *source, struct map_process *map)
{
    struct load load = source_first_load(source);
    struct arena arena = {0};
    struct error unused; /* the scenario has been read once already */
    struct node arrivals = node_root(json_object_get(source->json, "arrivals"), &arena, &unused);
    const char *kind = source->model.kind->name;
    if (source->profile || source->channel || source->batch.least != 1 || source->batch.most != 1 ||
        node_has(&arrivals, "slot"))
        return false;
    double rate = source_packet_rate(source, load);
    if (strcmp(kind, "poisson") == 0)
        return map_process_make(map, 1, (double[]){-rate}, &rate);
    bool is_made =
        load.copies == 1 &&
        (strcmp(kind, "map") == 0
             ? read_map(&arrivals, load.pace, map)
             : strcmp(kind, "mmpp") == 0 && read_mmpp(&arrivals, &source->model, load.pace, map));
    arena_free(&arena);
    return is_made;
}

/* R, R^2, R^4 and so on, which serve every level of the tail. */
struct powers {
    const struct map_queue *queue;
    double *of_r[MOST_DOUBLINGS];
    size_t count;
};

static double share_at_least(const struct powers *powers, uint64_t level)
{
    size_t order = powers->queue->map->order;
    double row[MOST_STATES], next[MOST_STATES];
    if (level >> powers->count)
        return 0;
    memcpy(row, powers->queue->map->shares, order * sizeof *row);
    for (size_t bit = 0; bit < powers->count; bit++) {
        if (level >> bit & 1) {
            row_times_square(order, row, powers->of_r[bit], next);
            memcpy(row, next, order * sizeof *row);
        }
    }
    return row_times_column(order, row, powers->queue->arrivals);
}

struct solving {
    struct traits traits;
    const struct map_process *map;
    const struct grid *grid;
};

static void solve_queue(void *context, size_t index)
{
    struct solving *solving = context;
    struct traits *traits = &solving->traits;
    struct map_queue queue;
    traits->at[TRAIT_QUEUES + index] = NAN;
    if (!map_queue_solve(&queue, solving->map, solving->grid->utilizations[index]))
        return;
    size_t order = solving->map->order;
    struct powers powers = {&queue, {square_copy(order, queue.r)}, 1};
    for (double *last = powers.of_r[0];
         powers.count < MOST_DOUBLINGS && square_norm(order, last) > NEGLIGIBLE;
         last = powers.of_r[powers.count++])
        square_multiply(order, last, last, powers.of_r[powers.count] = square_make(order));
    traits->at[TRAIT_QUEUES + index] = map_queue_mean(&queue, 1);
    for (size_t i = 0; i < QUEUE_LEVELS; i++)
        traits->at_least[index][i] = share_at_least(&powers, (uint64_t)solving->grid->levels[i]);
    uint64_t percentile = 0;
    for (size_t bit = powers.count; bit-- > 0;)
        if (share_at_least(&powers, percentile | UINT64_C(1) << bit) > TAIL_SHARE)
            percentile |= UINT64_C(1) << bit;
    traits->at[TRAIT_TAILS + index] = (double)percentile;
    while (powers.count > 0)
        free(powers.of_r[--powers.count]);
    map_queue_free(&queue);
}

static void solve_gaps(struct traits *traits, const struct map_process *map,
                       const struct grid *grid)
{
    double scv = map_process_scv(map), third = map_process_moment(map, 3) / pow(map->mean, 3);
    traits->at[TRAIT_RATE] = 1 / map->mean;
    traits->at[TRAIT_SCV] = scv;
    traits->at[TRAIT_SKEWNESS] = (third - 3 * scv - 1) / pow(scv, 1.5);
    struct sample correlations = sample_make((size_t)grid->lags[grid->lag_count - 1] + 1);
    map_process_autocorrelations(map, correlations.count, correlations.at);
    for (size_t i = 0; i < grid->lag_count; i++)
        traits->at[TRAIT_LAGS + i] = correlations.at[(size_t)grid->lags[i]];
    sample_free(&correlations);
}

bool exact_traits(struct traits *traits, const struct scenario *scenario, const struct grid *grid)
{
    struct map_process map;
    if (scenario->source_count != 1 || !process_of(scenario->sources[0], &map))
        return false;
    struct solving solving = {*traits, &map, grid};
    solve_gaps(&solving.traits, &map, grid);
    parallel_for(grid->utilization_count, solve_queue, &solving);
    map_process_free(&map);
    for (size_t i = 0; i < grid->utilization_count; i++)
        if (!(solving.traits.at[TRAIT_QUEUES + i] >= 0))
            return false;
    *traits = solving.traits;
    return true;
}

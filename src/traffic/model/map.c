/* A Markovian arrival process: some of a chain's moves bring packets. */
#include <stdlib.h>

#include "traffic/model/map_matrices.h"
#include "traffic/model/model_private.h"
#include "util/stable_math.h"

struct move {
    uint16_t to, batch;
};

struct state {
    double stay; /* scales an exponential to the sojourn: in nanoseconds, or else in slots */
    struct alias_table table;
    const struct move *moves;
};

struct map {
    const struct state *states;
    struct alias_table first;
    nanos slot;
};

struct map_strand {
    struct strand strand;
    uint16_t state;   /* that the coming arrival leads to */
    uint16_t from;    /* and that it comes from */
    uint16_t packets; /* left of its batch */
};

static inline void draw_arrival(const struct map *map, struct map_strand *own)
{
    struct random *random = &own->strand.random;
    struct move move = {own->state, 0};
    double gap = 0;
    while (move.batch == 0) {
        const struct state *state = &map->states[own->from = move.to];
        double stay = state->stay * random_exponential(random);
        gap += map->slot ? floor(stay) + 1 : stay; /* a floored exponential is geometric */
        move = state->moves[random_choice(random, &state->table)];
    }
    own->strand.mark += work_of_draw(map->slot ? gap * (double)map->slot : gap);
    own->state = move.to;
    own->packets = move.batch;
}

static void start(const void *parameters, struct strand *strand, UNUSED struct birth birth)
{
    const struct map *map = parameters;
    struct map_strand *own = (struct map_strand *)strand;
    own->state = (uint16_t)random_choice(&strand->random, &map->first);
    draw_arrival(map, own);
    strand->mark -= work_of_nanos((nanos)(random_uniform(&strand->random) * (double)map->slot));
}

static inline uint32_t arrive(const void *parameters, struct strand *strand)
{
    struct map_strand *own = (struct map_strand *)strand;
    uint32_t tag = tag_of(own->from);
    if (--own->packets == 0)
        draw_arrival(parameters, own);
    return tag;
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, NULL);
}

/* What a state does each second, or each slot. */
struct activity {
    double moves, arrivals, packets;
};

static struct activity define_state(struct arena *arena, const struct map_matrices *matrices,
                                    size_t from, struct state *state)
{
    struct activity activity = {0};
    double *weights = must_allocate(matrices->count * matrices->order, sizeof *weights);
    struct move *moves = must_allocate(matrices->count * matrices->order, sizeof *moves);
    size_t count = 0;
    for (size_t batch = 0; batch < matrices->count; batch++) {
        for (size_t to = 0; to < matrices->order; to++) {
            double weight = matrices->d[batch][from * matrices->order + to];
            if (weight <= 0 || (batch == 0 && to == from))
                continue;
            weights[count] = weight;
            moves[count++] = (struct move){(uint16_t)to, (uint16_t)batch};
            activity.moves += weight;
            activity.arrivals += batch ? weight : 0;
            activity.packets += weight * (double)batch;
        }
    }
    if (count > 0) {
        state->table = alias_make(arena, weights, count);
        state->moves =
            memcpy(arena_allocate(arena, count, sizeof *moves), moves, count * sizeof *moves);
        state->stay =
            matrices->slot ? -1 / stable_log1p(-fmin(activity.moves, 1)) : 1e9 / activity.moves;
    }
    free(weights);
    free(moves);
    return activity;
}

static bool parse(const struct node *node, UNUSED void *parameters, struct model *model)
{
    struct map_matrices matrices;
    if (!map_matrices_parse(node, &matrices))
        return false;
    struct state *states = arena_allocate(node->arena, matrices.order, sizeof *states);
    double *packets = arena_allocate(node->arena, matrices.order, sizeof *packets);
    struct activity mean = {0};
    for (size_t i = 0; i < matrices.order; i++) {
        struct activity activity = define_state(node->arena, &matrices, i, &states[i]);
        mean.moves += matrices.shares[i] * activity.moves;
        mean.arrivals += matrices.shares[i] * activity.arrivals;
        mean.packets += packets[i] = matrices.shares[i] * activity.packets;
    }
    if (mean.packets == 0 || mean.moves > LIMIT_STEPS_PER_PACKET * mean.arrivals)
        return node_fail(*node, "under one move in %.0f brings a packet; raise D1, or use `mmpp`",
                         LIMIT_STEPS_PER_PACKET);

    struct map *map = arena_allocate(node->arena, 1, sizeof *map);
    *map = (struct map){states, alias_make(node->arena, matrices.shares, matrices.order),
                        matrices.slot};
    model->parameters = map;
    model->mean_rate =
        matrices.slot ? mean.packets / nanos_to_seconds(matrices.slot) : mean.packets;
    model->peak_rate =
        matrices.slot ? (double)(matrices.count - 1) / nanos_to_seconds(matrices.slot) : INFINITY;
    model->state_count = matrices.order;
    model->state_rates = packets;
    return true;
}

const struct model_kind map_model = {
    .name = "map",
    .keys = map_keys,
    .strand_bytes = sizeof(struct map_strand),
    .parse = parse,
    .start = start,
    .advance = advance,
};

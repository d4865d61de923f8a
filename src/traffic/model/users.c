/* A user who walks a behaviour graph, and sends bursts whatever becomes of them. */
#include "traffic/model/model_private.h"
#include "traffic/model/user_state.h"

struct users {
    const struct user_state *states;
    const struct alias_table *next;
    struct alias_table first; /* 2i is state i's burst and 2i + 1 its think time, by their time */
    bool sets_sizes;
};

/* Factors never touch the pace, so work is time. */
struct user_strand {
    struct strand strand;
    uint32_t state;
    uint32_t rounds; /* after this one */
    uint32_t amount; /* left of the burst */
};

static inline uint32_t draw_whole(const struct whole_dist *whole, struct random *random)
{
    return whole_dist_is_constant(whole) ? whole->least : whole_dist_draw(whole, random);
}

static void think(const struct user_state *state, struct strand *strand)
{
    strand->mark += work_of_draw(1e9 * dist_draw(&state->think, &strand->random));
}

/* From the end of a think time, walks on to the next round that sends something. */
static void begin_burst(const struct users *users, struct user_strand *own)
{
    struct random *random = &own->strand.random;
    for (;;) {
        while (own->rounds == 0) {
            own->state = random_choice(random, &users->next[own->state]);
            own->rounds = draw_whole(&users->states[own->state].rounds.amount, random);
        }
        const struct user_state *state = &users->states[own->state];
        own->rounds--;
        own->amount = draw_whole(&state->burst.amount, random);
        if (own->amount > 0)
            return;
        think(state, &own->strand);
    }
}

static void start(const void *parameters, struct strand *strand, UNUSED struct birth birth)
{
    const struct users *users = parameters;
    struct user_strand *own = (struct user_strand *)strand;
    uint32_t phase = random_choice(&strand->random, &users->first);
    own->state = phase / 2;
    const struct user_state *state = &users->states[own->state];
    own->rounds = pieces_draw_rest(&state->rounds, &strand->random);
    if (phase % 2) {
        strand->mark = work_of(1e9 * dist_draw_remainder(&state->think, &strand->random));
    } else {
        strand->mark = work_of(1e9 * state->gap_seconds * random_uniform(&strand->random));
        own->amount = pieces_draw_rest(&state->burst, &strand->random);
        if (own->amount > 0)
            return;
        think(state, strand);
    }
    begin_burst(users, own);
}

static inline uint32_t arrive(const void *parameters, struct strand *strand)
{
    const struct users *users = parameters;
    struct user_strand *own = (struct user_strand *)strand;
    const struct user_state *state = &users->states[own->state];
    uint32_t piece = own->amount < state->burst.unit ? own->amount : state->burst.unit;
    uint32_t size = 0;
    if (state->in_bytes)
        size = piece > state->least_size ? piece : state->least_size;
    else if (users->sets_sizes)
        size = draw_whole(&state->size, &strand->random);
    strand->mark += state->gap;
    own->amount -= piece;
    if (own->amount == 0) {
        think(state, strand);
        begin_burst(users, own);
    }
    return tag_of(size);
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, NULL);
}

/* By the renewal-reward theorem, each mean is a ratio of the means of one visit to a state. */
static bool find_means(const struct node *node, const struct user_graph *graph, struct users *users,
                       struct model *model)
{
    double *times = arena_allocate(node->arena, 2 * graph->count, sizeof *times);
    struct {
        double seconds, packets, bytes, steps;
    } visit = {.steps = 1};
    model->peak_rate = 0;
    for (size_t i = 0; i < graph->count; i++) {
        const struct user_state *state = &users->states[i];
        double rounds = graph->shares[i] * state->rounds.mean_count;
        double packets = rounds * state->burst.mean_count;
        times[2 * i] = packets * state->gap_seconds;
        times[2 * i + 1] = rounds * state->think.mean;
        visit.seconds += times[2 * i] + times[2 * i + 1];
        visit.packets += packets;
        visit.bytes +=
            rounds * (state->in_bytes ? state->burst.amount.mean + state->burst.mean_padding
                                      : state->burst.mean_count * state->size.mean);
        visit.steps += rounds;
        if (packets == 0)
            continue;
        model->peak_rate = fmax(model->peak_rate, 1 / state->gap_seconds);
        if (users->sets_sizes && state->size.most > model->most_size)
            model->most_size = state->size.most;
    }
    if (visit.steps > LIMIT_STEPS_PER_PACKET * visit.packets)
        return node_fail(*node,
                         "under one round in %.0f brings a packet; give a state more \"packets\" "
                         "or \"bytes\"",
                         LIMIT_STEPS_PER_PACKET);
    if (visit.packets > LIMIT_RATE * visit.seconds)
        return node_fail(*node, "the walk takes no time; give a state a \"think\" or a \"rate\"");
    users->first = alias_make(node->arena, times, 2 * graph->count);
    model->mean_rate = visit.packets / visit.seconds;
    model->mean_size = users->sets_sizes ? visit.bytes / visit.packets : 0;
    return true;
}

static const struct key keys[] = {
    {"states", KEY_OBJECT, OBJECT("state", user_state_keys), .is_map = true, LIST(1, LIMIT_STATES),
     .is_checked_later = true, REQUIRED, .help = "the behaviour graph"},
    {"http", KEY_OBJECT, .object = "http", .help = "make requests, and wait for the replies"},
    {0},
};

static bool parse(const struct node *node, void *parameters, struct model *model)
{
    const struct rate_basis *basis = node->basis;
    struct node list = node_member(node, "states");
    struct user_graph graph;
    if (!user_graph_parse(&list, &graph))
        return false;
    for (size_t i = 0; i < graph.count; i++) {
        struct node state = node_member(&list, graph.names[i]);
        model->sets_sizes |= node_has(&state, "size") || node_has(&state, "bytes");
        if (model->sets_sizes && basis->has_size)
            return node_fail(node_member(&state, node_has(&state, "size") ? "size" : "bytes"),
                             "the source sets the sizes too; remove its \"size\", \"payload\" or "
                             "\"content\", and give each state a \"size\"");
    }
    struct user_state *states = arena_allocate(node->arena, graph.count, sizeof *states);
    for (size_t i = 0; i < graph.count; i++) {
        struct node state = node_member(&list, graph.names[i]);
        if (!user_state_parse(&state, basis, model->sets_sizes, &states[i]))
            return false;
    }
    struct users *users = parameters;
    *users = (struct users){.states = states, .next = graph.next, .sets_sizes = model->sets_sizes};
    return find_means(&list, &graph, users, model);
}

const struct model_kind users_model = {
    .name = "users",
    .keys = keys,
    .scales_population = true,
    .parameter_bytes = sizeof(struct users),
    .strand_bytes = sizeof(struct user_strand),
    .parse = parse,
    .start = start,
    .advance = advance,
};

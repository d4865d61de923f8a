#include "traffic/model/user_state.h"

#include <assert.h>
#include <stdlib.h>

#include "traffic/model/markov.h"
#include "traffic/model/model_private.h"
#include "util/stable_math.h"

#define SHORT_FRAME 60
#define FULL_FRAME 1514

struct popularity {
    uint64_t objects;
    double exponent;
};

static const struct key popularity_keys[] = {
    {"objects", KEY_WHOLE, AT(popularity, objects), RANGE(1, LIMIT_OBJECTS), REQUIRED,
     .help = "how many there are"},
    {"exponent", KEY_NUMBER, AT(popularity, exponent), DEFAULT(1), RANGE(0, 10),
     .help = "of Zipf's law"},
    {0},
};

const struct key user_state_keys[] = {
    {"path", KEY_TEXT, .help = "what a user in closed loop asks for"},
    {"paths", KEY_TEXT, LIST(1, LIMIT_OBJECTS), .excludes = "path",
     .help = "or several, of which each round picks one"},
    {"weights", KEY_NUMBER, LIST(1, LIMIT_OBJECTS), RANGE(0, 1e18), POSITIVE, .as_long_as = "paths",
     .help = "how often each of those is picked"},
    {"packets", KEY_WHOLE, RANGE(0, LIMIT_BURST), OR_DIST, .excludes = "bytes",
     .help = "in each burst"},
    {"bytes", KEY_SIZE, RANGE(0, LIMIT_BURST), OR_DIST, .help = "in each burst, cut into frames"},
    {"size", KEY_SIZE, RANGE(1, INT32_MAX), OR_DIST, .help = "of each frame"},
    {"rate", ARRIVAL_RATE, .help = "within a burst"},
    {"popularity", KEY_OBJECT, OBJECT("popularity", popularity_keys),
     .help = "bursts are objects that recur"},
    {"think", PERIOD(0), .help = "the pause after each burst"},
    {"repeat", KEY_WHOLE, RANGE(0, LIMIT_BATCH), OR_DIST, DEFAULT(1), .help = "rounds in a visit"},
    {"next", KEY_TEXT, .object = "moves", REQUIRED, .help = "a state, or the chance of each"},
    {0},
};

/* Reads a whole number or a distribution. `limit` may narrow the row's range. */
static bool read_amount(struct node node, double limit, struct dist *dist)
{
    const struct key *key = keys_find(user_state_keys, node.key);
    double most = fmin(key->max, limit);
    if (!dist->family)
        *dist = dist_constant(node.arena, key->preset);
    if (!node.json)
        return true;
    if (!dist_parse(node, key->type == KEY_SIZE ? DIMENSION_SIZE : DIMENSION_NONE, dist))
        return false;
    if (!json_is_object(node.json) && (dist->least < 0 || dist->most != floor(dist->most)))
        return node_fail(node, "%g is not a count; give a whole number from 0", dist->most);
    if (dist->least < 0)
        return node_fail(node, "this can be negative; add \"min\": 0");
    if (dist->least > most)
        return node_fail(node, "%g is over the limit; give at most %.0f", dist->least, most);
    assert(isfinite(dist->mean)); /* dist_parse() refuses any other */
    return true;
}

bool user_popularity_parse(struct node node, struct zipf *popularity)
{
    struct popularity given = {0};
    if (!keys_parse(node, popularity_keys, &given))
        return false;
    *popularity = zipf_make((double)given.objects, given.exponent);
    return true;
}

/* Gives each object one amount. The state's name is their only seed, so `check` knows them. */
static bool read_popularity(const struct node *state, struct dist *amount)
{
    struct zipf popularity;
    if (!node_has(state, "popularity"))
        return true;
    if (!node_has_room(*state) ||
        !user_popularity_parse(node_member(state, "popularity"), &popularity))
        return false;
    size_t objects = (size_t)popularity.n;
    struct random random = random_stream(random_key_of_text(0, state->key));
    double *values = must_allocate(objects, sizeof *values);
    double *weights = must_allocate(objects, sizeof *weights);
    for (size_t i = 0; i < objects; i++) {
        values[i] = dist_draw(amount, &random);
        weights[i] = stable_exp(-popularity.exponent * stable_log((double)i + 1));
    }
    *amount = dist_choice(state->arena, values, weights, objects);
    free(values);
    free(weights);
    return true;
}

static bool read_size(const struct node *node, const struct rate_basis *basis,
                      struct user_state *state)
{
    struct node key = node_member(node, "size");
    uint32_t least = basis->least_size ? basis->least_size : 1;
    double usual = fmin(state->in_bytes ? FULL_FRAME : SHORT_FRAME, basis->most_size);
    struct dist size = dist_constant(node->arena, fmax(usual, least));
    if (!read_amount(key, basis->most_size, &size))
        return false;
    if (size.most < least)
        return node_fail(key, "%g bytes are too few for a packet; give at least %u", size.most,
                         least);
    if (state->in_bytes && size.least != size.most)
        return node_fail(key, "\"bytes\" are cut into frames of one size; give a constant");
    state->size = whole_dist_make(size, 0, least, basis->most_size);
    state->least_size = least;
    return true;
}

static bool read_burst(const struct node *node, const struct rate_basis *basis,
                       struct user_state *state)
{
    state->in_bytes = node_has(node, "bytes");
    struct node key = node_member(node, state->in_bytes ? "bytes" : "packets");
    if (!key.json && !node_refuse(node, "size rate popularity",
                                  "this state sends nothing; add \"packets\" or \"bytes\""))
        return false;
    struct dist amount = {0};
    if (!keys_read(node, user_state_keys, NULL) || !read_amount(key, INFINITY, &amount) ||
        !read_popularity(node, &amount) || !read_size(node, basis, state))
        return false;
    state->burst = pieces_make(whole_dist_make(amount, 0, 0, LIMIT_BURST),
                               state->in_bytes ? state->size.most : 1, state->least_size);
    return true;
}

bool user_rounds_parse(const struct node *node, struct user_state *state)
{
    struct dist repeat = {0};
    state->think = dist_constant(node->arena, 0);
    if (!read_amount(node_member(node, "repeat"), INFINITY, &repeat) ||
        !key_read(node, user_state_keys, "think", &state->think))
        return false;
    state->rounds = pieces_make(whole_dist_make(repeat, 0, 0, LIMIT_BATCH), 1, 1);
    return true;
}

bool user_state_parse(const struct node *node, const struct rate_basis *basis, bool sets_sizes,
                      struct user_state *state)
{
    if (!node_refuse(
            node, "path paths weights",
            "only users in closed loop ask for paths; add \"http\": {} beside \"states\"") ||
        !read_burst(node, basis, state) || !user_rounds_parse(node, state))
        return false;
    if (!node_has(node, "rate"))
        return true;

    /* A bit rate is that of the state's full frames. */
    struct rate_basis own = *basis;
    own.mean_size = sets_sizes ? state->size.mean : basis->mean_size;
    double rate = 0;
    if (!model_rate(node_member(node, "rate"), &own, false, &rate))
        return false;
    state->gap_seconds = fmin(1 / rate, 1e100); /* finite, so that no means become NaN */
    state->gap = work_between(rate);
    return true;
}

static int by_name(const void *left, const void *right)
{
    return strcmp(*(const char *const *)left, *(const char *const *)right);
}

static bool read_names(const struct node *states, struct user_graph *graph)
{
    graph->count = json_object_size(states->json);
    if (graph->count == 0 || graph->count > LIMIT_STATES)
        return node_fail(*states, "give an object with 1 to %d states, each under its name",
                         LIMIT_STATES);
    graph->names = arena_allocate(states->arena, graph->count, sizeof *graph->names);
    void *member = json_object_iter(states->json);
    for (size_t i = 0; member; member = json_object_iter_next(states->json, member))
        graph->names[i++] = json_object_iter_key(member);
    qsort((void *)graph->names, graph->count, sizeof *graph->names, by_name);
    return true;
}

static bool add_move(struct node place, const struct user_graph *graph, const char *name,
                     double probability, double *row)
{
    const char **found = (const char **)bsearch((const void *)&name, (const void *)graph->names,
                                                graph->count, sizeof *graph->names, by_name);
    if (!found)
        return node_fail(
            place, "there is no state \"%.60s\"; correct the name, or add it to \"states\"", name);
    row[found - graph->names] = probability;
    return true;
}

static bool read_moves(const struct node *state, const struct user_graph *graph, double *row)
{
    struct node next = node_member(state, "next");
    if (!next.json)
        return node_fail(*state, "this state is a dead end; add \"next\" (a user who leaves goes "
                                 "to a state that has only \"think\" and \"next\")");
    if (json_is_string(next.json))
        return add_move(next, graph, json_string_value(next.json), 1, row);
    if (!json_is_object(next.json))
        return node_fail(next, "give a state's name, or an object of names and probabilities");
    for (void *member = json_object_iter(next.json); member;
         member = json_object_iter_next(next.json, member)) {
        struct node move = node_member(&next, json_object_iter_key(member));
        double probability = 0;
        if (!node_fraction(move, &probability) ||
            !add_move(move, graph, move.key, probability, row))
            return false;
    }
    double sum = 0;
    for (size_t i = 0; i < graph->count; i++)
        sum += row[i];
    if (fabs(sum - 1) > MARKOV_ROW_TOLERANCE)
        return node_fail(next, "these probabilities sum to %g; make them sum to 1", sum);
    for (size_t i = 0; i < graph->count; i++)
        row[i] /= sum;
    return true;
}

bool user_graph_parse(const struct node *states, struct user_graph *graph)
{
    if (!read_names(states, graph))
        return false;
    size_t count = graph->count;
    double *moves = arena_allocate(states->arena, count * count, sizeof *moves);
    graph->next = arena_allocate(states->arena, count, sizeof *graph->next);
    for (size_t i = 0; i < count; i++) {
        struct node state = node_member(states, graph->names[i]);
        if (!keys_known(state, user_state_keys, NULL) ||
            !read_moves(&state, graph, moves + i * count))
            return false;
        graph->next[i] = alias_make(states->arena, moves + i * count, count);
    }
    size_t from;
    size_t to;
    if (markov_is_reducible(moves, count, &from, &to)) {
        struct node state = node_member(states, graph->names[from]);
        return node_fail(node_member(&state, "next"),
                         "this is a dead end: \"%.60s\" never leads to \"%.60s\"; add a way there, "
                         "or split the source",
                         graph->names[from], graph->names[to]);
    }
    return markov_stationary(*states, moves, count, &graph->shares);
}

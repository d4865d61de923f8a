#include "traffic/model/user_graph.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "traffic/model/markov.h"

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

bool user_graph_parse(const struct node *states, const struct key *keys, struct user_graph *graph)
{
    if (!read_names(states, graph))
        return false;
    size_t count = graph->count;
    double *moves = arena_allocate(states->arena, count * count, sizeof *moves);
    graph->next = arena_allocate(states->arena, count, sizeof *graph->next);
    for (size_t i = 0; i < count; i++) {
        struct node state = node_member(states, graph->names[i]);
        if (!keys_known(state, keys, NULL) || !read_moves(&state, graph, moves + i * count))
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

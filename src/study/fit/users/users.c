/*
 * `fit --model users`: a customer behaviour graph from a web server's log, after Feitelson's
 * "Workload Modeling for Computer Systems Performance Evaluation".
 */
#include <math.h>
#include <stdlib.h>

#include "report/report.h"
#include "study/figures.h"
#include "study/fit/arrivals/bins.h"
#include "study/fit/fitted_model.h"
#include "study/fit/users/request_classes.h"

#define USUAL_CLASSES 24
#define LEAST_REQUESTS 10
#define VISIT_TIMEOUT 1800 /* seconds of silence that end a visit */
#define MOST_USERS 100000
#define AWAY "away"

/* What a browser fetches by itself comes within this long, by a clock of whole seconds. */
#define LONGEST_FETCH 1
#define LEAST_TO_SPLIT 20
#define CLEAR_DIFFERENCE 0.5

/* A request, and what its visitor did next. The class after the last stands for being away. */
struct step {
    uint64_t visitor;
    size_t row;
    uint32_t class, next;
    double think;
};

struct graph {
    const struct workload *workload;
    struct request_classes classes;
    struct step *steps;
    size_t step_count, visitors, visits;
    double *entries;  /* the visits that begin with each class */
    double busy_time; /* that the model's users think for, over as many requests */
    json_t *states;
};

enum part {
    ALL_STEPS,
    QUICK_STEPS,
    SLOW_STEPS
};

/* Some of a class's steps. */
struct exits {
    double *next; /* counts, with the visits that end last */
    double count;
    struct sample thinks;
};

static int by_visitor(const void *one, const void *other)
{
    const struct step *a = one, *b = other;
    if (a->visitor != b->visitor)
        return a->visitor < b->visitor ? -1 : 1;
    return (a->row > b->row) - (a->row < b->row);
}

static void find_visits(struct graph *graph)
{
    const struct workload *workload = graph->workload;
    uint32_t away = (uint32_t)graph->classes.count;
    graph->steps = must_allocate(workload->log.count, sizeof *graph->steps);
    graph->entries = must_allocate(away + 1, sizeof *graph->entries);
    for (size_t i = 0; i < workload->log.count; i++)
        if (graph->classes.of_request[i] != NO_CLASS)
            graph->steps[graph->step_count++] = (struct step){
                workload->log.at[i].request.visitor, i, graph->classes.of_request[i], away, 0};
    qsort(graph->steps, graph->step_count, sizeof *graph->steps, by_visitor);
    for (struct step *step = graph->steps; step < graph->steps + graph->step_count; step++) {
        bool is_new = step == graph->steps || step[-1].visitor != step->visitor;
        double gap =
            is_new ? INFINITY : workload->times.at[step->row] - workload->times.at[step[-1].row];
        graph->visitors += is_new;
        if (gap > VISIT_TIMEOUT) {
            graph->visits++;
            graph->entries[step->class]++;
        } else {
            step[-1].next = step->class;
            step[-1].think = round(gap * 1e6) / 1e6;
        }
    }
}

static struct exits exits_of(const struct graph *graph, size_t class, enum part part)
{
    size_t away = graph->classes.count;
    struct exits exits = {must_allocate(away + 1, sizeof(double)), 0,
                          sample_room(graph->classes.at[class].requests)};
    for (const struct step *step = graph->steps; step < graph->steps + graph->step_count; step++) {
        bool is_quick = step->next != away && step->think <= LONGEST_FETCH;
        if (step->class != class || (part != ALL_STEPS && is_quick != (part == QUICK_STEPS)))
            continue;
        exits.next[step->next]++;
        exits.count++;
        if (step->next != away)
            exits.thinks.at[exits.thinks.count++] = step->think;
    }
    sample_sort(&exits.thinks);
    return exits;
}

static void exits_free(struct exits *exits)
{
    free(exits->next);
    sample_free(&exits->thinks);
}

static json_t *next_of(const struct graph *graph, const double *counts, double total)
{
    json_t *next = json_object();
    for (size_t class = 0; class <= graph->classes.count; class ++)
        if (counts[class] > 0)
            report_set(next, class < graph->classes.count ? graph->classes.at[class].path : AWAY,
                       json_rounded(counts[class] / total, FITTED_DIGITS));
    return next;
}

/* `total` steps pass through it, of which those that are not in `exits` go on by another state. */
static json_t *state_of(struct graph *graph, const struct exits *exits, double total)
{
    json_t *state = json_object();
    if (exits->thinks.count > 0) {
        report_set(state, "think", bins_fit(exits->thinks, graph->workload->resolution));
        graph->busy_time += total * sample_mean(exits->thinks);
    }
    report_set(state, "next", next_of(graph, exits->next, total));
    return state;
}

/* Whether it leads at once to some classes, such as a page's images, and later to others. */
static bool has_two_paces(const struct graph *graph, const struct exits *quick,
                          const struct exits *slow)
{
    double difference = 0;
    if (quick->thinks.count < LEAST_TO_SPLIT || slow->thinks.count < LEAST_TO_SPLIT)
        return false;
    for (size_t class = 0; class < graph->classes.count; class ++)
        difference += fabs(quick->next[class] / quick->count -
                           slow->next[class] / (double)slow->thinks.count) /
                      2;
    return difference > CLEAR_DIFFERENCE;
}

/* Returns its row of the report's table. */
static json_t *add_class(struct graph *graph, size_t place)
{
    const struct request_class *class = &graph->classes.at[place];
    struct exits all = exits_of(graph, place, ALL_STEPS),
                 quick = exits_of(graph, place, QUICK_STEPS),
                 slow = exits_of(graph, place, SLOW_STEPS);
    bool pauses = has_two_paces(graph, &quick, &slow);
    size_t objects = json_array_size(class->paths);
    json_t *state = objects > 1
                        ? json_pack("{sO sO}", "paths", class->paths, "weights", class->weights)
                        : json_pack("{ss}", "path", class->path);
    json_object_update_new(state, state_of(graph, pauses ? &quick : &all, all.count));
    report_set(graph->states, class->path, state);
    if (pauses) {
        json_t *name = json_sprintf("reading %s", class->path);
        report_set(json_object_get(state, "next"), json_string_value(name),
                   json_rounded(slow.count / all.count, FITTED_DIGITS));
        report_set(graph->states, json_string_value(name), state_of(graph, &slow, slow.count));
        json_decref(name);
    }
    json_t *row = WITH_FIGURES(
        json_pack("{ss sI sI}", "path", class->path, "requests", (json_int_t) class->requests,
                  "objects", (json_int_t)objects),
        {"share", all.count / (double)graph->step_count}, {"mean_bytes", class->bytes / all.count},
        {"mean_think", all.thinks.count ? sample_mean(all.thinks) : NAN});
    exits_free(&all);
    exits_free(&quick);
    exits_free(&slow);
    return row;
}

/* With those whose paths are left out. */
static size_t count_requests(const struct graph *graph)
{
    return graph->step_count + graph->classes.private.requests + graph->classes.excess.requests;
}

/* Users stay away for as long as gives the log's rate of requests. Returns how many there are. */
static size_t add_away(struct graph *graph)
{
    double kept = (double)graph->step_count / (double)count_requests(graph);
    double duration = kept * workload_duration(graph->workload), visits = (double)graph->visits;
    double users =
        fmax(fmin((double)graph->visitors, MOST_USERS), ceil(graph->busy_time / duration));
    double away = fmax(users * duration - graph->busy_time, 1e-3 * visits) / visits;
    report_set(graph->states, AWAY,
               json_pack("{s{ss so} so}", "think", "dist", "exponential", "mean",
                         json_rounded(away, FITTED_DIGITS), "next",
                         next_of(graph, graph->entries, visits)));
    return (size_t)users;
}

static void explain(const struct graph *graph, struct fitted_model *model)
{
    const struct log_entries *log = &graph->workload->log;
    struct path_count private = graph->classes.private, excess = graph->classes.excess;
    size_t others = 0, requests = count_requests(graph);
    for (size_t i = 0; i < graph->step_count; i++)
        others += !log->at[graph->steps[i].row].request.is_get;
    model->reason = json_sprintf(
        "The %s requests that are kept make %s visits, each of which ends after %s of silence.",
        phrase_count(graph->step_count).text, phrase_count(graph->visits).text,
        phrase_time(VISIT_TIMEOUT).text);
    if (private.paths > 0)
        json_add_sentence(
            model->left_out,
            "Paths that only one client asked for, which may be private: %s, with %.3g%% of the "
            "requests. The others make up the rate; --all-paths keeps them all",
            phrase_count(private.paths).text, 100 * (double)private.requests / (double)requests);
    if (excess.paths > 0)
        json_add_sentence(
            model->left_out,
            "Paths of over %s bytes, or beyond the busiest %s: %s, with %.3g%% of the requests",
            phrase_count(LIMIT_HTTP_PATH_BYTES).text, phrase_count(LIMIT_OBJECTS).text,
            phrase_count(excess.paths).text, 100 * (double)excess.requests / (double)requests);
    if (others > 0)
        json_add_sentence(model->left_out,
                          "Methods other than GET, which %s of the requests had: each is sent as a "
                          "GET of its path",
                          phrase_count(others).text);
    if (requests < log->count)
        json_add_sentence(model->left_out, "Rows that ask for no path, of which there are %s",
                          phrase_count(log->count - requests).text);
    json_add_sentence(model->left_out, "Changes of the rate over the day");
    json_add_sentence(model->left_out, "Addresses, user names, user agents, referers and queries");
    json_add_sentence(
        model->notes,
        "The scenario holds the log's paths, so read it before you share it. Think times run from "
        "one request to the next, so they include the logged server's response times.");
}

static struct fitted_model *build(struct graph *graph)
{
    json_t *rows = json_array();
    graph->states = json_object();
    for (size_t class = 0; class < graph->classes.count; class ++)
        json_array_append_new(rows, add_class(graph, class));
    double visit = graph->busy_time / (double)graph->visits;
    size_t users = add_away(graph);
    struct fitted_model *model = fitted_model_make(
        "users", json_pack("[{ss sI s{ss s{} so}}]", "name", "users", "count", (json_int_t)users,
                           "arrivals", "model", "users", "http", "states", graph->states));
    json_object_update_new(model->details,
                           json_pack("{sI sI sf sf so}", "visitors", (json_int_t)graph->visitors,
                                     "visits", (json_int_t)graph->visits, "requests_per_visit",
                                     (double)graph->step_count / (double)graph->visits,
                                     "mean_visit", visit, "classes", rows));
    explain(graph, model);
    return model;
}

struct fitted_model *fit_users(const struct fit_request *request, struct error *error)
{
    struct graph graph = {.workload = request->workload};
    struct fitted_model *model = NULL;
    if (graph.workload->log.kind != LOG_OF_REQUESTS) {
        error_set(error, STATUS_BAD_INPUT,
                  "`users` needs a web server's log, in the common or combined format; give one, "
                  "or another --model");
        return NULL;
    }
    graph.classes =
        request_classes_find(&graph.workload->log, request->order ? request->order : USUAL_CLASSES,
                             request->keeps_all_paths);
    find_visits(&graph);
    if (graph.step_count >= LEAST_REQUESTS)
        model = build(&graph);
    else if (graph.step_count + graph.classes.private.requests >= LEAST_REQUESTS)
        error_set(error, STATUS_BAD_INPUT,
                  "`users` leaves out the paths that only one address asked for, as they may be "
                  "private, and too few requests remain (%zu); give --all-paths to keep them",
                  graph.step_count);
    else
        error_set(error, STATUS_BAD_INPUT,
                  "`users` needs %d requests with a path, and the log has %zu; give a longer one",
                  LEAST_REQUESTS, graph.step_count + graph.classes.private.requests);
    request_classes_free(&graph.classes);
    free(graph.steps);
    free(graph.entries);
    return model;
}

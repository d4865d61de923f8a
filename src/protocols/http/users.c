#include "protocols/http/users.h"

#include <stdlib.h>

#include "protocols/http/message.h"
#include "protocols/requests/client.h"
#include "traffic/engine/stream.h"
#include "traffic/model/model_private.h"
#include "traffic/model/user_state.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/stable_math.h"
#include "util/text.h"

/* The mean rate assumes that a request takes this long, so that it is finite without a think. */
#define LEAST_ROUND (250 * MICROSECOND)

/* A user's timeout bounds only silence, so the end of a source needs a bound of its own. */
#define LONGEST_LAST_ANSWER SECOND

#define USERS_PER_PAGE 4096
#define STATUS_CLASSES 5
#define OBJECT_FIELD "{object}"
#define ONLY_REQUESTS "with \"http\", a user sends only requests for a \"path\"; remove this"

struct http_state {
    struct user_state common;
    struct http_message message; /* with no method where it only thinks */
    struct zipf popularity;
    const struct http_message *listed; /* one for each of its "paths", or NULL */
    struct alias_table choice;
    double listed_bytes; /* the mean of those */
};

/* A user's one request. */
struct call {
    const struct http_message *message;
    const struct stream *stream;
    uint32_t agenda_slot, object;
    atomic_bool is_pending;
};

struct http_users {
    struct request_client client;
    struct http_fields fields;
    const struct http_state *states;
    const struct alias_table *next;
    struct alias_table first;
    struct call **pages;

    _Atomic nanos last_asked;
    counter not_connected, timed_out, broken, never_sent; /* any thread may add to these */
};

/* `mark` is the next request, or with `change` set the next step. Work is time. */
struct http_strand {
    struct strand strand;
    struct call *call;
    uint32_t state, rounds;
    bool is_waiting;
};

/* The first call for a copy comes before the copy runs. */
static struct call *call_of(const struct http_users *users, uint32_t copy)
{
    struct call **page = &users->pages[copy / USERS_PER_PAGE];
    if (!*page)
        *page = must_allocate(USERS_PER_PAGE, sizeof **page);
    return *page + copy % USERS_PER_PAGE;
}

static void start(const void *parameters, struct strand *strand, struct birth birth)
{
    const struct http_users *users = parameters;
    struct http_strand *own = (struct http_strand *)strand;
    own->call = call_of(users, birth.copy);
    own->state = random_choice(&strand->random, &users->first);
    const struct user_state *state = &users->states[own->state].common;
    own->rounds = pieces_draw_rest(&state->rounds, &strand->random);
    if (state->think.mean > 0)
        strand->mark = work_of(1e9 * dist_draw_remainder(&state->think, &strand->random));
    strand->change = (nanos)fmin(work_to_double(strand->mark), 0x1p62);
}

static inline uint32_t arrive(const void *parameters, struct strand *strand)
{
    const struct http_users *users = parameters;
    struct http_strand *own = (struct http_strand *)strand;
    const struct http_state *state = &users->states[own->state];
    own->call->message = state->listed
                             ? &state->listed[random_choice(&strand->random, &state->choice)]
                             : &state->message;
    if (state->message.path.tail)
        own->call->object = (uint32_t)random_zipf(&strand->random, &state->popularity);
    own->call->is_pending = own->is_waiting = true;
    strand->mark = WORK_NEVER;
    return 0;
}

static nanos draw_think(const struct http_users *users, struct http_strand *own)
{
    return nanos_from_seconds(
        dist_draw(&users->states[own->state].common.think, &own->strand.random));
}

static void change(const void *parameters, struct strand *strand, const struct factor *factor)
{
    const struct http_users *users = parameters;
    struct http_strand *own = (struct http_strand *)strand;
    if (own->is_waiting) {
        /* It was woken, with the time of its answer in `mark`. */
        own->is_waiting = own->call->is_pending;
        strand->mark =
            own->is_waiting ? WORK_NEVER : strand->mark + work_of_nanos(draw_think(users, own));
    } else if (own->rounds == 0) {
        own->state = random_choice(&strand->random, &users->next[own->state]);
        own->rounds =
            whole_dist_draw(&users->states[own->state].common.rounds.amount, &strand->random);
    } else {
        own->rounds--;
        if (users->states[own->state].message.method) {
            strand->change = NEVER;
            return;
        }
        strand->mark += work_of_nanos(draw_think(users, own));
    }
    strand->change = factor_time(factor, strand->mark);
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    const struct stream *stream = cohort->owner;
    const struct arrival *arrival = sweep->next;
    sweep_cohort(cohort, sweep, arrive, change);
    for (; arrival < sweep->next; arrival++) {
        struct call *call = ((const struct http_strand *)arrival->lead)->call;
        call->stream = stream;
        call->agenda_slot = stream->agenda_slot;
    }
}

static const struct model_kind http_users_model = {
    .name = "users", .scales_population = true, .sleeps = true, .start = start, .advance = advance};

static void choose(struct request_client *client, const struct packet *packet,
                   struct request *request)
{
    struct http_users *users = (struct http_users *)client;
    const struct call *call = call_of(users, packet->copy);
    request->message = call->message;
    request->sequence = call->object;
    users->last_asked = request->due = clock_monotonic();
}

static void count_failure(struct http_users *users, const struct request *request,
                          enum failure failure)
{
    bool was_stopped = failure == FAILURE_STOPPED;
    if (request->was_sent) {
        *(failure == FAILURE_TIMEOUT ? &users->timed_out : &users->broken) += !was_stopped;
        return;
    }
    ++*(was_stopped ? &users->never_sent : &users->not_connected);
    /* A tcp output drops whatever gets no connection. */
    if (users->client.owns_pool)
        port_recall(request->route->port, request->route->tally, request->size,
                    was_stopped ? REFUSAL_QUEUE_FULL : REFUSAL_NO_CONNECTION);
}

static void on_end(const struct request *request, enum failure failure, nanos now)
{
    struct http_users *users = request->account->owner;
    if (failure != FAILURE_NONE && failure != FAILURE_STATUS)
        count_failure(users, request, failure);
    if (failure == FAILURE_STOPPED)
        return;
    struct call *call = call_of(users, request->copy);
    struct sleeper sleeper = {call->stream, call->agenda_slot, request->copy, now};
    call->is_pending = false;
    wakeups_post(request->route->port->wakeups, sleeper);
}

static bool is_busy(const struct source *source)
{
    const struct http_users *users = source->model.parameters;
    /* What is given up is not judged, so under a limit a server that hangs must time out first. */
    bool is_judged = users->client.is_judged || expectations_judge_outcomes(&source->expect);
    nanos wait = LONGEST_LAST_ANSWER + (is_judged ? nanos_from_seconds(users->client.timeout) : 0);
    return request_client_is_busy(source) &&
           (!users->client.owns_pool || clock_monotonic() - users->last_asked < wait);
}

static json_t *count_classes(const struct request_client *client, uint64_t *responses)
{
    json_t *classes = json_object();
    for (int class = 1; class <= STATUS_CLASSES; class ++) {
        uint64_t count = 0;
        for (unsigned i = 0; i < client->count; i++)
            for (int status = 100 * class; status < 100 * (class + 1); status++)
                count += counter_read(&client->accounts[i]->statuses[status]);
        json_object_set_new(classes, (char[]){(char)('0' + class), 'x', 'x', 0},
                            json_integer((json_int_t)count));
        *responses += count;
    }
    return classes;
}

static void describe(const struct source *source, bool lists_histograms, json_t *report)
{
    const struct http_users *users = source->model.parameters;
    uint64_t responses = 0;
    json_t *classes = count_classes(&users->client, &responses);
    uint64_t errors[] = {users->not_connected, users->timed_out, users->broken};
    uint64_t unanswered = -(responses + errors[0] + errors[1] + errors[2] + users->never_sent);
    uint64_t body_bytes = 0;
    struct histogram *times = must_allocate(1, sizeof *times);
    for (unsigned i = 0; i < users->client.count; i++) {
        const struct account *account = users->client.accounts[i];
        unanswered += account->submitted;
        body_bytes += account->body_bytes;
        histogram_merge(times, &account->outcomes.response_time);
    }
    json_t *percentiles =
        responses > 0 ? histogram_percentiles(times) : json_pack("{sn sn sn}", "p50", "p99", "max");
    if (lists_histograms && responses > 0)
        json_object_set_new(percentiles, "histogram", histogram_to_json(times));
    free(times);
    json_object_set_new(report, "http",
                        json_pack("{sI so s{sI sI sI} sI sI so}", "responses",
                                  (json_int_t)responses, "status", classes, "errors", "connect",
                                  (json_int_t)errors[0], "timeout", (json_int_t)errors[1], "broken",
                                  (json_int_t)errors[2], "unanswered", (json_int_t)unanswered,
                                  "body_bytes", (json_int_t)body_bytes, "response_time",
                                  percentiles));
}

static void free_users(struct source *source)
{
    const struct http_users *users = source->model.parameters;
    request_client_free(source);
    for (size_t i = 0; i < LIMIT_COPIES / USERS_PER_PAGE; i++)
        free(users->pages[i]);
}

static const struct source_kind http_kind = {
    .frames = FRAMES_NONE,
    .is_drawn_once = true,
    .never_skips = true, /* a user would wait for ever for the reply to a skipped request */
    .why_not_drawn = "has traffic that depends on a server's replies; capture a run of it, and "
                     "compare with the capture",
    .stop = request_client_stop,
    .describe = describe,
    .free = free_users,
    .is_busy = is_busy,
    .count_outcomes = request_client_count,
    .arrival_kind = ARRIVAL_REQUEST,
};

/* Reads text that goes into a request as it is. */
static bool read_token(struct node node, const char **text)
{
    return node_text(node, text) && (http_check_token(*text, node.error) || node_blame(node));
}

static bool read_path(const struct node *node, const struct http_fields *fields,
                      struct http_state *state)
{
    struct node key = node_member(node, "path");
    const char *text = "/";
    if (!read_token(key, &text))
        return false;
    if (*text != '/')
        return node_fail(key, "a path begins with \"/\"; name the server in the output");
    char *head = key.json ? arena_copy_text(node->arena, text) : NULL;
    char *field = head ? strstr(head, OBJECT_FIELD) : NULL;
    if ((field != NULL) != node_has(node, "popularity"))
        return node_fail(*node,
                         "\"popularity\" and " OBJECT_FIELD " in \"path\" go together; give both");
    if (strstr(text, "{seq}") || strstr(text, "{copy}") || strstr(text, "{random}"))
        log_warning("the path \"%.60s\" is sent with its braces, because a user's path takes "
                    "only " OBJECT_FIELD "; for other placeholders, use a \"request\"",
                    text);
    state->popularity.n = 1;
    bool sends_object = field && field < head + strcspn(head, "#");
    if (head)
        http_cut_fragment(head);
    if (sends_object)
        *field = '\0';
    if (head)
        state->message = (struct http_message){"GET", template_fixed(head), fields};
    if (sends_object)
        state->message.path.tail = field + strlen(OBJECT_FIELD);
    return !field || user_popularity_parse(node_member(node, "popularity"), &state->popularity);
}

static bool read_listed_paths(const struct node *node, const struct http_fields *fields,
                              struct http_state *state)
{
    struct node paths = node_member(node, "paths"), given = node_member(node, "weights");
    size_t count = json_array_size(paths.json);
    if (!paths.json)
        return node_refuse(node, "weights", "these are the weights of \"paths\"; add that list");
    if (!node_either(node, "paths", "path") || !node_list(paths, 1, LIMIT_OBJECTS) ||
        (given.json && !node_list(given, count, count)) || !node_has_room(paths))
        return false;
    struct http_message *listed = arena_allocate(node->arena, count, sizeof *listed);
    double *weights = arena_allocate(node->arena, count, sizeof *weights), total = 0;
    for (size_t i = 0; i < count; i++) {
        const char *text = "";
        weights[i] = 1;
        if (!read_token(node_item(&paths, i), &text) ||
            !key_read_value(node_item(&given, i), keys_find(user_state_keys, "weights"),
                            &weights[i]))
            return false;
        if (*text != '/')
            return node_fail(node_item(&paths, i),
                             "a path begins with \"/\"; name the server in the output");
        listed[i] = (struct http_message){"GET", template_fixed(arena_copy_text(node->arena, text)),
                                          fields};
        state->listed_bytes += weights[i] * http_measure(&(struct request){.message = &listed[i]});
        total += weights[i];
    }
    state->listed_bytes /= total;
    state->listed = listed;
    state->message = *listed;
    state->choice = alias_make(node->arena, weights, count);
    return true;
}

static double mean_request_bytes(const struct http_state *state)
{
    if (state->listed)
        return state->listed_bytes;
    double bytes = 0;
    double total = 0;
    for (uint32_t rank = 1; rank <= state->popularity.n; rank++) {
        double weight = stable_exp(-state->popularity.exponent * stable_log(rank));
        bytes +=
            weight * http_measure(&(struct request){.message = &state->message, .sequence = rank});
        total += weight;
    }
    return bytes / total;
}

/* The means are those against a server that answers at once. */
static bool read_states(const struct node *list, struct http_users *users, struct source *source)
{
    struct user_graph graph;
    if (!user_graph_parse(list, &graph))
        return false;
    struct http_state *states = arena_allocate(list->arena, graph.count, sizeof *states);
    double *times = arena_allocate(list->arena, graph.count, sizeof *times);
    double seconds = 0;
    double requests = 0;
    double bytes = 0;
    for (size_t i = 0; i < graph.count; i++) {
        struct node node = node_member(list, graph.names[i]);
        struct http_state *state = &states[i];
        if (!node_refuse(&node, "packets bytes size rate", ONLY_REQUESTS) ||
            !user_rounds_parse(&node, &state->common) || !read_path(&node, &users->fields, state) ||
            !read_listed_paths(&node, &users->fields, state))
            return false;
        double rounds = graph.shares[i] * state->common.rounds.mean_count;
        double least = state->message.method ? nanos_to_seconds(LEAST_ROUND) : 0;
        seconds += times[i] = rounds * fmax(state->common.think.mean, least);
        requests += state->message.method ? rounds : 0;
        bytes += state->message.method ? rounds * mean_request_bytes(state) : 0;
    }
    if (requests < 1e-4)
        return node_fail(*list, "hardly any round makes a request; give a state a \"path\"");
    users->states = states;
    users->next = graph.next;
    users->first = alias_make(list->arena, times, graph.count);
    source->model.mean_rate = requests / seconds;
    source->size = (struct whole_dist){.most = 3 * LIMIT_HTTP_PATH_BYTES, .mean = bytes / requests};
    return true;
}

const struct key http_keys[] = {
    {"host", KEY_TEXT, .max = LIMIT_HTTP_PATH_BYTES, .help = "the Host header"},
    {"timeout", KEY_SECONDS, AT_START(double), DEFAULT(30), RANGE(1e-3, 86400),
     .help = "how long a user waits for a reply"},
    {0},
};

/* An http output brings its own version, TLS and timeout. */
static bool read_server(struct node http, const struct source *source, struct http_users *users)
{
    const struct output_spec *output = source->output_count ? source->outputs[0] : NULL;
    if (source->output_count > 1 || (output && words_find("tcp http", output->kind->name) < 0))
        return node_fail(http, "users in closed loop need a server; give them one tcp output, or "
                               "one http output");
    const char *host = output ? output->target : "localhost";
    users->client.protocol = &http1_protocol;
    if (output && output->kind->takes_requests) {
        const struct request_options *options = request_options_of(output);
        if (!node_refuse(&http, "timeout", "an http output has its own timeout; move this there"))
            return false;
        host = options->authority;
        users->client.protocol = http_protocol_of(options);
        users->fields.closes = options->requests_per_connection == 1;
    }
    if (!keys_parse(http, http_keys, &users->client.timeout) ||
        !read_token(node_member(&http, "host"), &host))
        return false;
    users->fields.host = template_fixed(arena_copy_text(http.arena, host));
    return true;
}

bool http_users_read(const struct node *node, UNUSED const struct media *media,
                     struct source *source)
{
    struct node arrivals = node_member(node, "arrivals");
    struct node list = node_member(&arrivals, "states");
    struct http_users *users = arena_allocate(node->arena, 1, sizeof *users);
    if (!read_server(node_member(&arrivals, "http"), source, users) ||
        !node_refuse(node,
                     "size payload content stamp batch errors packet layers frame fragment request",
                     ONLY_REQUESTS) ||
        !node_require(&arrivals, "states") || !read_states(&list, users, source))
        return false;
    users->pages =
        arena_allocate(node->arena, LIMIT_COPIES / USERS_PER_PAGE, sizeof(struct call *));
    users->client.choose = choose;
    users->client.on_end = on_end;
    request_client_attach(&users->client, source);
    source->kind = &http_kind;
    source->batch = whole_dist_make(dist_constant(node->arena, 1), 0, 1, 1);
    source->model.kind = &http_users_model;
    source->model.parameters = users;
    source->model.strand_bytes = sizeof(struct http_strand);
    source->model.sets_sizes = true;
    return true;
}

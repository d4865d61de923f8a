#include "protocols/http_users.h"

#include "protocols/http_client.h"
#include "traffic/model/model_private.h"
#include "traffic/model/user_state.h"
#include "util/stable_math.h"

/* A user who waits polls for the reply at growing intervals, so that workers need no waking. */
#define MIN_POLL_INTERVAL (250 * MICROSECOND)
#define MAX_POLL_INTERVAL (10 * MILLISECOND)
#define OBJECT_FIELD "{object}"
#define ONLY_REQUESTS "with \"http\", a user sends only requests for a \"path\"; remove this"

struct http_state {
    struct user_state common;
    struct http_path path; /* with no head where it only thinks */
    struct zipf popularity;
};

struct http_users {
    struct http_client *client;
    const char *host;
    const struct http_state *states;
    const struct alias_table *next;
    struct alias_table first;
};

/* `mark` is the next request, or with `change` set the next poll or step. Work is time. */
struct http_strand {
    struct strand strand;
    struct http_call *call;
    uint32_t state, rounds;
    bool is_waiting;
    nanos waited;
};

static void start(const void *parameters, struct strand *strand, struct birth birth)
{
    const struct http_users *users = parameters;
    struct http_strand *own = (struct http_strand *)strand;
    own->call = http_client_call(users->client, birth.copy);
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
    own->call->path = &state->path;
    if (state->path.tail)
        own->call->object = (uint32_t)random_zipf(&strand->random, &state->popularity);
    atomic_store_explicit(&own->call->took, HTTP_PENDING, memory_order_relaxed);
    own->is_waiting = true;
    own->waited = 0;
    strand->change = 0; /* at once */
    return tag_of(http_request_bytes(users->host, &state->path, own->call->object));
}

static nanos draw_think(const struct http_users *users, struct http_strand *own)
{
    return nanos_from_seconds(
        dist_draw(&users->states[own->state].common.think, &own->strand.random));
}

/* Returns how long until the user's next step. */
static nanos poll_for_reply(const struct http_users *users, struct http_strand *own)
{
    nanos took = atomic_load_explicit(&own->call->took, memory_order_acquire);
    if (took == HTTP_PENDING) {
        nanos pause = nanos_min(nanos_max(own->waited / 16, MIN_POLL_INTERVAL), MAX_POLL_INTERVAL);
        own->waited += pause;
        return pause;
    }
    /* The think time began with the reply, and not with this poll. */
    own->is_waiting = false;
    return nanos_max(nanos_add(draw_think(users, own), took) - own->waited, 0);
}

static void change(const void *parameters, struct strand *strand, const struct factor *factor)
{
    const struct http_users *users = parameters;
    struct http_strand *own = (struct http_strand *)strand;
    if (own->is_waiting) {
        strand->mark += work_of_nanos(poll_for_reply(users, own));
    } else if (own->rounds == 0) {
        own->state = random_choice(&strand->random, &users->next[own->state]);
        own->rounds =
            whole_dist_draw(&users->states[own->state].common.rounds.amount, &strand->random);
    } else {
        own->rounds--;
        if (users->states[own->state].path.head) {
            strand->change = NEVER;
            return;
        }
        strand->mark += work_of_nanos(draw_think(users, own));
    }
    strand->change = factor_time(factor, strand->mark);
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, change);
}

static const struct model_kind http_users_model = {
    .name = "users", .scales_population = true, .start = start, .advance = advance};

static void stop_client(struct source *source)
{
    http_client_stop((struct http_client *)source->client);
}

static void describe(const struct source *source, bool lists_histograms, json_t *report)
{
    json_object_set_new(
        report, "http",
        http_client_describe((struct http_client *)source->client, lists_histograms));
}

static void free_client(struct source *source)
{
    http_client_free((struct http_client *)source->client);
}

static const struct source_kind http_kind = {
    .frames = FRAMES_NONE,
    .is_drawn_once = true,
    .never_skips = true, /* a user would wait for ever for the reply to a skipped request */
    .why_not_drawn = "has traffic that depends on a server's replies; capture a run of it, and "
                     "compare with the capture",
    .stop = stop_client,
    .describe = describe,
    .free = free_client,
};

/* Reads text that goes into a request as it is. */
static bool read_token(struct node node, const char **text)
{
    if (!node_text(node, text))
        return false;
    for (const char *at = *text; *at; at++)
        if (*at <= ' ' || *at > '~')
            return node_fail(node,
                             "a request takes only ASCII without spaces; use %%20 and the like");
    if (!**text || strlen(*text) > HTTP_PATH_BYTES)
        return node_fail(node, "give 1 to %d bytes", HTTP_PATH_BYTES);
    return true;
}

static bool read_path(const struct node *node, struct http_state *state)
{
    struct node key = node_member(node, "path");
    const char *text = "/";
    if (!read_token(key, &text))
        return false;
    if (*text != '/')
        return node_fail(key, "a path begins with \"/\"; name the server in the tcp output");
    char *head = key.json ? arena_copy_text(node->arena, text) : NULL;
    char *field = head ? strstr(head, OBJECT_FIELD) : NULL;
    if ((field != NULL) != node_has(node, "popularity"))
        return node_fail(*node,
                         "\"popularity\" and " OBJECT_FIELD " in \"path\" go together; give both");
    state->path.head = head;
    state->popularity.n = 1;
    if (!field)
        return true;
    *field = '\0';
    state->path.tail = field + strlen(OBJECT_FIELD);
    return user_popularity_parse(node_member(node, "popularity"), &state->popularity);
}

static double mean_request_bytes(const char *host, const struct http_state *state)
{
    double bytes = 0;
    double total = 0;
    for (uint32_t rank = 1; rank <= state->popularity.n; rank++) {
        double weight = stable_exp(-state->popularity.exponent * stable_log(rank));
        bytes += weight * http_request_bytes(host, &state->path, rank);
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
            !user_rounds_parse(&node, &state->common) || !read_path(&node, state))
            return false;
        double rounds = graph.shares[i] * state->common.rounds.mean_count;
        double least = state->path.head ? nanos_to_seconds(MIN_POLL_INTERVAL) : 0;
        seconds += times[i] = rounds * fmax(state->common.think.mean, least);
        requests += state->path.head ? rounds : 0;
        bytes += state->path.head ? rounds * mean_request_bytes(users->host, state) : 0;
    }
    if (requests < 1e-4)
        return node_fail(*list, "hardly any round makes a request; give a state a \"path\"");
    users->states = states;
    users->next = graph.next;
    users->first = alias_make(list->arena, times, graph.count);
    source->model.mean_rate = requests / seconds;
    source->size = (struct whole_dist){.most = 3 * HTTP_PATH_BYTES, .mean = bytes / requests};
    return true;
}

const struct key http_keys[] = {
    {"host", KEY_TEXT, .max = HTTP_PATH_BYTES, .help = "the Host header"},
    {"timeout", KEY_SECONDS, AT_START(double), DEFAULT(30), RANGE(1e-3, 86400),
     .help = "how long a user waits for a reply"},
    {0},
};

bool http_users_read(const struct node *node, UNUSED const struct media *media,
                     struct source *source)
{
    struct node arrivals = node_member(node, "arrivals");
    struct node http = node_member(&arrivals, "http");
    struct node list = node_member(&arrivals, "states");
    if (source->output_count > 1 ||
        (source->output_count == 1 && strcmp(source->outputs[0]->kind->name, "tcp") != 0))
        return node_fail(http, "users in closed loop need a server; give them one tcp output");
    const char *host = source->output_count ? source->outputs[0]->target : "localhost";
    double timeout = 0;
    if (!node_refuse(node,
                     "size payload content stamp batch errors packet layers frame fragment expect",
                     ONLY_REQUESTS) ||
        !node_require(&arrivals, "states") || !keys_parse(http, http_keys, &timeout) ||
        !read_token(node_member(&http, "host"), &host))
        return false;
    struct http_users *users = arena_allocate(node->arena, 1, sizeof *users);
    users->host = arena_copy_text(node->arena, host);
    if (!read_states(&list, users, source))
        return false;
    users->client = http_client_create(users->host, nanos_from_seconds(timeout));
    source->kind = &http_kind;
    source->client = (struct protocol_client *)users->client;
    source->batch = whole_dist_make(dist_constant(node->arena, 1), 0, 1, 1);
    source->model.kind = &http_users_model;
    source->model.parameters = users;
    source->model.strand_bytes = sizeof(struct http_strand);
    source->model.sets_sizes = true;
    return true;
}

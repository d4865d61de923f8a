#include "protocols/requests/open_loop.h"

#include "protocols/dns/query.h"
#include "protocols/http/message.h"
#include "protocols/requests/client.h"

#define HTTP_KEYS "method path headers body body_file"
#define DNS_KEYS "query type"

/* The mean size is that of the first requests, since {seq} widens as a copy runs. */
#define SAMPLED_REQUESTS 1000

const struct key request_keys[] = {
    {"method", KEY_TEXT, FLAG("method", "METHOD"), .help = "of an HTTP request (default GET)"},
    {"path", KEY_TEXT, .excludes = "file", FLAG("path", "PATH"),
     .help = "in place of the URL's; it may hold {seq}, {copy} and {random}"},
    {"headers", KEY_ANYTHING, FLAG("header", "'NAME: VALUE'"),
     .help = "an object of names and values, or a list of \"NAME: VALUE\"",
     .flag_help = "a header; repeatable"},
    {"body", KEY_TEXT, .excludes = "body_file", FLAG("body", "TEXT"), .help = "the request's body"},
    {"body_file", KEY_TEXT, FLAG("body-file", "FILE"), .help = "or a file, sent as it is"},
    {"query", KEY_TEXT, .excludes = "file", FLAG("query", "NAME"),
     .help = "the name that a DNS query asks for"},
    {"type", KEY_TEXT, FLAG("type", "TYPE"), .help = "and its type (default A)"},
    {"file", KEY_TEXT, FLAG("request-file", "FILE"), .help = "paths or queries, one on each line"},
    {0},
};

struct open_loop {
    struct request_client client;
    struct messages messages;
};

/* Copies start apart, so that they do not all ask for one thing together. */
static void choose(struct request_client *client, const struct packet *packet,
                   struct request *request)
{
    const struct messages *messages = &((struct open_loop *)client)->messages;
    size_t index = (packet->ordinal + packet->copy) % messages->count;
    request->message = (const char *)messages->each + index * messages->size;
}

static const struct source_kind open_loop_kind = {
    .frames = FRAMES_NONE,
    .why_not_drawn = "makes requests, whose packets depend on a server; capture a run of it, and "
                     "compare with the capture",
    .stop = request_client_stop,
    .free = request_client_free,
    .is_busy = request_client_is_busy,
    .count_outcomes = request_client_count,
    .arrival_kind = ARRIVAL_REQUEST,
};

static const struct output_spec *find_server(const struct source *source)
{
    for (size_t i = 0; i < source->output_count; i++)
        if (source->outputs[i]->kind->takes_requests)
            return source->outputs[i];
    return NULL;
}

bool open_loop_fits(const struct node *node, const struct source *source)
{
    return node_has(node, "request") || find_server(source);
}

static double mean_bytes(struct request_client *client)
{
    double sum = 0;
    for (uint64_t i = 0; i < SAMPLED_REQUESTS; i++) {
        struct request request = {.sequence = i, .ordinal = i};
        choose(client, &(struct packet){.ordinal = i}, &request);
        sum += client->protocol->measure(&request);
    }
    return sum / SAMPLED_REQUESTS;
}

static bool read_messages(const struct node *request, const struct source *source,
                          struct open_loop *own)
{
    static const struct request_options no_server = {.authority = "localhost", .path = "/"};
    const struct output_spec *server = find_server(source);
    uint64_t key = random_key(source->key, PURPOSE_CONTENT);
    if (server ? strcmp(server->kind->name, "dns") == 0
               : node_has(request, "query") || node_has(request, "type")) {
        own->client.protocol = &dns_protocol;
        return node_refuse(request, HTTP_KEYS,
                           "this is for HTTP; a name server takes \"query\" and \"type\"") &&
               dns_queries_read(request, key, &own->messages);
    }
    const struct request_options *options = server ? request_options_of(server) : &no_server;
    own->client.protocol = http_protocol_of(options);
    return node_refuse(request, DNS_KEYS, "this is for DNS; use --dns HOST:PORT, or remove it") &&
           http_messages_read(request, options, key, &own->messages);
}

bool open_loop_read(const struct node *node, struct source *source)
{
    struct node request = node_member(node, "request");
    if (source->output_count > 1 || (source->output_count == 1 && !find_server(source)))
        return node_fail(request.json ? request : *node,
                         "requests go to one server, and to no other output; give this source only "
                         "--http URL, --dns HOST:PORT, or one such output");
    struct open_loop *own = arena_allocate(node->arena, 1, sizeof *own);
    if (!node_refuse(node, "size payload content stamp errors packet layers frame fragment",
                     "this source makes requests, and the kernel makes their packets; remove "
                     "this, and describe them in \"request\"") ||
        !keys_parse(request, request_keys, NULL) || !read_messages(&request, source, own))
        return false;
    own->client.choose = choose;
    request_client_attach(&own->client, source);
    source->kind = &open_loop_kind;
    double mean = mean_bytes(&own->client);
    source->size =
        (struct whole_dist){.least = (uint32_t)mean, .most = (uint32_t)mean, .mean = mean};
    return true;
}

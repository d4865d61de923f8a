#include "io/socket/request_output.h"

#include <http_parser.h>
#include <stdlib.h>
#include <strings.h>

#include "io/socket/target.h"

/* RFC 7766 asks for few, and Unbound takes only ten from all its clients. */
#define USUAL_DNS_CONNECTIONS 4

#define LONGEST_HOST_NAME 253
#define HOST_NAME_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."

struct request_output {
    struct server server;
    struct request_target target;
    struct shared_pool *pools[LIMIT_THREADS];
};

size_t requests_submit(struct packet *packets, size_t count)
{
    size_t first = 0;
    for (size_t end; first < count && packets[first].route->client; first = end) {
        const struct route *route = packets[first].route;
        for (end = first + 1; end < count && packets[end].route == route;)
            end++;
        route->client->submit(route->client, packets + first, end - first);
    }
    return first;
}

static size_t send_packets(UNUSED struct port *port, struct packet *packets, size_t count,
                           UNUSED nanos sent)
{
    return requests_submit(packets, count);
}

static enum refusal block_reason(UNUSED struct port *port)
{
    return REFUSAL_QUEUE_FULL;
}

static size_t room(struct port *port)
{
    const struct request_output *own = port->output->state;
    struct shared_pool *pool = own->pools[port->wakeups->worker];
    return pool ? pool->room(pool, port->wakeups) : SIZE_MAX;
}

static bool open_tls(struct request_target *target, struct error *error)
{
    const struct request_options *options = &target->options;
    target->tls =
        tls_context_create((struct tls_settings){target->output->spec->folder, options->ca,
                                                 options->is_insecure, options->version == 2},
                           error);
    return target->tls != NULL;
}

static bool open_output(struct output *output, struct error *error)
{
    static const struct port_ops ops = {send_packets, block_reason, NULL};
    struct request_output *own = output->state = must_allocate(1, sizeof *own);
    own->target = (struct request_target){output, &own->server, *request_options_of(output->spec),
                                          .pools = own->pools};
    for (unsigned i = 0; i < output->settings.threads; i++)
        output_add_port(output, &ops, sizeof(struct port));
    return server_init(&own->server, output->spec, error) &&
           (!own->target.options.is_tls || open_tls(&own->target, error));
}

static bool prepare(struct output *output, struct route *route, UNUSED uint32_t copies,
                    struct error *error)
{
    return route->client->connect(route->client, &((struct request_output *)output->state)->target,
                                  error);
}

static void drain(struct output *output)
{
    const struct request_output *own = output->state;
    for (unsigned i = 0; i < output->port_count; i++)
        if (own->pools[i])
            own->pools[i]->drain(own->pools[i]);
}

static struct socket_stats count_all(const struct output *output)
{
    return (struct socket_stats){
        .tcp = server_count(&((const struct request_output *)output->state)->server)};
}

static void close_output(struct output *output)
{
    struct request_output *own = output->state;
    for (unsigned i = 0; i < output->port_count; i++)
        if (own->pools[i])
            own->pools[i]->close(own->pools[i]);
    tls_context_free(own->target.tls);
    connector_free(&own->server.connector);
}

#define OPTION(member) AT(request_options, member)
#define CONNECTIONS_ROW                                                                            \
    "connections", KEY_WHOLE, OPTION(connections), DEFAULT(64), RANGE(1, LIMIT_REQUEST_POOL),      \
        FLAG("connections", "N"), .help = "the most connections for each thread (default 64)"
#define TIMEOUT_ROW                                                                                \
    "timeout", KEY_SECONDS, OPTION(timeout), DEFAULT(30), RANGE(1e-3, 86400),                      \
        FLAG("timeout", "TIME"), .help = "fail a request that takes longer (default 30s)"
#define NO_SUCH_VERSION "%g is not a version that Freshet speaks; give 1.1 or 2"
#define BACKLOG_ROW(preset)                                                                        \
    "backlog", KEY_WHOLE, OPTION(backlog), DEFAULT(preset), RANGE(1, LIMIT_BACKLOG),               \
        FLAG("backlog", "N"), .help = "the most requests that may wait, for each thread"

static const struct key http_output_keys[] = {
    {"http", KEY_TEXT, FLAG("http", "URL"),
     .help = "make a request to this server at each arrival"},
    {CONNECTIONS_ROW},
    {TIMEOUT_ROW},
    {BACKLOG_ROW(100000)},
    {"http_version", KEY_NUMBER, OPTION(version), DEFAULT(1.1), RANGE(1.1, 2),
     .refusal = NO_SUCH_VERSION, FLAG("http-version", "1.1|2"),
     .help = "the version of HTTP (default 1.1)"},
    {"streams", KEY_WHOLE, OPTION(streams), RANGE(1, LIMIT_STREAMS), FLAG("streams", "N"),
     .help = "the most requests at once on an HTTP/2 connection"},
    {"requests_per_connection", KEY_WHOLE, OPTION(requests_per_connection), RANGE(1, LIMIT_EXACT),
     FLAG("requests-per-connection", "N"), .help = "close it after this many; 1 for no keep-alive"},
    {"ca", KEY_TEXT, OPTION(ca), FLAG("ca", "FILE"),
     .help = "trust these certificates, and not the system's"},
    {"server_name", KEY_TEXT, OPTION(server_name), FLAG("server-name", "NAME"),
     .help = "for SNI, the certificate and Host, in place of the URL's"},
    {"insecure", KEY_BOOL, OPTION(is_insecure), FLAG("insecure", NULL),
     .help = "accept any certificate"},
    {0},
};

static const struct key dns_output_keys[] = {
    {"dns", KEY_TEXT, FLAG("dns", "HOST:PORT"), .help = "or a query to this name server"},
    {CONNECTIONS_ROW},
    {TIMEOUT_ROW},
    {BACKLOG_ROW(1000000)},
    {"sockets", KEY_WHOLE, OPTION(sockets), DEFAULT(1), RANGE(1, LIMIT_DNS_SOCKETS),
     FLAG("sockets", "N"), .help = "UDP source ports for each thread's queries (default 1)"},
    {0},
};

static char *url_part(struct node node, const struct http_parser_url *url, int field)
{
    char *part = arena_allocate(node.arena, url->field_data[field].len + 1U, 1);
    return memcpy(part, json_string_value(node.json) + url->field_data[field].off,
                  url->field_data[field].len);
}

static uint16_t usual_port(const struct request_options *options)
{
    return options->is_tls ? 443 : 80;
}

static bool parse_url(struct node node, struct output_spec *spec, struct request_options *options)
{
    const char *text = spec->target;
    for (const char *at = text; *at; at++)
        if (*at <= ' ' || *at > '~')
            return node_fail(node, "a URL takes only ASCII, without spaces or line breaks; use "
                                   "%%20 and the like");
    struct http_parser_url url = {0};
    options->is_tls = strncasecmp(text, "https://", 8) == 0;
    bool is_valid = strlen(text) <= LIMIT_HTTP_PATH_BYTES &&
                    http_parser_parse_url(text, strlen(text), 0, &url) == 0 &&
                    (options->is_tls || strncasecmp(text, "http://", 7) == 0) &&
                    url.field_data[UF_HOST].len < sizeof spec->socket->endpoint.host &&
                    (!(url.field_set & 1 << UF_PORT) || url.port != 0);
    /* First, because the next message quotes it. */
    if (is_valid ? url.field_set & 1 << UF_USERINFO : strchr(text, '@') != NULL)
        return node_fail(node, "reports show the URL, so it may hold no user or password; add an "
                               "Authorization header instead");
    if (!is_valid)
        return node_fail(node,
                         "\"%.60s\" is not a web server's URL; write it as "
                         "http://127.0.0.1:8080/ or https://HOST/PATH",
                         text);
    struct socket_target *target = spec->socket = arena_allocate(node.arena, 1, sizeof *target);
    snprintf(target->endpoint.host, sizeof target->endpoint.host, "%s",
             url_part(node, &url, UF_HOST));
    target->endpoint.port = url.port ? url.port : usual_port(options);
    target->is_stream = true;
    target->family = endpoint_guess_family(&target->endpoint);

    char *authority = arena_copy_text(node.arena, strstr(text, "//") + 2);
    char *rest = authority + strcspn(authority, "/?#");
    char *path = arena_allocate(node.arena, strlen(rest) + 2, 1);
    sprintf(path, "%s%.*s", *rest == '/' ? "" : "/", (int)strcspn(rest, "#"), rest);
    *rest = '\0';
    options->authority = authority;
    options->path = path;
    return true;
}

static bool use_server_name(struct node node, const struct output_spec *spec,
                            struct request_options *options)
{
    const char *name = options->server_name;
    size_t length = strlen(name);
    /* OpenSSL would take a leading dot for any name in that domain. */
    if (length == 0 || length > LONGEST_HOST_NAME || *name == '.' ||
        name[strspn(name, HOST_NAME_LETTERS)])
        return node_fail(
            node, "this is not a host's name; write one such as www.example.test, without a port");
    uint16_t port = spec->socket->endpoint.port;
    char *authority = arena_allocate(node.arena, length + sizeof ":65535", 1);
    options->server_name = arena_copy_text(node.arena, name);
    options->authority = authority;
    authority = stpcpy(authority, name);
    if (port != usual_port(options))
        sprintf(authority, ":%u", port);
    return true;
}

static bool parse_http(const struct node *node, struct output_spec *spec)
{
    struct request_options *options = arena_allocate(node->arena, 1, sizeof *options);
    spec->options = options;
    if (!parse_url(node_member(node, "http"), spec, options) ||
        !keys_read(node, http_output_keys, options))
        return false;
    if (options->version != 1.1 && options->version != 2)
        return node_fail(node_member(node, "http_version"), NO_SUCH_VERSION, options->version);
    return !options->server_name ||
           use_server_name(node_member(node, "server_name"), spec, options);
}

static bool parse_dns(const struct node *node, struct output_spec *spec)
{
    struct request_options *options = arena_allocate(node->arena, 1, sizeof *options);
    spec->options = options;
    if (!socket_target_parse(node_member(node, "dns"), false, spec) ||
        !keys_read(node, dns_output_keys, options))
        return false;
    options->fallback_connections =
        node_has(node, "connections") ? options->connections : USUAL_DNS_CONNECTIONS;
    return true;
}

#define REQUEST_OUTPUT                                                                             \
    .is_network = true, .takes_requests = true, .packet_keys = "", .open = open_output,            \
    .prepare = prepare, .room = room, .drain = drain, .count = count_all, .close = close_output

const struct output_kind http_output = {"http", http_output_keys, .parse = parse_http,
                                        REQUEST_OUTPUT};
const struct output_kind dns_output = {"dns", dns_output_keys, .parse = parse_dns, REQUEST_OUTPUT};

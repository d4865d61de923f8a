#include "protocols/tcp/source.h"

#include <math.h>

#include "net/stack/layers.h"
#include "protocols/tcp/message.h"
#include "util/stable_math.h"

#define DEFAULT_REQUEST_BYTES 200
#define DEFAULT_RTT 0.001
#define LEAST_MSS 64

/* The headers of a full segment, and the frames of a handshake and a close: for an estimate. */
#define USUAL_MSS 1460
#define HEADER_BYTES 54
#define BARE_FRAMES 5

struct connection_source {
    struct connection_plan plan;
    struct dialers dialers;
};

static bool read_amount(struct node node, enum dimension dimension, struct dist *dist)
{
    return dist_parse(node, dimension, dist) &&
           ((dist->least >= 0 &&
             (json_is_object(node.json) || dist->most <= LIMIT_MESSAGE_BYTES)) ||
            node_fail(node, "give values from 0 to %.0f; \"min\" bounds a distribution",
                      (double)LIMIT_MESSAGE_BYTES));
}

static bool read_bytes(struct node node, void *dist)
{
    return read_amount(node, DIMENSION_SIZE, dist);
}

static bool read_count(struct node node, void *dist)
{
    return read_amount(node, DIMENSION_NONE, dist);
}

static bool read_pace(struct node node, void *dist)
{
    struct rate rate;
    if (json_is_object(node.json))
        return dist_parse(node, DIMENSION_NONE, dist);
    if (!node_rate(node, &rate))
        return false;
    *(struct dist *)dist = dist_constant(node.arena, rate.value);
    return (rate.value > 0 && (rate.unit == RATE_BITS || json_is_number(node.json))) ||
           node_fail(node, "give bits a second, such as 2Mbps");
}

#define AMOUNT(member, reader)                                                                     \
    RANGE(0, LIMIT_MESSAGE_BYTES), OR_DIST, AT(connection_plan, member), .read = (reader)

const struct key connection_keys[] = {
    {"protocol", KEY_WORD, AT(connection_plan, protocol), .words = "tcp http udp",
     .help = "tcp, http or udp"},
    {"exchanges", KEY_NUMBER, AMOUNT(exchanges, read_count), DEFAULT(1),
     .help = "the number of requests"},
    {"request", KEY_SIZE, AMOUNT(request, read_bytes), DEFAULT(DEFAULT_REQUEST_BYTES),
     .help = "the bytes of each request"},
    {"response", KEY_SIZE, AMOUNT(response, read_bytes), DEFAULT(DEFAULT_RESPONSE_BYTES),
     .help = "the bytes of each response"},
    {"together", KEY_BOOL, AT(connection_plan, together),
     .help = "one quantile draws a connection's exchanges and sizes"},
    {"think", PERIOD(0), AT(connection_plan, think), .help = "the time between exchanges"},
    {"hold", PERIOD(0), AT(connection_plan, hold), .help = "the idle time before the close"},
    {"close", KEY_WORD, AT(connection_plan, closes_by_reset), .words = "fin reset",
     .help = "fin or reset"},
    {"timeout", KEY_SPAN, AT(connection_plan, timeout), DEFAULT(30), POSITIVE,
     .help = "the longest wait for the other end"},
    {"pace", KEY_BIT_RATE, OR_DIST, AT(connection_plan, pace), .read = read_pace,
     .help = "the most bits a second that each end sends"},
    {"mss", KEY_WHOLE, AT(connection_plan, mss), RANGE(LEAST_MSS, 65000),
     .help = "the most payload in a packet"},
    {"rtt", PERIOD(0), AT(connection_plan, rtt), DEFAULT(DEFAULT_RTT),
     .help = "the round trip, in a capture of both sides"},
    {"path", KEY_TEXT, .max = LIMIT_CONNECTION_PATH_BYTES, .help = "what HTTP asks for"},
    {"host", KEY_TEXT, .max = LIMIT_CONNECTION_PATH_BYTES, .help = "HTTP's Host header"},
    {0},
};

static struct connection_source *own(const struct source *source)
{
    return source->state;
}

struct connection_plan *connection_source_plan(const struct source *source)
{
    return &own(source)->plan;
}

static struct dialer *make_dialer(struct source *source, const struct route *route)
{
    return dialers_add(&own(source)->dialers, &own(source)->plan, source->key, route);
}

static bool is_busy(const struct source *source)
{
    return dialers_are_busy(&own(source)->dialers);
}

static void count_outcomes(const struct source *source, struct outcomes *sum)
{
    dialers_count(&own(source)->dialers, sum);
}

static void restart_peak(struct source *source)
{
    open_count_restart_peak(&own(source)->dialers.open);
}

static void free_dialers(struct source *source)
{
    dialers_free(&own(source)->dialers);
}

static const struct source_kind connection_kind = {
    .frames = FRAMES_BUILT,
    .make_dialer = make_dialer,
    .is_busy = is_busy,
    .count_outcomes = count_outcomes,
    .restart_peak = restart_peak,
    .arrival_kind = ARRIVAL_CONNECTION,
    .free = free_dialers,
};

/* It goes into a request as it is. */
static bool read_http_text(struct node node, const struct connection_plan *plan, const char **text)
{
    const char *given = NULL;
    if (!node.json || !node_text(node, &given))
        return !node.json;
    if (plan->protocol != PROTOCOL_HTTP)
        return node_fail(node, "only HTTP has this; add \"protocol\": \"http\"");
    for (const char *at = given; *at; at++)
        if (*at <= ' ' || *at > '~')
            return node_fail(node,
                             "a request takes only ASCII without spaces; use %%20 and the like");
    *text = arena_copy_text(node.arena, given);
    return (*given && strlen(given) <= LIMIT_CONNECTION_PATH_BYTES) ||
           node_fail(node, "give 1 to %d bytes", LIMIT_CONNECTION_PATH_BYTES);
}

static bool read_plan(struct node node, struct connection_plan *plan)
{
    struct dist none = dist_constant(node.arena, 0);
    *plan = (struct connection_plan){.application = &client_application,
                                     .exchanges = dist_constant(node.arena, 1),
                                     .request = dist_constant(node.arena, DEFAULT_REQUEST_BYTES),
                                     .response = dist_constant(node.arena, DEFAULT_RESPONSE_BYTES),
                                     .think = none,
                                     .hold = none,
                                     .pace = none,
                                     .rtt = dist_constant(node.arena, DEFAULT_RTT),
                                     .path = "/"};
    return keys_parse(node, connection_keys, plan) &&
           read_http_text(node_member(&node, "path"), plan, &plan->path) &&
           read_http_text(node_member(&node, "host"), plan, &plan->host) &&
           (*plan->path == '/' ||
            node_fail(node_member(&node, "path"), "a path begins with \"/\"; name the server in "
                                                  "\"packet\", and its name in \"host\""));
}

static bool read_port_range(const struct node *packet, const char *name, uint128 *first,
                            struct range **range)
{
    *range = NULL;
    return !node_has(packet, name) ||
           range_read(node_member(packet, name), keys_find(packet_keys, name), 16, first, range);
}

static bool read_ports(const struct node *packet, struct connection_plan *plan)
{
    uint128 first = FIRST_UNPRIVILEGED_PORT;
    struct range *range;
    if (!read_port_range(packet, "src_port", &first, &range))
        return false;
    plan->names_ports = node_has(packet, "src_port");
    plan->first_port = (uint32_t)(range ? range_least(range) : first);
    plan->last_port = range ? (uint32_t)range_most(range) : UINT16_MAX;
    return (plan->first_port > 0 &&
            (!range || range->last == plan->last_port - plan->first_port)) ||
           node_fail(node_member(packet, "src_port"),
                     "connections take the next free port; give the first, from 1, or a range "
                     "without gaps");
}

static double common_multiple(double a, double b)
{
    return a * b < LIMIT_EXACT ? a * b / (double)common_divisor((uint64_t)a, (uint64_t)b) : a * b;
}

/* Fields that take turns move together. */
static double count_tuples(const struct node *packet, const struct source *source)
{
    struct range *dst_ports;
    read_port_range(packet, "dst_port", &(uint128){0}, &dst_ports);
    const struct range *ranges[] = {source->frame.src_range, source->frame.dst_range, dst_ports};
    double in_turn = 1;
    double drawn = 1;
    for (size_t i = 0; i < LENGTH(ranges); i++) {
        if (ranges[i] && ranges[i]->pick == PICK_NEXT)
            in_turn = common_multiple(in_turn, (double)ranges[i]->last + 1);
        else if (ranges[i])
            drawn *= (double)ranges[i]->last + 1;
    }
    return in_turn * drawn * (own(source)->plan.last_port - own(source)->plan.first_port + 1);
}

static bool check_outputs(const struct node *node, const struct source *source)
{
    for (size_t i = 0; i < source->output_count; i++) {
        const struct output_spec *output = source->outputs[i];
        if (output->kind->is_network && !output_spec_is_interface(output))
            return node_fail(*node, "connections use Freshet's own TCP, which needs an interface "
                                    "or a file; use -i IFACE, or -w FILE");
        if (output->kind->is_network && i > 0)
            return node_fail(*node,
                             "connections can use only one interface; make a source for each");
    }
    return true;
}

static double mean_amount(const struct dist *dist)
{
    return dist_limited_mean(dist, LIMIT_MESSAGE_BYTES);
}

/* For `check`, and for a rate in bits: the frames of one connection both ways, and its length. */
static void estimate(struct source *source)
{
    const struct connection_plan *plan = &own(source)->plan;
    double exchanges = mean_amount(&plan->exchanges);
    double payload = exchanges * (mean_amount(&plan->request) + mean_amount(&plan->response));
    double frames = payload / (plan->mss ? (double)plan->mss : USUAL_MSS) + exchanges;
    if (plan->protocol != PROTOCOL_UDP)
        frames = 1.5 * frames + BARE_FRAMES;
    source->size = (struct whole_dist){.least = ETHERNET_LEAST_FRAME,
                                       .most = ETHERNET_LEAST_FRAME,
                                       .mean = payload + frames * HEADER_BYTES};
    source->holding.seconds = fmax(exchanges - 1, 0) * plan->think.mean + plan->hold.mean +
                              (plan->pace.mean > 0 ? 8 * payload / plan->pace.mean : 0);
    source->holding.bytes = 2 * CONNECTION_BYTES; /* the server may be ours too */
    source->holding.fixed_bytes = sizeof(struct dialer);
}

static bool read_headers(struct node packet, struct source *source)
{
    struct frame_owner owner = {source->name, source->key, &(struct media){0}};
    packet.json = packet.json ? json_copy(packet.json) : json_object();
    if (own(source)->plan.protocol == PROTOCOL_HTTP && !node_has(&packet, "dst_port"))
        json_object_set_new(packet.json, "dst_port", json_integer(HTTP_PORT));
    bool is_valid = packet_read(packet, owner, &source->frame);
    json_decref(packet.json);
    return is_valid;
}

bool connection_source_read(const struct node *node, UNUSED const struct media *media,
                            struct source *source)
{
    struct connection_source *state = source->state = arena_allocate(node->arena, 1, sizeof *state);
    struct node packet = node_member(node, "packet");
    source->kind = &connection_kind;
    if (!node_refuse(node, "size payload content stamp errors layers frame fragment",
                     "a connection makes its own packets; remove this, and give \"request\" and "
                     "\"response\" in \"connection\"") ||
        !node_refuse(&packet, "protocol", "\"connection\" has the protocol; move this there") ||
        !node_refuse(&packet, "tcp_flags mpls vxlan ecn",
                     "connections cannot have this; remove it") ||
        !read_plan(node_member(node, "connection"), &state->plan) || !check_outputs(node, source) ||
        !read_headers(packet, source) || !read_ports(&packet, &state->plan))
        return false;
    struct mac group;
    if (address_group_mac(&source->frame.dst, &group))
        return node_fail(node_member(&packet, "dst"), "a connection needs one server; give a host");
    frame_set_stamp(&source->frame, false);
    source->holding.most = count_tuples(&packet, source);
    estimate(source);
    return true;
}

#include "protocols/conversations/source.h"

#include <math.h>
#include <stdlib.h>

#include "net/stack/layers.h"
#include "protocols/conversations/hosted.h"
#include "protocols/conversations/load.h"
#include "protocols/conversations/openings.h"
#include "protocols/conversations/player.h"
#include "protocols/conversations/schedule.h"
#include "protocols/conversations/sockets.h"
#include "traffic/replay/replay.h"

#define LEAST_MTU 128

/* The conversations may take this share of the free memory. */
#define MEMORY_SHARE 0.5

struct conversation_source {
    struct hosted_plan hosted;
    struct dialers dialers;
    struct socket_players *sockets; /* in their place, or NULL */

    struct replay_options options;
    struct replay_setting setting;
    struct playlist playlist;
    struct recorder *recorder;
    struct conversations *all;
    struct conversation_stats stats;
    _Atomic uint64_t differed;
    struct schedule schedule;
};

static struct conversation_source *own(const struct source *source)
{
    return source->state;
}

static struct address address_of(const struct tuple *tuple, const uint8_t *bytes)
{
    return address_from_bytes(tuple->version == 6 ? AF_INET6 : AF_INET, bytes);
}

/* The last four bytes of a client's address, and which of their bits a clone may change. */
static uint8_t *movable_part(const struct replay_options *options, uint8_t *address, size_t bytes,
                             uint32_t *bits)
{
    *bits = rewrite_free_bits(&options->rewrites, address, (uint32_t)bytes);
    return address + bytes - 4;
}

/* Only clients move, because a real server is where it is. Returns whether it changed. */
static bool move_client(const struct replay_options *options, struct tuple *tuple, uint32_t shift)
{
    uint32_t bits;
    uint8_t *part = movable_part(options, tuple->local, tuple->version == 6 ? 16 : 4, &bits);
    put32(part, (get32(part) & ~bits) | ((get32(part) + shift) & bits));
    return (shift & bits) != 0;
}

static void open_arrival(struct host *host, struct dialer *dialer, const struct packet *arrival)
{
    const struct conversation_source *state = (const struct conversation_source *)dialer->plan;
    const struct conversation *conversation =
        &state->all->each[arrival->ordinal % state->all->count];
    uint64_t pass = arrival->ordinal / state->all->count;
    struct tuple tuple = conversation->tuple;
    bool has_moved = move_client(
        &state->options, &tuple,
        replay_address_shift(&state->options, state->setting.count, arrival->copy, pass));
    /* A device or a server may still remember the tuple. */
    bool is_fresh = !conversation->reuses_tuple && (pass == 0 || state->options.unique_ip) &&
                    (has_moved || (arrival->copy == 0 && pass == 0));
    bool is_own_peer = tuple.local_port == tuple.remote_port &&
                       memcmp(tuple.local, tuple.remote, sizeof tuple.local) == 0;
    tuple.local_port = is_fresh && !is_own_peer ? tuple.local_port : 0;
    hosted_open(host, dialer, (struct script){state->all, conversation}, tuple);
}

/* Where there are too many to list: all from the first to the furthest that it moves. */
static void add_moved_span(const struct replay_options *options, struct address first,
                           double furthest, struct address_set *clients)
{
    struct address_span span = {first, first};
    uint32_t bits;
    uint8_t *last = movable_part(options, span.last.bytes, address_length(&first), &bits);
    uint32_t value = get32(last);
    bool wraps = (value & bits) + furthest > bits;
    put32(last, wraps ? value | bits : value + (uint32_t)furthest);
    put32(span.first.bytes + address_length(&first) - 4, wraps ? value & ~bits : value);
    address_set_add(clients, &span);
}

static void list_addresses(const struct source *source, struct address_set *clients,
                           struct address_set *servers)
{
    const struct conversation_source *state = own(source);
    const struct replay_options *options = &state->options;
    struct address_set captured = {0};
    double passes = !options->unique_ip ? 1 : options->passes ? (double)options->passes : 1e18;
    double steps = options->address_step ? fmax(state->setting.count, 1) * passes : 1;
    double hosts = 0;
    for (size_t i = 0; i < state->all->count; i++) {
        const struct tuple *tuple = &state->all->each[i].tuple;
        struct address client = address_of(tuple, tuple->local);
        struct address server = address_of(tuple, tuple->remote);
        address_set_add(servers, &(struct address_span){server, server});
        if (!address_set_add(&captured, &(struct address_span){client, client}))
            continue;
        if (++hosts * steps > LIMIT_ANSWERED_RANGES / 2.0) {
            add_moved_span(options, client, (steps - 1) * (double)options->address_step, clients);
            continue;
        }
        for (uint32_t step = 0; step < steps; step++) {
            struct tuple moved = *tuple;
            move_client(options, &moved, (uint32_t)(step * options->address_step));
            client = address_of(&moved, moved.local);
            address_set_add(clients, &(struct address_span){client, client});
        }
    }
    address_set_free(&captured);
}

static struct dialer *make_dialer(struct source *source, const struct route *route)
{
    return dialers_add(&own(source)->dialers, &own(source)->hosted.plan, source->key, route);
}

static bool start(struct source *source, UNUSED struct error *error)
{
    own(source)->all->pause_factor *= !source->is_at_top_speed;
    return true;
}

static void stop_sockets(struct source *source)
{
    socket_players_stop(own(source)->sockets);
}

static bool is_busy(const struct source *source)
{
    const struct conversation_source *state = own(source);
    return state->sockets ? socket_players_are_busy(state->sockets)
                          : dialers_are_busy(&state->dialers);
}

static void count_outcomes(const struct source *source, struct outcomes *sum)
{
    if (own(source)->sockets)
        socket_players_count(own(source)->sockets, sum);
    else
        dialers_count(&own(source)->dialers, sum);
}

static void restart_peak(struct source *source)
{
    if (own(source)->sockets)
        socket_players_restart_peak(own(source)->sockets);
    else
        open_count_restart_peak(&own(source)->dialers.open);
}

static bool reads(const struct source *source, const struct stat *file)
{
    return playlist_reads(&own(source)->playlist, file);
}

static const struct error *failure(const struct source *source)
{
    const struct playlist *playlist = &own(source)->playlist;
    return playlist->has_failed ? &playlist->failure : NULL;
}

static struct input_stats count_input(const struct source *source)
{
    struct input_stats stats = recorder_count(own(source)->recorder);
    stats.conversations = must_allocate(1, sizeof *stats.conversations);
    *stats.conversations = own(source)->stats;
    stats.conversations->differed = own(source)->differed;
    return stats;
}

static void free_source(struct source *source)
{
    struct conversation_source *state = own(source);
    if (state->sockets)
        socket_players_free(state->sockets);
    dialers_free(&state->dialers);
    if (state->all)
        openings_withdraw_all(state->all);
    conversations_release(state->all);
    recorder_free(state->recorder);
    free(state->recorder);
    playlist_close(&state->playlist);
    filter_free(state->options.filter);
}

#define EITHER_KIND                                                                                \
    .needs_one_worker = true, .never_skips = true,                                                 \
    .why_not_drawn = "replays a capture; compare with that capture itself", .start = start,        \
    .reads = reads, .failure = failure, .count_input = count_input, .free = free_source,           \
    .count_outcomes = count_outcomes, .restart_peak = restart_peak,                                \
    .arrival_kind = ARRIVAL_CONNECTION, .is_busy = is_busy

static const struct source_kind hosted_kind = {EITHER_KIND, .frames = FRAMES_BUILT,
                                               .make_dialer = make_dialer,
                                               .list_addresses = list_addresses};

static const struct source_kind socket_kind = {EITHER_KIND, .frames = FRAMES_NONE,
                                               .stop = stop_sockets};

static bool check_keys(const struct node *node, const struct conversation_source *state,
                       const struct source *source)
{
    if (!node_refuse(node, "pps mbps",
                     "a stateful replay's TCP sets its own packets' pace; use \"multiplier\" (-x), "
                     "more clones, or --topspeed") ||
        !node_refuse(node, "inner",
                     "a stateful replay plays a tunnel's own conversation; remove this, or take "
                     "the tunnel off the capture first"))
        return false;
    if (state->options.mtu && state->options.mtu < LEAST_MTU)
        return node_fail(node_member(node, "mtu"), "a stateful replay needs at least %d",
                         LEAST_MTU);
    for (size_t i = 0; i < source->output_count; i++) {
        const struct output_spec *output = source->outputs[i];
        if (!output->kind->is_network)
            continue;
        if (!output_spec_is_interface(output) &&
            (source->output_count > 1 || strcmp(output->kind->name, "tcp") != 0))
            return node_fail(node_member(node, "stateful"),
                             "through sockets, conversations need one --tcp HOST:PORT and no "
                             "other output; for UDP, use -i IFACE");
        if (i > 0)
            return node_fail(node_member(node, "stateful"),
                             "the clients use one interface; name the servers' with --serve IFACE");
    }
    return true;
}

static json_t *mac_text(const uint8_t *mac)
{
    return json_sprintf("%02x:%02x:%02x:%02x:%02x:%02x", mac[0], mac[1], mac[2], mac[3], mac[4],
                        mac[5]);
}

/* The next hop is looked up for this frame, and all conversations go to it. */
static bool make_frame(const struct node *node, struct source *source)
{
    const struct conversations *all = own(source)->all;
    const struct rewrites *rewrites = &own(source)->options.rewrites;
    const struct conversation *first = all->each;
    for (size_t i = all->count; i-- > 0;)
        first = all->each[i].tuple.version == 4 ? &all->each[i] : first;
    struct address src = address_of(&first->tuple, first->tuple.local);
    struct address dst = address_of(&first->tuple, first->tuple.remote);
    const uint8_t *ethernet = first->envelope.ethernet;
    json_t *tags = first->envelope.ethernet_bytes > 2 * MAC_BYTES ? json_array() : NULL;
    for (size_t at = 2 * MAC_BYTES; at < first->envelope.ethernet_bytes; at += VLAN_BYTES)
        json_array_append_new(tags, json_integer(get16(ethernet + at + 2) & 0xfff));
    struct node packet = *node;
    packet.json = json_pack("{ss ss so* so* so*}", "src", address_format(&src).text, "dst",
                            address_format(&dst).text, "vlan", tags, "dst_mac",
                            rewrites->sets_dmac ? mac_text(ethernet) : NULL, "src_mac",
                            rewrites->sets_smac ? mac_text(ethernet + MAC_BYTES) : NULL);
    struct frame_owner owner = {source->name, source->key, &(struct media){0}};
    bool is_valid = packet_read(packet, owner, &source->frame);
    json_decref(packet.json);
    frame_set_stamp(&source->frame, false);
    return is_valid;
}

static void estimate(struct source *source)
{
    const struct conversations *all = own(source)->all;
    double bytes = 0;
    double seconds = 0;
    for (const struct conversation *each = all->each; each < all->each + all->count; each++) {
        bytes += (double)each->lengths[SIDE_CLIENT] + each->lengths[SIDE_SERVER];
        seconds += nanos_to_seconds(each->duration) * all->pause_factor;
    }
    source->size = (struct whole_dist){.least = ETHERNET_LEAST_FRAME,
                                       .most = ETHERNET_LEAST_FRAME,
                                       .mean = fmax(bytes / (double)all->count, 1)};
    if (own(source)->sockets) /* the model gives each its own */
        source->size = (struct whole_dist){.most = LIMIT_MESSAGE_BYTES, .mean = source->size.mean};
    source->holding.seconds = seconds / (double)all->count;
    source->holding.most = INFINITY;
    source->holding.bytes =
        2 * (CONNECTION_BYTES + sizeof(struct connection_extra) + sizeof(struct player));
    source->holding.fixed_bytes = sizeof(struct dialer);
}

/* To the end of the last to end, and then the mean gap between two turns. */
static double pass_length(const struct conversations *all)
{
    nanos span = 0;
    double turns = 0;
    for (const struct conversation *each = all->each; each < all->each + all->count; each++) {
        span = nanos_max(span, each->start - all->each->start + each->duration);
        turns += each->turn_count;
    }
    return (double)span + (span > 0 ? ceil((double)span / turns) : (double)MILLISECOND);
}

static void plan_schedule(struct conversation_source *state, struct source *source)
{
    const struct replay_options *options = &state->options;
    struct conversations *all = state->all;
    double pass = pass_length(all);
    state->schedule = (struct schedule){all, options->passes,
                                        pass + (double)options->loop_delay * options->multiplier,
                                        replay_stagger(options, state->setting.count, pass)};
    source->model = (struct model){.kind = &schedule_model,
                                   .parameters = &state->schedule,
                                   .speed = options->multiplier,
                                   .sets_sizes = state->sockets != NULL,
                                   .is_finite = options->passes != 0,
                                   .strand_bytes = schedule_model.strand_bytes,
                                   .strands = 1,
                                   .mean_rate = (double)all->count * 1e9 / state->schedule.period,
                                   .peak_rate = INFINITY};
    source->ends_by_itself = options->passes != 0;
    if (options->limit && options->limit < source->packets)
        source->packets = options->limit;
    if (state->setting.on_network && !state->sockets)
        source->why_count_is_fixed = "it answers ARP only for the clones that it started with; "
                                     "start it again with another \"count\"";
    all->pause_factor = 1 / (options->multiplier * (source->scale > 0 ? source->scale : 1));
    all->longest_pause = options->most_gap > 0 ? options->most_gap : NEVER;
    all->timeout = options->peer_timeout;
    all->mtu = (uint32_t)options->mtu;
}

bool conversation_source_read(const struct node *node, struct replay_setting setting,
                              struct source *source)
{
    struct conversation_source *state = source->state =
        arena_allocate(node->arena, 1, sizeof *state);
    state->hosted = (struct hosted_plan){
        {.open = open_arrival, .first_port = FIRST_UNPRIVILEGED_PORT, .last_port = UINT16_MAX},
        &state->differed};
    state->setting = setting;
    state->recorder = must_allocate(1, sizeof *state->recorder);
    source->kind = &hosted_kind;
    if (!replay_options_parse(node, &state->options) || !check_keys(node, state, source))
        return false;
    if (playlist_open(&state->playlist, &state->options, &state->setting, node->error)) {
        recorder_init(state->recorder, &state->playlist, NULL);
        state->all = conversations_load(
            state->recorder, fmin(MEMORY_SHARE * memory_available(), LIMIT_CONVERSATION_BYTES),
            &state->stats, node->error);
    }
    if (!state->all)
        return node_blame(node_member(node, "file"));
    if (setting.payloads_only) {
        state->sockets = socket_players_create(state->all, &state->differed);
        source->client = (struct protocol_client *)state->sockets;
        source->kind = &socket_kind;
    }
    plan_schedule(state, source);
    estimate(source);
    return state->sockets || !setting.on_network || make_frame(node, source);
}

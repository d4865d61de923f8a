#include "scenario/source_reader.h"

#include <stdio.h>

#include "io/socket/target.h"
#include "net/stack/layers.h"
#include "protocols/conversations/source.h"
#include "protocols/http/users.h"
#include "protocols/requests/open_loop.h"
#include "protocols/tcp/source.h"
#include "scenario/fragmenting.h"
#include "scenario/frames.h"
#include "scenario/sizes.h"
#include "traffic/replay/replay.h"
#include "util/text.h"

#define LEAST_MTU 68 /* RFC 791 */
#define SIZES KEY_SIZE, RANGE(0, LARGEST_UNFRAMED), OR_DIST, ONE_OR_LIST(1, LIMIT_STATES)

const struct key source_keys[] = {
    {"name", KEY_TEXT, .max = LIMIT_NAME_BYTES, FLAG("name", "NAME"), .help = "the source's name"},
    {"count", KEY_WHOLE, DEFAULT(1), RANGE(0, LIMIT_COPIES), .is_checked_later = true,
     FLAG("count", "N"), .help = "independent copies, each its own flow"},
    {"arrivals", KEY_OBJECT, .object = "model", REQUIRED, FLAG("arrivals", "JSON"),
     .help = "any model, as in a scenario"},
    {"size", SIZES, .words = "imix", .excludes = "payload", FLAG("size", "SIZE"),
     .help = "the frame without its FCS: bytes, imix or JSON"},
    {"payload", SIZES, FLAG("payload", "SIZE"), .help = "the UDP payload's length instead"},
    {"content", KEY_WORD, .words = "random", OBJECT("content", content_keys),
     FLAG("content", "random"), .help = "random bytes in place of zeros"},
    {"stamp", KEY_BOOL, .help = "whether payloads end with the stamp"},
    {"batch", KEY_WHOLE, DEFAULT(1), RANGE(1, LIMIT_BATCH), OR_DIST, FLAG("batch", "N"),
     .help = "packets for each arrival"},
    {"packet", KEY_OBJECT, OBJECT("packet", packet_keys), .excludes = "layers frame",
     FLAG("packet", "JSON"), .help = "any header fields, as in a scenario"},
    {"layers", KEY_OBJECT, OBJECT("layer", layer_keys), LIST(1, LIMIT_LAYERS), .excludes = "frame",
     FLAG("layers", "JSON"), .help = "or any stack of headers, outermost first"},
    {"frame", KEY_OBJECT, OBJECT("frame", given_frame_keys), FLAG("frame", "JSON"),
     .help = "or given bytes, in hex or from a capture"},
    {"fragment", KEY_WHOLE, RANGE(LEAST_MTU, UINT16_MAX), .may_be_bool = true,
     FLAG("fragment", NULL), .help = "send what is over the MTU as IP fragments"},
    {"connection", KEY_OBJECT, OBJECT("connection", connection_keys), FLAG("connection", "JSON"),
     .help = "open a connection at each arrival; {} gives the defaults"},
    {"request", KEY_OBJECT, OBJECT("request", request_keys), .help = "what it asks a server for"},
    {"start", KEY_SPAN, AT(source, start), .help = "begin after this long"},
    {"duration", KEY_SPAN, AT(source, duration), .help = "stop after this long"},
    {"packets", KEY_WHOLE, AT(source, packets), .help = "stop after this many, of all copies"},
    {"output", KEY_TEXT, .max = LIMIT_NAME_BYTES, ONE_OR_LIST(1, LIMIT_OUTPUTS),
     .help = "the outputs that it feeds"},
    {"scale", KEY_NUMBER, AT(source, scale), DEFAULT(1), RANGE(0, LIMIT_FACTOR),
     .help = "a factor on its load"},
    {"factor", KEY_NUMBER, AT(source, factor), DEFAULT(1), RANGE(0, LIMIT_FACTOR),
     .help = "another, which a rescale replaces"},
    {"seed", KEY_WHOLE, AT(source, seed), .help = "in place of the scenario's"},
    {"paused", KEY_BOOL, AT(source, starts_paused), .help = "wait to be resumed"},
    {"expect", KEY_OBJECT, OBJECT("expect", expect_keys), .help = "limits on what is received"},
    {"profile", KEY_OBJECT, OBJECT("profile", profile_keys),
     .help = "a factor that changes with time"},
    {"errors", KEY_OBJECT, .object = "errors", .help = "packets to drop on purpose"},
    {0},
};

bool name_is_valid(struct node node, const char *name)
{
    if (!*name || strlen(name) > LIMIT_NAME_BYTES)
        return node_fail(node, "a name has 1 to %d bytes, and this has %zu; change it",
                         LIMIT_NAME_BYTES, strlen(name));
    if (!text_is_printable(name))
        return node_fail(
            node, "a name cannot hold control characters such as tabs and line ends; remove them");
    return true;
}

static bool read_name(const struct node *node, struct source *source)
{
    char numbered[32] = "";
    if (!node_has(node, "name"))
        snprintf(numbered, sizeof numbered, "source%zu", node->index + 1);
    const char *name = numbered;
    if (!node_text(node_member(node, "name"), &name) ||
        !name_is_valid(node_member(node, "name"), name))
        return false;
    source->name = arena_copy_text(node->arena, name);
    return true;
}

static void list_outputs(const struct source_context *context, char *names, size_t capacity)
{
    *names = '\0';
    for (size_t i = 0; i < context->named_count; i++)
        text_append(names, capacity, "%s%s", i ? " " : "", context->named[i]->name);
}

static bool add_named_output(struct node node, const struct source_context *context,
                             struct source *source)
{
    const char *name = json_string_value(node.json);
    for (size_t i = 0; i < source->output_count; i++)
        if (strcmp(source->outputs[i]->name, name) == 0)
            return node_fail(node, "the output \"%.60s\" is named twice; remove one", name);
    for (size_t i = 0; i < context->named_count; i++) {
        if (strcmp(context->named[i]->name, name) == 0) {
            source->outputs[source->output_count++] = context->named[i];
            return true;
        }
    }
    char names[400];
    char advice[600] = "add it to \"outputs\"";
    list_outputs(context, names, sizeof names);
    if (*names)
        words_suggest(names, name, advice, sizeof advice);
    return node_fail(node, "there is no output \"%.60s\"; %s", name, advice);
}

static bool read_output_names(struct node output, const struct source_context *context,
                              struct source *source)
{
    struct key_list names;
    if (!key_read(output.parent, source_keys, output.key, &names))
        return false;
    source->outputs = arena_allocate(output.arena, names.count, sizeof(struct output_spec *));
    for (size_t i = 0; i < names.count; i++)
        if (!add_named_output(json_is_array(output.json) ? node_item(&output, i) : output, context,
                              source))
            return false;
    return true;
}

static bool read_outputs(const struct node *node, const struct source_context *context,
                         struct source *source)
{
    char names[400];
    if (node_has(node, "output") && !context->ignores_names) {
        if (!read_output_names(node_member(node, "output"), context, source))
            return false;
    } else if (context->unnamed_count > 0) {
        source->outputs =
            arena_allocate(node->arena, context->unnamed_count, sizeof(struct output_spec *));
        for (; source->output_count < context->unnamed_count; source->output_count++)
            source->outputs[source->output_count] = context->unnamed[source->output_count];
    } else if (context->named_count > 0) {
        list_outputs(context, names, sizeof names);
        return node_fail(
            *node,
            "there are several outputs, so the source must choose; add \"output\" with one of: %s",
            names);
    } else if (context->needs_outputs) {
        return node_fail(*node, "no output is named, and none is a default; add \"outputs\", or "
                                "pass -w FILE, --csv FILE, -i IFACE or --to HOST:PORT");
    }
    /* Counters follow the first output, and the network matters more than a copy on disk. */
    for (size_t i = 1; i < source->output_count && !source->outputs[0]->kind->is_network; i++) {
        const struct output_spec *other = source->outputs[i];
        if (other->kind->is_network) {
            source->outputs[i] = source->outputs[0];
            source->outputs[0] = other;
        }
    }
    return true;
}

static bool check_load(const struct node *node, struct source_context *context,
                       const struct source *source)
{
    struct load load = source_first_load(source);
    if (source->count > LIMIT_COPIES)
        node_quantity(node_member(node, "count"), DIMENSION_NONE, 0, LIMIT_EXACT, &load.copies);
    if (!source_load_fits(source, load, load.copies, context->free_memory, node->error))
        return node_blame(node_has(node, "count") ? node_member(node, "count") : *node);
    context->free_memory -= source_memory(source, load.copies);
    return true;
}

static bool read_extent(const struct node *node, const struct source_context *context,
                        struct source *source)
{
    uint64_t count = 0;
    source->seed = context->seed;
    source->duration = NEVER;
    source->packets = NO_LIMIT;
    bool valid = keys_read(node, source_keys, source) &&
                 key_read(node, source_keys, "count", &count) &&
                 profile_parse(node_member(node, "profile"), &source->profile) &&
                 expectations_parse(node_member(node, "expect"), &source->expect);
    source->key = random_key_of_text(source->seed, source->name);
    source->scale *= context->scale;
    source->count = (uint32_t)(count < UINT32_MAX ? count : UINT32_MAX);
    return valid;
}

static bool read_batch(struct node node, struct source *source)
{
    struct dist batch = {0};
    uint64_t constant = 0;
    bool drawn = json_is_object(node.json);
    if (drawn ? !dist_parse(node, DIMENSION_NONE, &batch)
              : !key_read(node.parent, source_keys, "batch", &constant))
        return false;
    source->batch = whole_dist_make(drawn ? batch : dist_constant(node.arena, (double)constant), 0,
                                    0, LIMIT_BATCH);
    if (source->batch.mean < 1e-3)
        return node_fail(node, "nearly every batch would be empty; raise its values to 1 or more");
    return true;
}

/* The usual source, whose packets are built from a template when a model says. */
static bool read_generated(const struct node *node, const struct media *media,
                           struct source *source)
{
    static const struct source_kind generated = {.frames = FRAMES_BUILT};
    source->kind = &generated;
    struct frame *frame = &source->frame;
    if (!frames_read(node, media, source) || !fragmenting_read(node, source) ||
        !content_parse(node_member(node, "content"), source->key, &frame->content))
        return false;
    frame->layout.has_content = frame->content != NULL;
    if (!sizes_read(node, media, source) || !read_batch(node_member(node, "batch"), source))
        return false;
    fragmenting_weigh(source);
    struct rate_basis basis = source_rate_basis(source);
    sizes_describe(node, source, &basis);
    if (!model_parse(node_member(node, "arrivals"), &basis, &source->model))
        return false;
    sizes_settle(source);
    source->ends_by_itself = source->model.is_finite;
    return fragmenting_check(node, source) &&
           channel_parse(node_member(node, "errors"), source->key, &source->channel);
}

static bool read_connections(const struct node *node, const struct media *media,
                             struct source *source)
{
    if (!connection_source_read(node, media, source) ||
        !read_batch(node_member(node, "batch"), source))
        return false;
    struct rate_basis basis = source_rate_basis(source);
    bool is_valid = model_parse(node_member(node, "arrivals"), &basis, &source->model);
    source->ends_by_itself = source->model.is_finite;
    return is_valid;
}

/* The second output of the first one's kind takes the servers' frames. */
static void find_server_output(struct source *source)
{
    for (size_t i = 1; i < source->output_count && !source->has_server_output; i++) {
        const struct output_spec *candidate = source->outputs[i];
        if (candidate->kind != source->outputs[0]->kind)
            continue;
        source->outputs[i] = source->outputs[1];
        source->outputs[1] = candidate;
        source->has_server_output = true;
    }
}

static bool read_replay(const struct node *node, UNUSED const struct media *media,
                        struct source *source)
{
    struct replay_setting setting = {.folder = node->folder, .confined = node->confined};
    setting.count = (uint32_t)source_first_load(source).copies;
    bool sends_frames = false;
    for (size_t i = 0; i < source->output_count; i++) {
        const struct output_spec *output = source->outputs[i];
        setting.on_network |= output->kind->is_network;
        setting.payloads_only |= output->kind->packet_keys != NULL;
        sends_frames |= output->kind->is_network && !output->kind->packet_keys;
        if (output->mtu && (!setting.mtu || output->mtu < setting.mtu))
            setting.mtu = output->mtu;
    }
    if (source->output_count > 0 && source->outputs[0]->socket)
        setting.socket_header_bytes =
            socket_header_bytes(source->outputs[0]->socket, &source->frame);
    if (sends_frames && setting.payloads_only)
        return node_fail(*node,
                         "a replay cannot feed both an interface and a socket; use two sources");
    struct node arrivals = node_member(node, "arrivals");
    bool has_sides = false;
    bool is_stateful = false;
    if (!node_refuse(node, "size payload content stamp batch errors packet layers frame fragment",
                     "a replay sends its capture's own frames; remove this, and rewrite them with "
                     "keys of \"arrivals\" such as \"pnat\"") ||
        !key_read(&arrivals, replay_keys, "stateful", &is_stateful))
        return false;
    if (!(is_stateful ? conversation_source_read(&arrivals, setting, source)
                      : replay_open(&arrivals, setting, source, &has_sides)))
        return false;
    source->batch = whole_dist_make(dist_constant(node->arena, 1), 0, 1, 1);
    if (has_sides)
        find_server_output(source);
    return true;
}

static bool read_requests(const struct node *node, UNUSED const struct media *media,
                          struct source *source)
{
    if (!open_loop_read(node, source) || !read_batch(node_member(node, "batch"), source))
        return false;
    struct rate_basis basis = source_rate_basis(source);
    basis.most_size = LARGEST_UNFRAMED;
    if (!model_parse(node_member(node, "arrivals"), &basis, &source->model))
        return false;
    source->ends_by_itself = source->model.is_finite;
    return true;
}

const struct source_reader source_readers[] = {
    {.model = &replay_model, .read = read_replay},
    {.key = "http", .keys = http_keys, .read = http_users_read},
    {.source_key = "connection", .read = read_connections},
    {.fits = open_loop_fits, .read = read_requests},
    {.read = read_generated},
};

/* Reads what a source sends, and when. */
static bool read_traffic(const struct node *node, struct source *source)
{
    const struct model_kind *own_models[LENGTH(source_readers)] = {0};
    for (size_t i = 0, count = 0; i < LENGTH(source_readers); i++)
        if (source_readers[i].model)
            own_models[count++] = source_readers[i].model;
    struct media media;
    struct node arrivals = node_member(node, "arrivals");
    if (!model_identify(arrivals, own_models, &source->model, &media))
        return false;
    const struct source_reader *reader = source_readers;
    while ((reader->model && reader->model != source->model.kind) ||
           (reader->key && !node_has(&arrivals, reader->key)) ||
           (reader->source_key && !node_has(node, reader->source_key)) ||
           (reader->fits && !reader->fits(node, source)))
        reader++;
    return (reader->source_key ||
            node_refuse(node, "connection",
                        "these arrivals bring their own traffic; remove this")) &&
           reader->read(node, &media, source) &&
           (source->client || !open_loop_fits(node, source) ||
            node_fail(arrivals, "this source sends packets, and cannot make requests; use a model "
                                "such as poisson, or another output and no \"request\""));
}

static bool check_limits(const struct node *node, const struct source *source)
{
    struct node expect = node_member(node, "expect");
    return source->kind->count_outcomes
               ? node_refuse(&expect, "loss jitter mos outage rate",
                             "connections and requests are judged by \"failures\" and "
                             "\"latency\"; remove this")
               : node_refuse(&expect, "failures",
                             "only connections and requests can fail; for packets, use \"loss\"");
}

struct source *source_read(struct node node, struct source_context *context)
{
    struct arena arena = {0};
    struct source *source = arena_allocate(&arena, 1, sizeof *source);
    source->arena = arena;
    source->json = json_incref(node.json);
    node.arena = &source->arena;
    node.folder = source->folder =
        context->folder ? arena_copy_text(node.arena, context->folder) : NULL;
    node.confined = context->confined;
    if (node_has_room(node) && keys_known(node, source_keys, NULL) && read_name(&node, source) &&
        read_outputs(&node, context, source) && read_extent(&node, context, source) &&
        read_traffic(&node, source) && check_limits(&node, source) &&
        check_load(&node, context, source))
        return source;
    source_free(source);
    return NULL;
}

#include "scenario/sizes.h"

#include <math.h>
#include <strings.h>

#include "io/socket/target.h"
#include "util/log.h"

/* {seq} widens as a copy runs, so its mean needs a length of run where the source has none. */
#define ASSUMED_PACKETS 1e6

struct sizing {
    struct node node; /* the key that gave the size, or else the source */
    struct dist dist;
    uint32_t offset; /* from what that key counts to the frame's size */
};

static bool is_framed(const struct source *source)
{
    for (size_t i = 0; i < source->output_count; i++)
        if (source->outputs[i]->kind->is_framed)
            return true;
    return source->output_count == 0;
}

struct bounds {
    uint32_t least, most;
};

static struct bounds frame_bounds(const struct frame *frame)
{
    return (struct bounds){(uint32_t)frame->layout.header_bytes + frame->layout.stamp_bytes +
                               frame->layout.trailer_bytes,
                           frame_most_size(frame)};
}

/* With `keeps_payload` they are sizes of the source's own frames, and otherwise of the socket's. */
static struct bounds socket_bounds(const struct socket_target *socket, const struct frame *frame,
                                   bool keeps_payload)
{
    uint32_t headers = socket_header_bytes(socket, frame);
    uint32_t counted = keeps_payload ? frame_payload_at(frame) : headers;
    return (struct bounds){counted + socket_least_payload(frame),
                           counted + socket_most_size(socket) - headers};
}

/*
 * The sizes that may be drawn. Where frames are written, they alone decide, so that a socket
 * changes nothing in a capture. A socket raises what is too small for it.
 */
static struct bounds bounds_of(const struct source *source, bool keeps_payload)
{
    struct bounds all = {UINT32_MAX, UINT32_MAX};
    for (size_t i = 0; i < source->output_count; i++) {
        const struct output_spec *output = source->outputs[i];
        if (!output->socket && output->kind->is_framed)
            return frame_bounds(&source->frame);
        if (!output->socket)
            continue;
        struct bounds own = socket_bounds(output->socket, &source->frame, keeps_payload);
        all.least = own.least < all.least ? own.least : all.least;
        all.most = own.most < all.most ? own.most : all.most;
    }
    return all.most == UINT32_MAX ? frame_bounds(&source->frame) : all;
}

/* The least size that is raised and not refused: a socket takes any that would do over IPv4. */
static uint32_t least_accepted(const struct source *source, uint32_t least)
{
    static const struct socket_target over_ipv4[] = {{.family = AF_INET},
                                                     {.family = AF_INET, .is_stream = true}};
    uint32_t accepted = least;
    for (size_t i = 0; i < source->output_count; i++) {
        const struct output_spec *output = source->outputs[i];
        if (!output->socket && output->kind->is_framed)
            return least;
        if (!output->socket)
            continue;
        struct bounds own = socket_bounds(&over_ipv4[output->socket->is_stream], &source->frame,
                                          source->keeps_payload);
        accepted = own.least < accepted ? own.least : accepted;
    }
    return accepted;
}

/* Rates follow the first output. This is its socket, or NULL. */
static const struct socket_target *first_socket(const struct source *source)
{
    return source->output_count > 0 ? source->outputs[0]->socket : NULL;
}

/* How much larger a packet is there than in the source's own frame. It can be negative. */
static double socket_growth(const struct source *source)
{
    if (!first_socket(source) || !source->keeps_payload)
        return 0;
    return (double)socket_header_bytes(first_socket(source), &source->frame) -
           frame_payload_at(&source->frame);
}

static double mean_on_first_output(const struct source *source, struct bounds bounds)
{
    if (!first_socket(source) || source->keeps_payload)
        return source->size.mean + socket_growth(source);
    uint32_t least = socket_bounds(first_socket(source), &source->frame, false).least;
    return least > bounds.least ? whole_dist_make(source->size.dist, 0, least, bounds.most).mean
                                : source->size.mean;
}

static void warn_of_raised_size(const struct source *source, double size)
{
    for (size_t i = 0; i < source->output_count; i++) {
        const struct output_spec *output = source->outputs[i];
        uint32_t least =
            output->socket ? socket_bounds(output->socket, &source->frame, false).least : 0;
        if (size < least)
            log_warning("%g bytes cannot hold the headers for %s%s, so \"%s\" sends %u there", size,
                        output->target, source->frame.layout.stamp_bytes ? " and the stamp" : "",
                        source->name, least);
    }
}

static bool read_given(const struct node *node, const struct frame *frame, struct sizing *sizing)
{
    static const double imix_sizes[] = {60, 590, 1514};
    static const double imix_weights[] = {7, 4, 1};
    bool is_payload = node_has(node, "payload");
    sizing->offset = is_payload ? frame_payload_at(frame) : 0;
    const char *text = json_string_value(sizing->node.json);
    if (text && strcasecmp(text, "imix") == 0) {
        sizing->dist = dist_choice(node->arena, imix_sizes, imix_weights, LENGTH(imix_sizes));
        return !is_payload ||
               node_fail(sizing->node, "IMIX gives the sizes of frames; use \"size\" for it");
    }
    if (!dist_parse(sizing->node, DIMENSION_SIZE, &sizing->dist))
        return false;
    if (sizing->dist.most < 0 ||
        (!json_is_object(sizing->node.json) && sizing->dist.most != floor(sizing->dist.most)))
        return node_fail(sizing->node, "%g is not a size; give a whole number of bytes",
                         sizing->dist.most);
    return true;
}

static uint32_t largest_on(const struct output_spec *output, const struct frame *frame)
{
    return frame->fragment_mtu ? frame_most_size(frame) : frame_largest_within(frame, output->mtu);
}

static bool check_mtu(const struct sizing *sizing, const struct source *source)
{
    const struct frame *frame = &source->frame;
    for (size_t i = 0; i < source->output_count; i++) {
        const struct output_spec *output = source->outputs[i];

        uint32_t most = largest_on(output, frame);
        if (output->mtu == 0 || source->size.most <= most)
            continue;
        return node_fail(sizing->node,
                         "a frame of %u bytes is over the MTU of %s, %u; %s %u, raise the MTU, or "
                         "add \"fragment\": true",
                         source->size.most, output->target, output->mtu,
                         json_is_object(sizing->node.json) && !content_sets_size(frame->content)
                             ? "give the distribution a \"max\" of"
                             : "give at most",
                         most - sizing->offset);
    }
    return true;
}

static bool fit_to_frame(const struct sizing *sizing, struct source *source)
{
    struct frame *frame = &source->frame;
    struct bounds bounds = bounds_of(source, source->keeps_payload);
    uint32_t least = bounds.least;
    uint32_t most = bounds.most;
    bool constant = sizing->dist.least == sizing->dist.most;
    if (constant && sizing->dist.most + sizing->offset < least_accepted(source, least))
        return node_fail(sizing->node, "%g bytes cannot hold the headers%s; give at least %u%s",
                         sizing->dist.most, frame->layout.stamp_bytes ? " and the stamp" : "",
                         least - sizing->offset,
                         frame->layout.stamp_bytes ? ", or set \"stamp\": false to save 18" : "");
    if (sizing->dist.least + sizing->offset > most)
        return node_fail(sizing->node, "%g bytes are more than an IP packet holds; give at most %u",
                         sizing->dist.least, most - sizing->offset);
    if (constant && !source->keeps_payload)
        warn_of_raised_size(source, sizing->dist.most);
    source->size = whole_dist_make(sizing->dist, sizing->offset, least, most);
    source->size.mean = mean_on_first_output(source, bounds);
    frame->most_payload = source->size.most - frame->layout.header_bytes;
    return check_mtu(sizing, source);
}

static bool fit_to_content(const struct node *node, struct source *source)
{
    struct frame *frame = &source->frame;
    struct sizing sizing = {.node = node_member(node, "content"),
                            .offset = frame->layout.header_bytes};
    bool stamped = false;
    if (!node_either(node, "content", "size") || !node_either(node, "content", "payload") ||
        !node_flag(node_member(node, "stamp"), &stamped))
        return false;
    if (stamped)
        return node_fail(node_member(node, "stamp"),
                         "text, hex and lines carry no stamp; remove this key");
    frame_set_stamp(frame, false);
    double copies = fmax(source->count, 1);
    struct content_lengths lengths = content_lengths(
        frame->content, copies,
        source->packets == NO_LIMIT ? ASSUMED_PACKETS : (double)source->packets / copies);
    uint32_t room = bounds_of(source, true).most - sizing.offset;
    if (lengths.most > room)
        return node_fail(sizing.node,
                         "a message of %.0f bytes is more than an IP packet holds; give at most %u",
                         lengths.most, room);
    frame->most_payload = (uint32_t)lengths.most;
    source->size =
        (struct whole_dist){.least = sizing.offset + (uint32_t)lengths.least,
                            .most = sizing.offset + frame->most_payload,
                            .mean = sizing.offset + lengths.mean + socket_growth(source)};
    return check_mtu(&sizing, source);
}

static bool fit(const struct sizing *sizing, struct source *source)
{
    if (is_framed(source))
        return fit_to_frame(sizing, source);
    if (sizing->dist.least + sizing->offset > LARGEST_UNFRAMED)
        return node_fail(sizing->node, "%g bytes are over the limit; give at most %d",
                         sizing->dist.least, LARGEST_UNFRAMED);
    source->size = whole_dist_make(sizing->dist, sizing->offset, sizing->offset, LARGEST_UNFRAMED);
    return true;
}

static bool read_state_sizes(const struct node *node, const struct node *list,
                             struct source *source)
{
    if (!node_list(*list, 1, LIMIT_STATES))
        return false;
    source->state_size_count = json_array_size(list->json);
    source->state_sizes =
        arena_allocate(node->arena, source->state_size_count, sizeof *source->state_sizes);
    for (size_t i = 0; i < source->state_size_count; i++) {
        struct sizing sizing = {.node = node_item(list, i)};
        if (!read_given(node, &source->frame, &sizing) || !fit(&sizing, source))
            return false;
        source->state_sizes[i] = source->size;
    }
    return true;
}

/* False only for one size that leaves none. Drawn sizes are raised to make room. */
static bool has_room_for_stamp(const struct node *node, const struct frame *frame)
{
    bool is_payload = node_has(node, "payload");
    struct node key = node_member(node, is_payload ? "payload" : "size");
    double size = INFINITY;
    if (frame->stamp_is_optional && !node_quantity(key, DIMENSION_SIZE, 0, INFINITY, &size))
        return true;
    return size + (is_payload ? frame_payload_at(frame) : 0) >=
           frame->layout.header_bytes + STAMP_BYTES + frame->layout.trailer_bytes;
}

static double usual_size(const struct frame *frame, const struct media *media)
{
    const struct layout *layout = &frame->layout;
    if (frame->own_size && (!layout->stamp_bytes || frame->own_stamp_bytes))
        return frame->own_size + frame->own_stamp_bytes;
    if (media->payload && !frame->own_size)
        return layout->header_bytes + media->payload;
    return fmax(ETHERNET_LEAST_FRAME,
                fmax(frame->own_size, layout->header_bytes) + layout->stamp_bytes);
}

bool sizes_read(const struct node *node, const struct media *media, struct source *source)
{
    struct frame *frame = &source->frame;
    source->keeps_payload = !node_has(node, "size");
    if (frame->layout.trailer_bytes && source->keeps_payload)
        return node_fail(*node, "layers with an \"fcs\" need a \"size\"; give one");
    if (content_sets_size(frame->content))
        return fit_to_content(node, source);
    bool given = node_has(node, "size") || node_has(node, "payload");
    /* A codec's frame may be too short for a stamp. */
    bool stamped = frame->wants_stamp && has_room_for_stamp(node, frame) &&
                   (given || media->payload == 0 || media->payload >= STAMP_BYTES);
    if (!node_flag(node_member(node, "stamp"), &stamped))
        return false;
    frame_set_stamp(frame, stamped);

    struct sizing sizing = {.node = *node};
    double usual = usual_size(frame, media);
    struct node key = node_member(node, node_has(node, "payload") ? "payload" : "size");
    if (json_is_array(key.json))
        return read_state_sizes(node, &key, source);
    if (!given) {
        sizing.dist = dist_constant(node->arena, usual);
        return fit(&sizing, source);
    }
    sizing.node = key;
    return read_given(node, frame, &sizing) && fit(&sizing, source);
}

uint32_t sizes_largest_frame(const struct source *source)
{
    const struct frame *frame = &source->frame;
    uint32_t most = is_framed(source) ? bounds_of(source, false).most : LARGEST_UNFRAMED;
    for (size_t i = 0; i < source->output_count; i++)
        if (source->outputs[i]->mtu && largest_on(source->outputs[i], frame) < most)
            most = largest_on(source->outputs[i], frame);
    return most;
}

void sizes_describe(const struct node *node, const struct source *source, struct rate_basis *basis)
{
    const struct frame *frame = &source->frame;
    double *means = arena_allocate(node->arena, source->state_size_count, sizeof *means);
    for (size_t i = 0; i < source->state_size_count; i++)
        means[i] = source->state_sizes[i].mean;
    basis->state_count = source->state_size_count;
    basis->state_sizes = means;
    basis->has_size =
        node_has(node, "size") || node_has(node, "payload") || content_sets_size(frame->content);
    basis->given_size = source->size.most;
    basis->least_size = is_framed(source) ? bounds_of(source, node_has(node, "payload")).least : 0;
    basis->most_size = sizes_largest_frame(source);
}

void sizes_settle(struct source *source)
{
    const struct model *model = &source->model;
    struct whole_dist *size = &source->size;
    if (!model->sets_sizes && !source->state_sizes)
        return;
    if (model->sets_sizes) /* they are those of frames */
        source->keeps_payload = json_object_get(source->json, "payload") != NULL;
    /* Its least is 0, so that it never passes for a constant. */
    *size = (struct whole_dist){.most = model->most_size ? model->most_size : 1,
                                .mean = model->mean_size +
                                        (model->sets_sizes ? socket_growth(source) : 0)};
    double total = 0;
    for (size_t i = 0; i < source->state_size_count; i++)
        total += model->state_rates[i];
    for (size_t i = 0; i < source->state_size_count; i++) {
        size->mean += model->state_rates[i] / total * source->state_sizes[i].mean;
        size->most =
            source->state_sizes[i].most > size->most ? source->state_sizes[i].most : size->most;
    }
    source->frame.most_payload = size->most - source->frame.layout.header_bytes;
}

#include "lab/trial/translations.h"

#include <math.h>
#include <stdlib.h>

#include "measure/receive/arrivals.h"
#include "net/stack/stack.h"
#include "util/memory.h"

/* It has no padding, so that bytes compare. */
struct translation {
    struct address src, dst;
    uint16_t src_port, dst_port;
};

static bool is_plain(const struct layout *layout)
{
    return !layout->tunnel_at && layout->transport != TRANSPORT_ICMP &&
           layout->transport != TRANSPORT_OTHER;
}

uint64_t translations_packets_needed(const struct source *forward)
{
    const struct stack *stack = forward->frame.stack;
    double values = 1;
    for (uint32_t i = 0; stack && i < stack->patch_count; i++)
        if (stack->patches[i].kind == PATCH_RANGE)
            values = fmax(values, (double)stack->patches[i].range->last + 1);
    return is_plain(&forward->frame.layout)
               ? (uint64_t)fmin(values * forward->count, MOST_TRANSLATIONS)
               : 0;
}

/* A tunnel that the device has added is no translation. */
static void note(struct translations *seen, const uint8_t *frame, uint32_t length,
                 const struct layers *layers)
{
    struct layers inner;
    if (seen->count == MOST_TRANSLATIONS || !layers_have_ports(layers, length) ||
        dissect_inner(frame, length, layers, &inner) ||
        !meter_recognise(frame, length, layers, &(struct test_packet){0}))
        return;
    int family = layers->version == 6 ? AF_INET6 : AF_INET;
    seen->items = must_reserve(seen->items, &seen->capacity, seen->count + 1, sizeof *seen->items);
    seen->items[seen->count++] =
        (struct translation){address_from_bytes(family, frame + layers->src_at),
                             address_from_bytes(family, frame + layers->dst_at),
                             (uint16_t)get16(frame + layers->transport_at),
                             (uint16_t)get16(frame + layers->transport_at + 2)};
}

static void see(void *context, size_t port, const struct arrived_frame *frames, size_t count)
{
    struct translations *seen = context;
    for (size_t i = 0; port == 1 && seen->is_learning && i < count; i++)
        note(seen, frames[i].bytes, frames[i].length, &frames[i].layers);
}

static uint64_t exclude_none(UNUSED void *context, UNUSED const char *source)
{
    return 0;
}

struct port_watcher translations_watcher(struct translations *seen)
{
    return (struct port_watcher){seen, see, exclude_none};
}

static int compare(const void *first, const void *second)
{
    return memcmp(first, second, sizeof(struct translation));
}

void translations_settle(struct translations *seen, struct receiver *receiver)
{
    seen->is_learning = false;
    if (receiver) { /* a thread that is still adding has its lock */
        receiver_borrow(receiver);
        receiver_give_back(receiver);
    }
    if (seen->count == 0)
        return;
    qsort(seen->items, seen->count, sizeof *seen->items, compare);
    size_t kept = 1;
    for (size_t i = 1; i < seen->count; i++)
        if (compare(&seen->items[i], &seen->items[kept - 1]) != 0 &&
            seen->items[i].src.family == seen->items[0].src.family)
            seen->items[kept++] = seen->items[i];
    seen->count = kept;
}

bool translations_change_addresses(const struct translations *seen, const struct source *forward)
{
    const struct frame *frame = &forward->frame;
    struct address_set src =
        address_set_of(&frame->src, frame->src_range, (forward->count - 1) / frame->port_count);
    struct address_set dst = address_set_of(&frame->dst, frame->dst_range, 0);
    bool is_changed = false;
    for (size_t i = 0; i < seen->count && !is_changed; i++)
        is_changed = !address_set_has(&src, &seen->items[i].src) ||
                     !address_set_has(&dst, &seen->items[i].dst);
    address_set_free(&src);
    address_set_free(&dst);
    return is_changed;
}

/* The object of the first layer of either kind. */
static json_t *find_layer(const json_t *layers, const char *kind, const char *other)
{
    json_t *found = NULL;
    for (size_t i = 0; !found && i < json_array_size(layers); i++) {
        const json_t *layer = json_array_get(layers, i);
        found = json_object_get(layer, json_object_get(layer, kind) ? kind : other);
    }
    return found;
}

/* It takes `values`. Lists move together, and keep the flows from stepping through the ports. */
static void set_values(json_t *object, const char *key, json_t *values, bool is_one_flow)
{
    json_object_set_new(object, key,
                        is_one_flow ? json_incref(json_array_get(values, 0))
                                    : json_pack("{sO}", "values", values));
    json_decref(values);
}

void translations_answer(const struct translations *seen, json_t *reverse)
{
    const json_t *layers = json_object_get(reverse, "layers");
    json_t *packet = json_object_get(reverse, "packet");
    json_t *ip = layers ? find_layer(layers, "ipv4", "ipv6") : packet;
    json_t *transport = layers ? find_layer(layers, "udp", "tcp") : packet;
    json_t *lists[] = {json_array(), json_array(), json_array(), json_array()};
    for (size_t i = 0; i < seen->count; i++) {
        const struct translation *each = &seen->items[i];
        json_array_append_new(lists[0], json_string(address_format(&each->dst).text));
        json_array_append_new(lists[1], json_string(address_format(&each->src).text));
        json_array_append_new(lists[2], json_integer(each->dst_port));
        json_array_append_new(lists[3], json_integer(each->src_port));
    }
    bool is_one_flow =
        seen->count == 1 && json_integer_value(json_object_get(reverse, "count")) == 1;
    set_values(ip, "src", lists[0], is_one_flow);
    set_values(ip, "dst", lists[1], is_one_flow);
    set_values(transport, "src_port", lists[2], is_one_flow);
    set_values(transport, "dst_port", lists[3], is_one_flow);
}

/* One flow that wandered over many would be split among the receiver's queues, and reordered. */
void translations_pin_flows(struct source *reverse)
{
    const struct stack *stack = reverse->frame.stack;
    const struct range *answered = reverse->frame.dst_range;
    if (!stack || !answered || answered->last >= reverse->count)
        return;
    for (uint32_t i = 0; i < stack->patch_count; i++) {
        struct range *range = (struct range *)stack->patches[i].range; /* nothing runs it yet */
        if (stack->patches[i].kind == PATCH_RANGE && range->values && range->last == answered->last)
            range->pick = PICK_BY_COPY;
    }
}

void translations_free(struct translations *seen)
{
    free(seen->items);
    seen->items = NULL;
    seen->count = seen->capacity = 0;
}

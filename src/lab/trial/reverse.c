#include "lab/trial/reverse.h"

#include "net/packet/address.h"
#include "net/packet/range.h"

static void swap_keys(json_t *object, const char *key, const char *other)
{
    json_t *value = json_incref(json_object_get(object, key));
    json_object_del(object, key);
    json_object_set(object, key, json_object_get(object, other));
    json_object_del(object, other);
    json_object_set_new(object, other, value);
}

static void swap_addresses(json_t *object, bool ipv6)
{
    swap_keys(object, "src", "dst");
    json_object_update_missing_new(
        object, json_pack("{ss ss}", "src", ipv6 ? DEFAULT_DST_IPV6 : DEFAULT_DST_IPV4, "dst",
                          ipv6 ? DEFAULT_SRC_IPV6 : DEFAULT_SRC_IPV4));
}

static bool has_ipv6(const json_t *object)
{
    return range_is_of_ipv6(json_object_get(object, "src")) ||
           range_is_of_ipv6(json_object_get(object, "dst"));
}

/* A tunnel's UDP ports are the same both ways. */
static void reverse_layers(json_t *layers)
{
    size_t count = json_array_size(layers);
    for (size_t i = 0; i < count; i++) {
        json_t *layer = json_array_get(layers, i);
        json_t *next = json_array_get(layers, i + 1);
        if (json_object_get(layer, "ipv4"))
            swap_addresses(json_object_get(layer, "ipv4"), false);
        if (json_object_get(layer, "ipv6"))
            swap_addresses(json_object_get(layer, "ipv6"), true);
        swap_keys(json_object_get(layer, "ethernet"), "src_mac", "dst_mac");
        swap_keys(json_object_get(layer, "tcp"), "src_port", "dst_port");
        if (!next || json_object_get(next, "raw") || json_object_get(next, "rtp"))
            swap_keys(json_object_get(layer, "udp"), "src_port", "dst_port");
    }
}

json_t *reverse_source(json_t *forward)
{
    json_t *reverse = json_deep_copy(forward);
    json_t *packet = json_object_get(reverse, "packet");
    reverse_layers(json_object_get(reverse, "layers"));
    if (packet) {
        swap_addresses(packet, has_ipv6(packet));
        swap_keys(packet, "src_port", "dst_port");
    }
    json_object_update_new(reverse,
                           json_pack("{ss ss}", "name", "reverse", "output", "interface2"));
    return reverse;
}

bool reverse_is_possible(const json_t *source, struct error *error)
{
    const json_t *layers = json_object_get(source, "layers");
    for (size_t i = 0; i < json_array_size(layers); i++)
        if (json_object_get(json_array_get(layers, i), "srh"))
            return fail_input(error, "--bidirectional cannot reverse a list of segments; test each "
                                     "direction by itself");
    return !json_object_get(source, "frame") ||
           fail_input(error, "--bidirectional cannot reverse --frame; write the frame as --layers");
}

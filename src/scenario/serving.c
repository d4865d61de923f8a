#include "scenario/serving.h"

/* The far halves of the blocks that are set aside for benchmarks. */
static const char *const default_addresses[][2] = {
    {"198.19.0.0", "198.19.255.255"}, {"2001:2:0:1::", "2001:2:0:1:ffff:ffff:ffff:ffff"}};

static json_t *as_list(json_t *value)
{
    return value && !json_is_array(value) ? json_pack("[O]", value) : json_incref(value);
}

static bool add_addresses(struct node node, const struct key *key, struct address_set *set)
{
    struct address first = {.family = range_is_of_ipv6(node.json) ? AF_INET6 : AF_INET};
    struct range *range = NULL;
    uint128 value = 0;
    if (!range_read(node, key, 8 * (uint32_t)address_length(&first), &value, &range))
        return false;
    put_number(first.bytes, address_length(&first), value);
    struct address_span span;
    for (size_t n = 0; address_span_of(&first, range, 0, n, &span); n++)
        address_set_add(set, &span);
    return true;
}

bool serving_read(struct node interfaces, struct node addresses, const struct key *address_key,
                  struct serving *serving)
{
    struct arena arena = {0};
    addresses.arena = &arena;
    serving->interfaces = as_list(interfaces.json);
    serving->given_addresses = as_list(addresses.json);
    bool is_valid =
        (!json_is_array(interfaces.json) || node_list(interfaces, 0, LIMIT_OUTPUTS)) &&
        (!json_is_array(addresses.json) || node_list(addresses, 1, LIMIT_ANSWERED_RANGES)) &&
        (!addresses.json || interfaces.json ||
         node_fail(addresses, "these are a server's addresses; name its port with \"serve\""));
    for (size_t i = 0; is_valid && i < json_array_size(serving->interfaces); i++)
        is_valid =
            node_text(json_is_array(interfaces.json) ? node_item(&interfaces, i) : interfaces,
                      &(const char *){NULL});
    for (size_t i = 0; is_valid && i < json_array_size(serving->given_addresses); i++)
        is_valid =
            add_addresses(json_is_array(addresses.json) ? node_item(&addresses, i) : addresses,
                          address_key, &serving->addresses);
    for (size_t i = 0; interfaces.json && !addresses.json && i < LENGTH(default_addresses); i++) {
        struct address_span span;
        if (address_parse(default_addresses[i][0], &span.first) &&
            address_parse(default_addresses[i][1], &span.last))
            address_set_add(&serving->addresses, &span);
    }
    arena_free(&arena);
    return is_valid;
}

void serving_free(struct serving *serving)
{
    json_decref(serving->interfaces);
    json_decref(serving->given_addresses);
    address_set_free(&serving->addresses);
}

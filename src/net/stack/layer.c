/* A layer's fields by name. */
#include <assert.h>

#include "net/stack/build.h"

static size_t row_of(const struct stack_layer *layer, const char *name)
{
    const struct key *key = keys_find(headers[layer->kind].keys, name);
    assert(key);
    return (size_t)(key - headers[layer->kind].keys);
}

const struct alias *layer_alias(const struct stack_layer *layer, const char *name)
{
    for (size_t i = 0; i < layer->alias_count; i++)
        if (*layer->aliases[i].field == *name && strcmp(layer->aliases[i].field, name) == 0)
            return &layer->aliases[i];
    return NULL;
}

struct node layer_node(const struct stack_layer *layer, const char *name)
{
    const struct alias *alias = layer_alias(layer, name);
    return alias ? alias->node : node_member(&layer->node, name);
}

bool layer_has(const struct stack_layer *layer, const char *name)
{
    return layer->given >> row_of(layer, name) & 1;
}

struct field layer_field(const struct stack_layer *layer, const char *name)
{
    return layer->fields[row_of(layer, name)];
}

const struct range *layer_range(const struct stack_layer *layer, const char *name)
{
    return layer->ranges[row_of(layer, name)];
}

uint128 layer_value(const struct build *build, const struct stack_layer *layer, const char *name)
{
    return field_get(layer_field(layer, name), build->bytes);
}

struct address layer_address(const struct build *build, const struct stack_layer *layer,
                             const char *name)
{
    struct field field = layer_field(layer, name);
    return address_from_bytes(field.bytes == 16 ? AF_INET6 : AF_INET, build->bytes + field.offset);
}

bool layer_is_fragment(const struct build *build, const struct stack_layer *layer)
{
    return (layer->kind == HEADER_IPV4 || layer->kind == HEADER_FRAGMENT) && layer->given &&
           (layer_value(build, layer, "mf") || layer_range(layer, "mf") ||
            layer_value(build, layer, "offset") || layer_range(layer, "offset"));
}

void layer_default(struct build *build, struct stack_layer *layer, const char *name, uint128 value)
{
    size_t row = row_of(layer, name);
    if (!(layer->given >> row & 1))
        field_set(layer->fields[row], build->bytes, value);
}

void layer_patch(struct build *build, struct stack_layer *layer, const char *name,
                 struct patch patch)
{
    size_t row = row_of(layer, name);
    patch.field = layer->fields[row];
    if (layer->given >> row & 1)
        return;
    layer->ranges[row] = patch.range;
    draft_add_patch(&build->draft, patch);
}

void layer_follow(struct build *build, struct stack_layer *layer, const char *name,
                  struct field leader)
{
    const struct range *range = draft_range_at(&build->draft, leader);
    layer_default(build, layer, name, field_get(leader, build->bytes));
    if (range)
        layer_patch(build, layer, name, (struct patch){PATCH_RANGE, .range = range});
}

#include "control/otg/update.h"

#include <stdlib.h>

#include "control/otg/flow.h"

static const char *const properties[] = {"rate", "size"};

static bool read_properties(struct node names, bool *is_named)
{
    if (!node_list(names, 1, SIZE_MAX))
        return false;
    for (size_t i = 0; i < json_array_size(names.json); i++) {
        int property = 0;
        if (!node_word(node_item(&names, i), "rate size", &property))
            return false;
        is_named[property] = true;
    }
    return true;
}

/* A client sends whole flows, of which only the named properties count. */
static bool read_flow(struct otg_reading *reading, struct node node, const bool *is_named,
                      const struct otg_config *config, struct otg_update *update)
{
    struct flow_update *own = &update->each[update->count++];
    struct node name = node_member(&node, "name");
    if (!node_require(&node, "name") ||
        !otg_find(name, config->flow_positions, "flow", &own->position))
        return false;
    for (const struct flow_update *other = update->each; other < own; other++)
        if (other->position == own->position)
            return node_fail(name, "this flow is in the list already; give it once");
    const struct otg_flow *old = &config->flows[own->position];
    json_t *merged = json_copy(old->json);
    for (size_t i = 0; i < LENGTH(properties); i++) {
        if (is_named[i] && node_has(&node, properties[i]))
            json_object_set(merged, properties[i], json_object_get(node.json, properties[i]));
        else if (is_named[i])
            json_object_del(merged, properties[i]);
    }
    node.json = merged;
    bool is_valid = otg_flow_read(reading, &node, config, &own->flow);
    json_decref(merged);
    return is_valid && (own->flow.is_measured == old->is_measured ||
                        node_fail(node_member(&node, "size"),
                                  "the flow would %s its stamp; set the config again instead",
                                  old->is_measured ? "lose" : "gain"));
}

bool otg_update_read(struct otg_reading *reading, struct node root, const struct otg_config *config,
                     struct otg_update *update)
{
    struct node chosen;
    bool is_named[LENGTH(properties)] = {0};
    *update = (struct otg_update){0};
    if (!otg_choice(&root, (struct otg_choices){.names = "flows"}, &chosen) ||
        !otg_keys(chosen, "property_names flows") ||
        !node_require(&chosen, "property_names flows") ||
        !read_properties(node_member(&chosen, "property_names"), is_named))
        return false;
    struct node flows = node_member(&chosen, "flows");
    if (!node_list(flows, 1, LIMIT_OTG_FLOWS))
        return false;
    update->each = must_allocate(json_array_size(flows.json), sizeof *update->each);
    for (size_t i = 0; i < json_array_size(flows.json); i++)
        if (!read_flow(reading, node_item(&flows, i), is_named, config, update))
            return false;
    return true;
}

void otg_update_apply(struct otg_update *update, struct otg_config *config)
{
    for (size_t i = 0; i < update->count; i++) {
        struct flow_update *own = &update->each[i];
        struct otg_flow old = config->flows[own->position];
        config->flows[own->position] = own->flow;
        json_array_set(json_object_get(config->json, "flows"), own->position, own->flow.json);
        own->flow = old;
    }
}

void otg_update_free(struct otg_update *update)
{
    for (size_t i = 0; i < update->count; i++)
        otg_flow_free(&update->each[i].flow);
    free(update->each);
}

#include "scenario/output_reader.h"

#include <string.h>

#include "scenario/source_reader.h"
#include "util/limits.h"
#include "util/text.h"

static json_t *with_output_keys(json_t *output, json_t *keys)
{
    const struct output_kind *kind = output_kind_of(output);
    json_t *merged = json_copy(output);
    const char *key;
    json_t *value;
    json_object_foreach (keys, key, value) {
        if (!kind || (!keys_find(kind->keys, key) && !keys_find(output_keys, key)))
            continue;
        if (words_find("dst_mac gateway", key) >= 0) { /* either one replaces the other */
            json_object_del(merged, "dst_mac");
            json_object_del(merged, "gateway");
        }
        json_object_set(merged, key, value);
    }
    return merged;
}

const struct output_spec *outputs_find_open(const struct scenario_context *context,
                                            const char *name)
{
    for (size_t i = 0; i < context->open_count; i++)
        if (strcmp(context->open_outputs[i]->name, name) == 0)
            return context->open_outputs[i];
    return NULL;
}

static bool read_output(struct node node, const struct scenario_context *context,
                        const char *folder, struct scenario *scenario)
{
    const struct output_spec *open = outputs_find_open(context, node.key);
    if (open)
        return json_equal(open->json, node.json) ||
               node_fail(node,
                         "the daemon already has a different output called \"%.60s\"; choose "
                         "another name",
                         node.key);
    if (!name_is_valid(node, node.key))
        return false;
    node.json = with_output_keys(node.json, context->output_keys);
    struct output_spec *spec = output_spec_parse(node, node.key, folder);
    json_decref(node.json);
    if (!spec)
        return false;
    scenario->outputs[scenario->output_count++] = spec;
    if (context->is_request && spec->kind->is_network)
        return node_fail(node, "a network output can come only from the daemon's config or flags; "
                               "remove it here, and name one of those in \"output\"");
    return true;
}

bool outputs_read(struct node outputs, const struct scenario_context *context, const char *folder,
                  struct scenario *scenario)
{
    if (outputs.json && !node_require(&outputs, ""))
        return false;
    if (output_kind_of(outputs.json) &&
        json_is_string(json_object_get(outputs.json, output_kind_of(outputs.json)->name)))
        return node_fail(
            outputs, "each output needs a name; write it as \"outputs\": {\"NAME\": {\"%s\": ...}}",
            output_kind_of(outputs.json)->name);
    if (json_object_size(outputs.json) + context->open_count > LIMIT_OUTPUTS)
        return node_fail(outputs, "that is over the limit of %d outputs; let sources share them",
                         LIMIT_OUTPUTS);
    const char *name;
    json_t *value;
    json_object_foreach (outputs.json, name, value) {
        if (!read_output(node_member(&outputs, name), context, folder, scenario))
            return false;
    }
    return true;
}

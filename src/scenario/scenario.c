#include "scenario/scenario.h"

#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/document.h"
#include "net/dpdk/device.h"
#include "scenario/paths.h"
#include "scenario/source_reader.h"
#include "util/files.h"
#include "util/inputs.h"
#include "util/text.h"

const struct key scenario_keys[] = {
    {"version", KEY_WHOLE, RANGE(1, SCENARIO_VERSION), .help = "of this format"},
    {"seed", KEY_WHOLE, AT(scenario, seed), FLAG("seed", "N"),
     .help = "the random seed (default: drawn, and reported)"},
    {"duration", KEY_SPAN, AT(scenario, duration), FLAG("duration", "TIME"),
     .help = "stop after this long"},
    {"outputs", KEY_OBJECT, .object = "output", .is_map = true, LIST(0, LIMIT_OUTPUTS),
     .is_checked_later = true, .help = "where packets go, by name"},
    {"sources", KEY_OBJECT, OBJECT("source", source_keys), LIST(0, LIMIT_SOURCES),
     .is_checked_later = true, .help = "what is sent"},
    {"receive", KEY_TEXT, ONE_OR_LIST(0, LIMIT_OUTPUTS), FLAG("receive", "IFACE"),
     .help = "interfaces on which it is measured",
     .flag_help = "measure what comes back on this interface; repeatable"},
    {"serve", KEY_TEXT, ONE_OR_LIST(0, LIMIT_OUTPUTS), FLAG("serve", "IFACE"),
     .help = "interfaces on which to play the servers",
     .flag_help = "play the servers on this interface; repeatable"},
    {"serve_address", KEY_ADDRESS, .may_vary = true, ONE_OR_LIST(1, LIMIT_ANSWERED_RANGES),
     FLAG("address", "IP"), .help = "the addresses that the servers answer ARP and NDP for",
     .flag_help = "the servers answer ARP or NDP only for these; repeatable"},
    {"epoch", KEY_DATE, AT(scenario, epoch), FLAG("epoch", "DATE"),
     .help = "the date of time 0 in a file",
     .flag_help = "the date of time 0 in a file (default 1970)"},
    {"daemon", KEY_OBJECT, OBJECT("daemon", daemon_keys), .help = "settings for freshetd"},
    {"$schema", KEY_ANYTHING, .help = "for editors"},
    {0},
};

/* The program, its libraries and its buffers. */
#define BASE_MEMORY 8e6

static void free_outputs(struct scenario *scenario)
{
    while (scenario->output_count > 0)
        output_spec_free(scenario->outputs[--scenario->output_count]);
}

void scenario_free(struct scenario *scenario)
{
    for (size_t i = 0; i < scenario->source_count; i++)
        source_free(scenario->sources[i]);
    free_outputs(scenario);
    free(scenario->sources);
    free(scenario->outputs);
    json_decref(scenario->receive);
    serving_free(&scenario->serving);
    *scenario = (struct scenario){0};
}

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

static const struct output_spec *find_open_output(const struct scenario_context *context,
                                                  const char *name)
{
    for (size_t i = 0; i < context->open_count; i++)
        if (strcmp(context->open_outputs[i]->name, name) == 0)
            return context->open_outputs[i];
    return NULL;
}

/* As it was written, or as a dump gives it. */
static bool defines_output(const json_t *json, const struct output_spec *spec)
{
    json_t *dumped = paths_resolve_output(spec);
    bool is_same = json_equal(spec->json, json) || json_equal(dumped, json);
    json_decref(dumped);
    return is_same;
}

static bool read_output(struct node node, const struct scenario_context *context,
                        const char *folder, struct scenario *scenario)
{
    const struct output_spec *open = find_open_output(context, node.key);
    if (open)
        return defines_output(node.json, open) ||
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

/* Adds those that are not open already. Their paths are relative to `folder`. */
static bool read_outputs(struct node outputs, const struct scenario_context *context,
                         const char *folder, struct scenario *scenario)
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

static bool read_each_source(struct node list, struct source_context *context,
                             struct scenario *scenario)
{
    json_t *names = json_object();
    scenario->sources = must_allocate(json_array_size(list.json), sizeof(struct source *));
    bool valid = true;
    for (size_t i = 0; valid && i < json_array_size(list.json); i++) {
        struct node item = node_item(&list, i);
        struct source *source = scenario->sources[i] = source_read(item, context);
        scenario->source_count += source != NULL;
        valid =
            source && (!json_object_get(names, source->name) ||
                       node_fail(node_member(&item, "name"),
                                 "an earlier source is also called \"%s\"; give each its own name",
                                 source->name));
        if (valid)
            json_object_set_new_nocheck(names, source->name, json_null());
    }
    json_decref(names);
    return valid;
}

static bool read_sources(const struct node *root, const struct scenario_context *context,
                         struct scenario *scenario)
{
    struct node list = node_member(root, "sources");
    if (context->needs_sources && !node_require(root, "sources"))
        return false;
    if (list.json && !node_list(list, context->needs_sources, LIMIT_SOURCES))
        return false;

    const struct output_spec *named[LIMIT_OUTPUTS];
    struct source_context reading = {
        .seed = scenario->seed,
        .scale = context->scale > 0 ? context->scale : 1,
        .folder = context->folder,
        .confined = context->is_request,
        .free_memory = memory_available(),
        .named = named,
        .unnamed = named,
        .ignores_names = context->flag_outputs != NULL,
        .needs_outputs = context->needs_outputs,
    };
    for (size_t i = 0; i < scenario->output_count; i++)
        named[reading.named_count++] = scenario->outputs[i];
    for (size_t i = 0; i < context->open_count; i++)
        named[reading.named_count++] = context->open_outputs[i];

    json_t *own = json_object_get(root->json, "outputs");
    const struct output_spec *reused =
        json_object_size(own) == 1
            ? find_open_output(context, json_object_iter_key(json_object_iter(own)))
            : NULL;
    if (context->flag_outputs || json_object_size(own) == 1) {
        reading.unnamed = reused ? &reused : named;
        reading.unnamed_count = reused ? 1 : scenario->output_count;
    } else if (json_object_size(own) == 0) {
        reading.unnamed = context->default_outputs;
        reading.unnamed_count = context->default_count;
    }
    return read_each_source(list, &reading, scenario);
}

static bool read_receive(struct node node, struct scenario *scenario)
{
    struct arena arena = {0};
    struct key_list names;
    node.arena = &arena;
    bool is_valid = !node.json || key_read_list(node, keys_find(scenario_keys, "receive"), &names);
    arena_free(&arena);
    scenario->receive =
        json_is_string(node.json) ? json_pack("[O]", node.json) : json_incref(node.json);
    return is_valid;
}

static bool read_serving(const struct node *root, const struct scenario_context *context,
                         bool keeps_own, struct scenario *scenario)
{
    json_t *flags =
        json_pack("{sO* sO*}", "serve", context->serve, "address", context->serve_addresses);
    struct node given = node_root(flags, NULL, root->error);
    struct node interfaces = node_member(context->serve || !keeps_own ? &given : root, "serve");
    struct node addresses = context->serve_addresses || !keeps_own
                                ? node_member(&given, "address")
                                : node_member(root, "serve_address");
    bool is_valid = serving_read(interfaces, addresses, keys_find(scenario_keys, "serve_address"),
                                 &scenario->serving);
    json_decref(flags);
    return is_valid;
}

/* A server needs an output too. It comes after the sources, none of which is to choose it. */
static bool add_server_output(const struct scenario_context *context, json_t *interface,
                              struct scenario *scenario, struct error *error)
{
    for (size_t i = 0; i < scenario->output_count; i++) {
        struct output_spec *spec = scenario->outputs[i];
        if (output_spec_is_interface(spec) &&
            interfaces_are_one(spec->target, json_string_value(interface)))
            return spec->serves = true;
    }
    json_t *name = json_sprintf("serve %.150s", json_string_value(interface));
    json_t *outputs = json_pack("{s{sO}}", json_string_value(name), "interface", interface);
    json_t *keys =
        json_pack("{sO* sO*}", "backend", json_object_get(context->output_keys, "backend"), "qdisc",
                  json_object_get(context->output_keys, "qdisc"));
    bool is_valid =
        (scenario->output_count < LIMIT_OUTPUTS ||
         fail_input(error, "with the servers' ports, that is over the limit of %d outputs",
                    LIMIT_OUTPUTS)) &&
        read_outputs(node_root(outputs, NULL, error),
                     &(struct scenario_context){.output_keys = keys}, NULL, scenario);
    if (is_valid)
        scenario->outputs[scenario->output_count - 1]->serves =
            scenario->outputs[scenario->output_count - 1]->is_implied = true;
    json_decref(keys);
    json_decref(outputs);
    json_decref(name);
    return is_valid;
}

static bool read_settings(const struct node *root, const struct scenario_context *context,
                          struct scenario *scenario)
{
    uint64_t version = SCENARIO_VERSION;
    if (!node_whole(node_member(root, "version"), 1, LIMIT_EXACT, &version))
        return false;
    if (version > SCENARIO_VERSION)
        return node_fail(node_member(root, "version"),
                         "this release reads scenarios up to version %d; upgrade Freshet",
                         SCENARIO_VERSION);
    scenario->seed = context->has_default_seed ? context->seed : random_fresh_seed();
    scenario->seed_is_drawn =
        !context->has_default_seed && !context->overrides_seed && !node_has(root, "seed");
    scenario->duration = NEVER;
    if (!keys_known(*root, scenario_keys, NULL) || !keys_read(root, scenario_keys, scenario))
        return false;
    if (context->overrides_seed)
        scenario->seed = context->seed;
    /* Flags that send only to files leave nothing to receive. */
    bool keeps_receivers = !context->flag_outputs;
    const char *name;
    json_t *output;
    json_object_foreach (context->flag_outputs, name, output) {
        keeps_receivers |= output_kind_of(output)->is_network;
    }
    struct node receive = context->receive ? node_root(context->receive, NULL, root->error)
                                           : node_member(root, "receive");
    return (!(keeps_receivers || context->receive) || read_receive(receive, scenario)) &&
           read_serving(root, context, keeps_receivers, scenario) &&
           daemon_config_read(node_member(root, "daemon"), context->folder, &scenario->daemon);
}

/* Whether the output is a file that exists already. */
static bool find_file(const struct output_spec *spec, struct stat *status)
{
    char path[PATH_MAX];
    if (output_spec_is_standard_output(spec))
        return fstat(STDOUT_FILENO, status) == 0;
    return !spec->kind->is_network && path_join(spec->folder, spec->target, path) &&
           stat(path, status) == 0;
}

static bool spares_inputs(const struct output_spec *spec, const struct scenario *scenario,
                          struct error *error)
{
    struct stat status;
    if (!find_file(spec, &status))
        return true;
    bool is_input = inputs_include(&status);
    for (size_t i = 0; i < scenario->source_count && !is_input; i++) {
        const struct source *source = scenario->sources[i];
        is_input = source->kind->reads
                       ? source->kind->reads(source, &status)
                       : source->model.file && files_are_one(source->model.file, &status);
    }
    return !is_input ||
           fail_input(error, "the output %s is also an input; write to another file", spec->target);
}

bool scenario_read(json_t *json, const struct scenario_context *context, struct scenario *scenario,
                   struct error *error)
{
    *scenario =
        (struct scenario){.outputs = must_allocate(LIMIT_OUTPUTS, sizeof(struct output_spec *))};
    struct node root = node_root(json, NULL, error);
    bool valid = read_settings(&root, context, scenario) &&
                 read_outputs(node_member(&root, "outputs"), context, context->folder, scenario);
    if (valid && context->flag_outputs) {
        free_outputs(scenario);
        valid = read_outputs(node_root(context->flag_outputs, NULL, error),
                             &(struct scenario_context){0}, NULL, scenario);
    }
    valid = valid && (!context->open_devices || context->open_devices(scenario, error)) &&
            read_sources(&root, context, scenario);
    const json_t *served = context->is_request ? NULL : scenario->serving.interfaces;
    for (size_t i = 0; valid && i < json_array_size(served); i++)
        valid = add_server_output(context, json_array_get(served, i), scenario, error);
    for (size_t i = 0; valid && i < scenario->output_count; i++)
        valid = spares_inputs(scenario->outputs[i], scenario, error);
    if (valid)
        return true;
    scenario_free(scenario);
    return false;
}

static bool spares_itself(const char *path, const struct scenario *scenario, struct error *error)
{
    struct stat own;
    struct stat other;
    for (size_t i = 0; i < scenario->output_count && stat(path, &own) == 0 && S_ISREG(own.st_mode);
         i++) {
        const struct output_spec *spec = scenario->outputs[i];
        if (find_file(spec, &other) && files_are_one(&other, &own))
            return fail_input(error, "%s: the output %s is the scenario itself; name another file",
                              path, spec->target);
    }
    return true;
}

bool scenario_load(const char *path, const struct scenario_context *context,
                   struct scenario *scenario, struct error *error)
{
    struct document document;
    if (!document_load(&document, path, error))
        return false;
    char *copy = must_copy_text(path);
    struct scenario_context located = *context;
    /* A pipe, as from <(...), has no folder of its own. */
    located.folder =
        strchr(path, '/') && strncmp(path, "/dev/fd/", 8) != 0 && strcmp(path, "/dev/stdin") != 0
            ? dirname(copy)
            : NULL;
    bool valid = scenario_read(document.root, &located, scenario, error);
    if (!valid) {
        document_explain(&document, error);
    } else if (!spares_itself(path, scenario, error)) {
        scenario_free(scenario);
        valid = false;
    }
    free(copy);
    document_free(&document);
    return valid;
}

bool scenario_has_output(const struct scenario *scenario, const struct output_spec *spec)
{
    for (size_t i = 0; i < scenario->output_count; i++)
        if (scenario->outputs[i] == spec)
            return true;
    return false;
}

bool scenario_uses(const struct scenario *scenario, const struct output_spec *spec)
{
    for (size_t i = 0; i < scenario->source_count; i++)
        if (source_uses(scenario->sources[i], spec))
            return true;
    return spec->serves && scenario_has_output(scenario, spec);
}

bool scenario_uses_network(const struct scenario *scenario)
{
    for (size_t i = 0; i < scenario->source_count; i++)
        if (scenario->sources[i]->output_count > 0 &&
            scenario->sources[i]->outputs[0]->kind->is_network)
            return true;
    return false;
}

bool scenario_can_hold(const struct scenario *scenario, struct run_extent run, struct error *error)
{
    double free_memory = -1; /* not yet asked for */
    for (size_t i = 0; i < scenario->source_count; i++) {
        if (scenario->sources[i]->holding.seconds > 0 && free_memory < 0)
            free_memory = memory_available();
        if (!source_can_hold(scenario->sources[i], run, &free_memory, error))
            return false;
    }
    return true;
}

bool scenario_uses_standard_output(const struct scenario *scenario)
{
    for (size_t i = 0; i < scenario->output_count; i++)
        if (output_spec_is_standard_output(scenario->outputs[i]))
            return true;
    return false;
}

double scenario_memory(const struct scenario *scenario)
{
    double bytes = BASE_MEMORY;
    for (size_t i = 0; i < scenario->source_count; i++) {
        const struct source *source = scenario->sources[i];
        bytes += source_memory(source, source_first_load(source).copies) +
                 source->holding.bytes * source_held_at_once(source, WHOLE_RUN(scenario));
    }
    return bytes;
}

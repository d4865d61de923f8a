#include "cmd/common/scenario_flags.h"

#include <stdio.h>

#include "util/limits.h"
#include "util/text.h"

const struct flag output_flags[] = {
    {"write", 'w', "FILE", "write a pcap file; - is standard output"},
    {"csv", 0, "FILE", "write time,size,source,copy rows"},
    {"interface", 'i', "IFACE", "send frames on an interface"},
    {"to", 0, "HOST:PORT", "send through UDP sockets, with no privileges"},
    {"tcp", 0, "HOST:PORT", "send through TCP connections, with no privileges"},
    {"connections", 0, "N", "the most TCP connections for each thread (default 64)"},
    {"snaplen", 0, "N", "keep only the first N bytes of each record"},
    {"rotate", 0, "SIZE|TIME", "start the next numbered capture at this size or age"},
    {"keep", 0, "N", "delete all but the newest N of those"},
    {"backend", 0, "NAME", "auto (the default), xdp or packet"},
    {"qdisc", 0, NULL, "send through the interface's qdisc and its captures"},
    {"dst-mac", 0, "MAC", "the next hop's MAC address"},
    {"gateway", 0, "IP", "the next hop, to be found by ARP or NDP"},
    {"speed", 0, "RATE", "the link's speed, for rates in percent"},
    {0},
};

const struct flag scenario_flags[] = {
    {"duration", 0, "TIME", "stop after this long"},
    {"seed", 0, "N", "the random seed (default: drawn, and reported)"},
    {"scale", 0, "X", "a factor on every source"},
    {0},
};

/* Each flag and the key of an output that it stands for. */
static const char *const target_keys[][2] = {
    {"write", "pcap"}, {"csv", "csv"}, {"interface", "interface"}, {"to", "udp"}, {"tcp", "tcp"}};
static const char *const option_keys[][2] = {{"snaplen", "snaplen"}, {"backend", "backend"},
                                             {"qdisc", "qdisc"},     {"dst-mac", "dst_mac"},
                                             {"gateway", "gateway"}, {"speed", "speed"},
                                             {"epoch", "epoch"},     {"connections", "connections"},
                                             {"rotate", "rotate"},   {"keep", "keep"}};

void flags_explain(const struct command_line *line, struct error *error)
{
    /* The deepest key of the pointer that is also a flag. */
    char steps[sizeof error->pointer];
    memcpy(steps, error->pointer, sizeof steps);
    for (char *slash; (slash = strrchr(steps, '/')); *slash = '\0') {
        const char *name = slash + 1;
        for (char *underscore = slash; (underscore = strchr(underscore, '_'));)
            *underscore = '-';
        for (size_t i = 0; i < LENGTH(target_keys); i++)
            name = strcmp(name, target_keys[i][1]) == 0 ? target_keys[i][0] : name;
        if (flags_has(line, name)) {
            error_prefix(error, "--%s", name);
            return;
        }
    }
    const char *within_source = strchr(error->place, '.');
    if (within_source && !strstr(within_source, ".file")) /* those errors name the file */
        error_prefix(error, "%s", within_source + 1);
}

bool flags_name_outputs(const struct command_line *line)
{
    for (size_t i = 0; i < LENGTH(target_keys); i++)
        if (flags_has(line, target_keys[i][0]))
            return true;
    return false;
}

/* The n'th output of a kind takes the n'th use of each option, or else the last. */
static json_t *output_with_options(const struct command_line *line, const char *kind_name,
                                   json_t *target, size_t position)
{
    json_t *output = json_pack("{sO}", kind_name, target);
    for (size_t i = 0; i < LENGTH(option_keys); i++) {
        json_t *value = json_array_get(json_object_get(line->every, option_keys[i][0]), position);
        value = value ? value : json_object_get(line->flags, option_keys[i][0]);
        if (value && (words_find(output_kind_of(output)->keys, option_keys[i][1]) >= 0 ||
                      strcmp(option_keys[i][1], "speed") == 0))
            json_object_set(output, option_keys[i][1], value);
    }
    return output;
}

json_t *flags_outputs(const struct command_line *line)
{
    json_t *outputs = json_object();
    for (size_t i = 0; i < LENGTH(target_keys); i++) {
        size_t position;
        json_t *target;
        json_array_foreach (json_object_get(line->every, target_keys[i][0]), position, target) {
            char name[32];
            snprintf(name, sizeof name, "%s%.0zu", target_keys[i][1], position ? position + 1 : 0);
            json_object_set_new(outputs, name,
                                output_with_options(line, target_keys[i][1], target, position));
        }
    }
    return outputs;
}

/* Reads the flags' outputs by themselves, so that a bad flag is never blamed on the file. */
static bool check_outputs(const struct command_line *line, json_t *named, struct error *error)
{
    json_t *outputs = named ? json_copy(named) : json_object();
    json_t *stand_in = json_string("?");
    json_object_set_new(outputs, "any capture",
                        output_with_options(line, "pcap", stand_in, SIZE_MAX));
    json_object_set_new(outputs, "any link",
                        output_with_options(line, "interface", stand_in, SIZE_MAX));
    json_t *root = json_pack("{so}", "outputs", outputs);
    struct scenario scenario;
    bool valid = scenario_read(root, &(struct scenario_context){0}, &scenario, error);
    if (valid)
        scenario_free(&scenario);
    json_decref(root);
    json_decref(stand_in);
    return valid;
}

static bool read_overrides(const struct command_line *line, struct scenario_context *context,
                           nanos *duration, nanos *epoch, struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    context->overrides_seed = flags_has(line, "seed");
    context->flag_outputs = flags_name_outputs(line) ? flags_outputs(line) : NULL;
    context->receive = json_object_get(line->every, "receive");
    context->output_keys = json_object();
    for (size_t i = 0; i < LENGTH(option_keys); i++)
        if (flags_has(line, option_keys[i][0]))
            json_object_set(context->output_keys, option_keys[i][1],
                            json_object_get(line->flags, option_keys[i][0]));
    bool valid = node_whole(node_member(&flags, "seed"), 0, LIMIT_EXACT, &context->seed) &&
                 node_positive(node_member(&flags, "scale"), DIMENSION_NONE, &context->scale) &&
                 node_quantity(node_member(&flags, "scale"), DIMENSION_NONE, 0, LIMIT_FACTOR,
                               &context->scale) &&
                 node_span(node_member(&flags, "duration"), duration) &&
                 node_date(node_member(&flags, "epoch"), epoch) &&
                 check_outputs(line, context->flag_outputs, error);
    if (!valid)
        flags_explain(line, error);
    return valid;
}

static bool read_either(const struct command_line *line, const char *path, json_t *source,
                        const struct scenario_context *context, struct scenario *scenario,
                        struct error *error)
{
    if (path && source)
        return fail_input(error,
                          "flags such as --model and --rate describe a source in place of a file; "
                          "drop them, or drop %s (--scale changes a file's rates)",
                          path);
    if (path)
        return scenario_load(path, context, scenario, error);
    if (!source && context->needs_sources)
        return fail_input(error, "name a scenario file, or describe a source with flags such as "
                                 "--model poisson --rate 10kpps; see --help");
    json_t *root = source ? json_pack("{s[O]}", "sources", source) : json_object();
    bool valid = scenario_read(root, context, scenario, error);
    if (!valid)
        flags_explain(line, error);
    json_decref(root);
    return valid;
}

/* It takes over `source`, which may be NULL. */
static bool read_with_overrides(const struct command_line *line, const char *path, json_t *source,
                                struct scenario_context context, struct scenario *scenario,
                                struct error *error)
{
    nanos duration = -1;
    nanos epoch = -1;
    bool valid = read_overrides(line, &context, &duration, &epoch, error) &&
                 read_either(line, path, source, &context, scenario, error);
    if (valid && duration >= 0)
        scenario->duration = duration;
    if (valid && epoch >= 0)
        scenario->epoch = epoch;
    json_decref(source);
    json_decref(context.flag_outputs);
    json_decref(context.output_keys);
    return valid;
}

bool scenario_from_flags(const struct command_line *line, const char *path,
                         struct scenario_context needs, struct scenario *scenario,
                         struct error *error)
{
    json_t *source = NULL;
    if (source_from_flags(line, &source, error))
        return read_with_overrides(line, path, source, needs, scenario, error);
    json_decref(source);
    return false;
}

bool scenario_of_source(const struct command_line *line, json_t *source, struct scenario *scenario,
                        struct error *error)
{
    return read_with_overrides(
        line, NULL, json_incref(source),
        (struct scenario_context){.needs_sources = true, .needs_outputs = true}, scenario, error);
}

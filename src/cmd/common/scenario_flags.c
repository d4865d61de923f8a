#include "cmd/common/scenario_flags.h"

#include <stdio.h>

#include "report/secrets.h"
#include "scenario/paths.h"
#include "util/log.h"

struct flag output_flags[16], request_output_flags[16], scenario_flags[8];

/* It stands for no key, but multiplies each source's "scale". */
static const struct key scale_keys[] = {
    {"scale", KEY_NUMBER, POSITIVE, RANGE(0, LIMIT_FACTOR), FLAG("scale", "X"),
     .help = "a factor on every source"},
    {0},
};

static const struct key *find_output_flag(const char *flag)
{
    const struct key *key = keys_find_flag(output_keys, flag);
    for (size_t i = 0; !key && output_kinds[i]; i++)
        key = keys_find_flag(output_kinds[i]->keys, flag);
    return key;
}

static const struct key *find_scenario_flag(const char *flag)
{
    return keys_find_flag(keys_find(scale_keys, flag) ? scale_keys : scenario_keys, flag);
}

__attribute__((constructor)) static void list_flags(void)
{
    flags_from_keys(output_flags, LENGTH(output_flags),
                    "write csv interface to tcp connections snaplen rotate keep backend qdisc "
                    "dst-mac gateway speed",
                    find_output_flag);
    flags_from_keys(
        request_output_flags, LENGTH(request_output_flags),
        "http dns http-version streams requests-per-connection ca server-name insecure timeout "
        "backlog sockets",
        find_output_flag);
    flags_from_keys(scenario_flags, LENGTH(scenario_flags), "duration seed scale",
                    find_scenario_flag);
}

bool flags_explain(const struct command_line *line, struct error *error)
{
    /* These flags hold JSON, so the place within it is needed too. */
    const char *within_source = strchr(error->place, '.');
    if (within_source &&
        ((flags_has(line, "layers") && strstr(within_source, ".layers") == within_source) ||
         (flags_has(line, "frame") && strstr(within_source, ".frame") == within_source))) {
        error_prefix(error, "--%s", within_source + 1);
        return false;
    }
    /* The deepest key of the pointer that is also a flag. */
    char steps[sizeof error->pointer];
    memcpy(steps, error->pointer, sizeof steps);
    for (char *slash; (slash = strrchr(steps, '/')); *slash = '\0') {
        const char *name = slash + 1;
        for (char *underscore = slash; (underscore = strchr(underscore, '_'));)
            *underscore = '-';
        for (size_t i = 0; output_kinds[i]; i++)
            name = strcmp(name, output_kinds[i]->name) == 0 ? output_kinds[i]->keys->flag : name;
        if (flags_has(line, name)) {
            error_prefix(error, "--%s", name);
            return false;
        }
    }
    if (within_source && !strstr(within_source, ".file")) /* those errors name the file */
        error_prefix(error, "%s", within_source + 1);
    return false;
}

bool flags_name_outputs(const struct command_line *line)
{
    for (size_t i = 0; output_kinds[i]; i++)
        if (flags_has(line, output_kinds[i]->keys->flag))
            return true;
    return false;
}

/* The n'th output of a kind takes the n'th use of each option, or else the last. */
static void add_options(const struct command_line *line, const struct key *key, size_t position,
                        json_t *output)
{
    for (; key->name; key++) {
        if (!key->flag || !flags_has(line, key->flag))
            continue;
        json_t *value = json_array_get(json_object_get(line->every, key->flag), position);
        json_object_set(output, key->name, value ? value : json_object_get(line->flags, key->flag));
    }
}

static json_t *output_with_options(const struct command_line *line, const char *kind_name,
                                   json_t *target, size_t position)
{
    json_t *output = json_pack("{sO}", kind_name, target);
    add_options(line, output_kind_of(output)->keys + 1, position, output);
    add_options(line, output_keys, position, output);
    return output;
}

/* The uses of that flag that go to an output of the command line. */
static size_t count_taken(const struct command_line *line, const char *flag)
{
    size_t most = 0;
    for (size_t i = 0; output_kinds[i]; i++) {
        const struct key *keys = output_kinds[i]->keys;
        size_t count = json_array_size(json_object_get(line->every, keys->flag));
        if (count > most && (keys_find_flag(keys, flag) || keys_find_flag(output_keys, flag)))
            most = count;
    }
    return most;
}

static void warn_of_spare_uses(const struct command_line *line)
{
    static bool has_checked; /* a search reads its flags for each trial */
    if (has_checked)
        return;
    has_checked = true;
    const char *flag;
    json_t *uses;
    json_object_foreach (line->every, flag, uses) {
        size_t taken = count_taken(line, flag);
        const json_t *last = json_object_get(line->flags, flag);
        if (taken > 0 && taken < json_array_size(uses) &&
            !json_equal(json_array_get(uses, taken - 1), last))
            log_warning("--%s is given %zu times, but each output takes one in turn, so none takes "
                        "\"%.60s\"",
                        flag, json_array_size(uses), json_string_value(last));
    }
}

json_t *flags_outputs(const struct command_line *line)
{
    warn_of_spare_uses(line);
    json_t *outputs = json_object();
    for (size_t i = 0; output_kinds[i]; i++) {
        size_t position;
        json_t *target;
        json_array_foreach (json_object_get(line->every, output_kinds[i]->keys->flag), position,
                            target) {
            char name[32];
            snprintf(name, sizeof name, "%s%.0zu", output_kinds[i]->name,
                     position ? position + 1 : 0);
            json_object_set_new(outputs, name,
                                output_with_options(line, output_kinds[i]->name, target, position));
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
    context->serve = json_object_get(line->every, "serve");
    context->serve_addresses = json_object_get(line->every, "address");
    context->output_keys = json_object();
    for (size_t i = 0; output_kinds[i]; i++)
        add_options(line, output_kinds[i]->keys + 1, SIZE_MAX, context->output_keys);
    add_options(line, output_keys, SIZE_MAX, context->output_keys);
    paths_resolve_flags(context->output_keys);
    return (key_read(&flags, scenario_keys, "seed", &context->seed) &&
            key_read(&flags, scale_keys, "scale", &context->scale) &&
            key_read(&flags, scenario_keys, "duration", duration) &&
            key_read(&flags, scenario_keys, "epoch", epoch) &&
            check_outputs(line, context->flag_outputs, error)) ||
           flags_explain(line, error);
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
    bool valid = scenario_read(root, context, scenario, error) || flags_explain(line, error);
    json_decref(root);
    return valid;
}

/* The first that was read, since a search goes on to change it. */
static void note_scenario(const struct command_line *line, const struct scenario *scenario)
{
    if (!flags_has(line, "html") || json_object_get(line->context, "scenario"))
        return;
    json_t *outputs = json_object();
    json_t *sources = json_array();
    for (size_t i = 0; i < scenario->output_count; i++)
        if (!scenario->outputs[i]->is_implied)
            json_object_set(outputs, scenario->outputs[i]->name, scenario->outputs[i]->json);
    for (size_t i = 0; i < scenario->source_count; i++)
        json_array_append_new(sources, secrets_mask_source(scenario->sources[i]->json));
    json_object_set_new(
        line->context, "scenario",
        json_pack(
            "{so* so* so sO* sO* sO* so}", "seed",
            scenario->seed_is_drawn ? NULL : json_integer((json_int_t)scenario->seed), "duration",
            scenario->duration == NEVER ? NULL : json_real(nanos_to_seconds(scenario->duration)),
            "outputs", outputs, "receive", scenario->receive, "serve", scenario->serving.interfaces,
            "serve_address", scenario->serving.given_addresses, "sources", sources));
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
    if (valid)
        note_scenario(line, scenario);
    json_decref(source);
    json_decref(context.flag_outputs);
    json_decref(context.output_keys);
    return valid;
}

bool scenario_from_flags(const struct command_line *line, const char *path,
                         struct scenario_context needs, struct scenario *scenario,
                         struct error *error)
{
    json_t *source;
    return source_from_flags(line, &source, error) &&
           read_with_overrides(line, path, source, needs, scenario, error);
}

bool scenario_of_source(const struct command_line *line, json_t *source, struct scenario *scenario,
                        struct error *error)
{
    return read_with_overrides(line, NULL, source, NEEDS_TO_RUN, scenario, error);
}

#include "scenario/paths.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/files.h"
#include "util/text.h"

/* NOLINTNEXTLINE(misc-no-recursion): the JSON parser bounds the depth */
static bool visit_value(json_t *value, bool is_path, path_visitor *visit, void *context)
{
    if (is_path && json_is_string(value))
        return visit(value, context);
    for (size_t i = 0; i < json_array_size(value); i++)
        if (!visit_value(json_array_get(value, i), is_path, visit, context))
            return false;
    const char *key;
    json_t *member;
    json_object_foreach (value, key, member) {
        /* A request's headers may have any names. */
        if (strcmp(key, "headers") != 0 &&
            !visit_value(member, words_find("file lines capture body_file", key) >= 0, visit,
                         context))
            return false;
    }
    return true;
}

bool paths_visit_inputs(json_t *sources, path_visitor *visit, void *context)
{
    return visit_value(sources, false, visit, context);
}

bool paths_visit_certificates(json_t *outputs, path_visitor *visit, void *context)
{
    const char *name;
    json_t *output;
    json_object_foreach (outputs, name, output) {
        if (!visit_value(json_object_get(output, "ca"), true, visit, context))
            return false;
    }
    return true;
}

static bool make_absolute(const char *folder, const json_t *name, char path[PATH_MAX])
{
    char whole[PATH_MAX];
    return realpath(folder ? folder : ".", whole) &&
           path_join(strcmp(whole, "/") ? whole : "", json_string_value(name), path);
}

/* What names no file, such as "-", is left as it is. */
static bool resolve_input(json_t *name, void *folder)
{
    char path[PATH_MAX];
    if (make_absolute(folder, name, path) && access(path, F_OK) == 0)
        json_string_set(name, path);
    return true;
}

json_t *paths_resolve_source(const struct source *source)
{
    json_t *copy = json_deep_copy(source->json);
    paths_visit_inputs(copy, resolve_input, (void *)source->folder);
    return copy;
}

json_t *paths_resolve_output(const struct output_spec *spec)
{
    char path[PATH_MAX];
    json_t *copy = json_deep_copy(spec->json);
    json_t *target = json_object_get(copy, spec->kind->name);
    if (!spec->kind->is_network && !output_spec_is_standard_output(spec) &&
        make_absolute(spec->folder, target, path))
        json_string_set(target, path);
    visit_value(json_object_get(copy, "ca"), true, resolve_input, (void *)spec->folder);
    return copy;
}

void paths_resolve_flags(json_t *output_keys)
{
    char path[PATH_MAX];
    const json_t *ca = json_object_get(output_keys, "ca");
    if (ca && make_absolute(NULL, ca, path))
        json_object_set_new(output_keys, "ca", json_string_nocheck(path));
}

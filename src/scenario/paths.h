/* The files that a scenario names, for one that is to be read somewhere else. */
#pragma once

#include "traffic/engine/source.h"

/* It may set the text. False ends the visit. */
typedef bool path_visitor(json_t *path, void *context);

/* Visits the paths of all files that these sources, or this one, read. */
bool paths_visit_inputs(json_t *sources, path_visitor *visit, void *context);
bool paths_visit_certificates(json_t *outputs, path_visitor *visit, void *context);

/* Copies of their JSON, in which no path depends on a folder. */
json_t *paths_resolve_source(const struct source *source);
json_t *paths_resolve_output(const struct output_spec *spec);

/* For keys that flags give to a file's outputs: their paths start from the working directory. */
void paths_resolve_flags(json_t *output_keys);

/* Figures on their way into a report. What is not finite becomes null. */
#pragma once

#include "util/json_build.h"

struct named_figure {
    const char *key;
    double value;
};

static inline json_t *with_figures(json_t *object, const struct named_figure *figures)
{
    for (; figures->key; figures++)
        json_set_figure(object, figures->key, figures->value);
    return object;
}

/* The object with these members added, or a new one: FIGURES({"low", low}, {"high", high}). */
#define WITH_FIGURES(object, ...) with_figures(object, (struct named_figure[]){__VA_ARGS__, {0}})
#define FIGURES(...) WITH_FIGURES(json_object(), __VA_ARGS__)

/* Plots as inline SVG. Their colours and fonts come from the page's style sheet. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "report/figure.h"

enum plot_style {
    PLOT_LINE,   /* x must be in order */
    PLOT_DASHES, /* a line that lets an equal one show through */
    PLOT_DOTS,
    PLOT_CROSSES,
    PLOT_JOINED_DOTS,
    PLOT_SPECKS, /* small dots, for a scatter of thousands */
    PLOT_PATH,   /* a thin line through points in any order, as for a box or a tree */
    PLOT_BARS    /* each reaches from its x to the next point's; the last point is only an edge */
};

struct plot_scale {
    const char *label;
    enum figure figure;
    bool is_log;
    bool is_tight;       /* a linear one need not include 0 */
    double reach;        /* it includes this too, unless that is 0 */
    const json_t *names; /* or NULL: a list of texts, which mark 0, 1, 2 and so on */
};

/* Start from {.title = ..., .x = ..., .y = ...}. */
struct plot {
    const char *title;
    struct plot_scale x, y;
    bool has_limit; /* on y, which a line marks */
    double limit;
    const json_t *outages; /* or NULL: each `start` and `duration` on x is shaded */
    struct plot_series *series;
    size_t count, capacity;
};

/* A series named "" stays out of the legend. */
void plot_begin_series(struct plot *plot, const char *name, enum plot_style style);

/* Adds to the last series. A NAN, or what a logarithmic axis cannot show, breaks the line. */
void plot_add_point(struct plot *plot, double x, double y);

/* A whole series, from two members of each object in an array. */
void plot_add_rows(struct plot *plot, const char *name, enum plot_style style, const json_t *rows,
                   const char *x_path, const char *y_path);

/* Also frees it. A plot with no points writes nothing. */
void plot_write(struct plot *plot, FILE *out);

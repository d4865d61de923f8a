/* The plots on the page of `cluster`. */
#include <math.h>
#include <string.h>

#include "report/plot.h"
#include "report/report.h"
#include "study/reports.h"
#include "util/json_build.h"

#define COLOURED_CLASSES 7 /* the rest share the last colour */
#define MOST_SPECKS 500    /* of each colour */
#define MOST_DOTS 300      /* rows, beyond which dots would hide each other */
#define MOST_NAMED_COMPONENTS 12
#define MOST_LEAVES 16

/* The classes from `first` to before `end`, thinned evenly. Returns whether they were thinned. */
static bool add_scores(struct plot *plot, const json_t *report, size_t first, size_t end)
{
    const json_t *labels = json_object_get(report, "labels");
    const json_t *scores = figure_find(report, "pca.scores");
    size_t count = 0, seen = 0;
    for (size_t label = first; label < end; label++)
        count += report_count(json_array_get(json_object_get(report, "classes"), label), "size");
    const char *name =
        end - first == 1 ? LABEL("class %zu", first) : LABEL("classes %zu to %zu", first, end - 1);
    plot_begin_series(plot, name, json_array_size(labels) > MOST_DOTS ? PLOT_SPECKS : PLOT_DOTS);
    for (size_t row = 0; row < json_array_size(labels); row++) {
        const json_t *score = json_array_get(scores, row);
        size_t label = (size_t)json_number_at(labels, row);
        if (json_is_null(score) || label < first || label >= end ||
            seen++ * MOST_SPECKS % count >= MOST_SPECKS)
            continue;
        plot_add_point(plot, json_number_at(score, 0),
                       json_array_size(score) > 1 ? json_number_at(score, 1) : (double)row + 1);
    }
    return count > MOST_SPECKS;
}

/* Returns whether it shows only some of the rows. */
static bool write_scatter(const json_t *report, FILE *out)
{
    const json_t *shares = figure_find(report, "pca.explained");
    size_t classes = report_count(report, "k");
    if (json_array_size(shares) == 0)
        return false;
    const char *x_label = LABEL("PC1 score (%.1f%% of variance)", 100 * json_number_at(shares, 0));
    const char *y_label = json_array_size(shares) > 1 ? LABEL("PC2 score (%.1f%% of variance)",
                                                              100 * json_number_at(shares, 1))
                                                      : "Row number";
    struct plot plot = {.title = "Classes on the principal components",
                        .x = {.label = x_label, .figure = FIGURE_NUMBER},
                        .y = {.label = y_label, .figure = FIGURE_NUMBER}};
    bool is_thinned = false;
    for (size_t label = 0; label < classes && label <= COLOURED_CLASSES; label++)
        is_thinned |=
            add_scores(&plot, report, label, label < COLOURED_CLASSES ? label + 1 : classes);
    plot_write(&plot, out);
    return is_thinned;
}

static json_t *numbers_to(size_t count)
{
    json_t *names = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(names, json_sprintf("%zu", i + 1));
    return names;
}

static void write_scree(const json_t *eigenvalues, FILE *out)
{
    size_t count = json_array_size(eigenvalues);
    json_t *names = numbers_to(count);
    struct plot plot = {.title = "Scree",
                        .x = {.label = "Principal component",
                              .figure = FIGURE_NUMBER,
                              .names = count <= MOST_NAMED_COMPONENTS ? names : NULL},
                        .y = {.label = "Eigenvalue (1 per column)", .figure = FIGURE_NUMBER}};
    plot_begin_series(&plot, "eigenvalue", PLOT_JOINED_DOTS);
    for (size_t i = 0; i < count; i++)
        plot_add_point(&plot, (double)(plot.x.names ? i : i + 1), json_number_at(eigenvalues, i));
    plot_write(&plot, out);
    json_decref(names);
}

static void write_choice(const json_t *suggestion, FILE *out)
{
    static const char *const measures[][2] = {{"silhouette", "silhouette"},
                                              {"variance explained", "explained"}};
    const json_t *tried = json_object_get(suggestion, "tried");
    size_t count = json_array_size(tried), best = report_count(suggestion, "k") - 1;
    if (count < 2)
        return;
    json_t *names = numbers_to(count);
    struct plot plot = {.title = "Choice of the number of classes",
                        .x = {.label = "Classes", .names = names},
                        .y = {.label = "Score (1 is best)", .figure = FIGURE_NUMBER}};
    for (size_t measure = 0; measure < 2; measure++) {
        plot_begin_series(&plot, measures[measure][0], PLOT_JOINED_DOTS);
        for (size_t i = 0; i < count; i++)
            plot_add_point(&plot, (double)i,
                           figure_number(json_array_get(tried, i), measures[measure][1]));
    }
    plot_begin_series(&plot, "suggested", PLOT_PATH);
    plot_add_point(&plot, (double)best, 0);
    plot_add_point(&plot, (double)best, 1);
    plot_write(&plot, out);
    json_decref(names);
}

/* The top of a hierarchy, lying on its side so that names fit. */
struct dendrogram {
    struct plot plot;
    const json_t *report, *merges;
    size_t rows, first_merge; /* earlier merges are drawn as leaves */
    bool has_flows;
    json_t *names;
};

struct joint {
    double distance, place;
};

static json_t *leaf_name(const struct dendrogram *dendrogram, size_t node)
{
    if (node >= dendrogram->rows) {
        const json_t *merge = json_array_get(dendrogram->merges, node - dendrogram->rows);
        return json_sprintf("%s %s", phrase_count(report_count(merge, "size")).text,
                            dendrogram->has_flows ? "flows" : "rows");
    }
    /* The little of a flow's name that would fit tells nothing. */
    if (dendrogram->has_flows)
        return json_sprintf("flow %zu", node);
    return json_incref(json_array_get(json_object_get(dendrogram->report, "names"), node));
}

static struct joint draw(struct dendrogram *dendrogram, size_t node)
{
    if (node < dendrogram->rows + dendrogram->first_merge) {
        json_array_append_new(dendrogram->names, leaf_name(dendrogram, node));
        return (struct joint){0, (double)json_array_size(dendrogram->names) - 1};
    }
    const json_t *merge = json_array_get(dendrogram->merges, node - dendrogram->rows);
    struct joint lower = draw(dendrogram, report_count(merge, "right"));
    struct joint upper = draw(dendrogram, report_count(merge, "left"));
    double distance = report_number(merge, "distance");
    plot_add_point(&dendrogram->plot, lower.distance, lower.place);
    plot_add_point(&dendrogram->plot, distance, lower.place);
    plot_add_point(&dendrogram->plot, distance, upper.place);
    plot_add_point(&dendrogram->plot, upper.distance, upper.place);
    plot_add_point(&dendrogram->plot, NAN, NAN);
    return (struct joint){distance, (lower.place + upper.place) / 2};
}

/* A distance that gives the report's classes, or NAN where none does. */
static double cut_distance(const json_t *report, const json_t *merges)
{
    size_t count = json_array_size(merges), made = count + 1 - report_count(report, "k");
    if (made == count)
        return NAN;
    if (json_object_get(report, "cut"))
        return report_number(report, "cut");
    double below = 0, above = report_number(json_array_get(merges, made), "distance");
    for (size_t i = 0; i < made; i++)
        below = fmax(below, report_number(json_array_get(merges, i), "distance"));
    return below <= above ? (below + above) / 2 : NAN;
}

static void write_dendrogram(const json_t *report, FILE *out)
{
    const json_t *merges = json_object_get(report, "merges");
    size_t count = json_array_size(merges);
    if (count == 0)
        return;
    struct dendrogram dendrogram = {.report = report,
                                    .merges = merges,
                                    .rows = report_count(report, "rows"),
                                    .first_merge =
                                        count < MOST_LEAVES ? 0 : count + 1 - MOST_LEAVES,
                                    .has_flows = strcmp(report_text(report, "kind"), "flows") == 0,
                                    .names = json_array()};
    dendrogram.plot = (struct plot){
        .title = dendrogram.first_merge ? "Top of the dendrogram" : "Dendrogram",
        .x = {.label = LABEL("Distance (%s, scaling %s)", report_text(report, "distance"),
                             report_text(report, "scaling")),
              .figure = FIGURE_NUMBER},
        .y = {.label = dendrogram.has_flows ? "Flows" : "Rows", .names = dendrogram.names}};
    plot_begin_series(&dendrogram.plot, "merges", PLOT_PATH);
    draw(&dendrogram, dendrogram.rows + count - 1);
    double cut = cut_distance(report, merges);
    plot_begin_series(&dendrogram.plot, "cut", PLOT_PATH);
    plot_add_point(&dendrogram.plot, cut, -0.5);
    plot_add_point(&dendrogram.plot, cut, (double)json_array_size(dendrogram.names) - 0.5);
    plot_write(&dendrogram.plot, out);
    json_decref(dendrogram.names);
}

void plot_clusters(const json_t *report, FILE *out)
{
    bool is_thinned = write_scatter(report, out);
    write_dendrogram(report, out);
    write_choice(json_object_get(report, "suggestion"), out);
    write_scree(figure_find(report, "pca.eigenvalues"), out);
    if (is_thinned)
        page_note("The scatter shows an even sample of each large class.", out);
}

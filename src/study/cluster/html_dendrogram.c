/* The top of a hierarchy, lying on its side so that names fit. */
#include <math.h>

#include "report/plot.h"
#include "report/report.h"
#include "study/cluster/clusters.h"

#define MOST_LEAVES 16

struct drawing {
    struct plot plot;
    const json_t *report, *merges;
    size_t rows, first_merge; /* earlier merges are drawn as leaves */
    json_t *names;
};

struct joint {
    double distance, place;
};

static json_t *leaf_name(const struct drawing *drawing, size_t node)
{
    bool has_flows = clusters_are_of_flows(drawing->report);
    if (node >= drawing->rows) {
        const json_t *merge = json_array_get(drawing->merges, node - drawing->rows);
        return json_sprintf("%s %s", phrase_count(report_count(merge, "size")).text,
                            has_flows ? "flows" : "rows");
    }
    /* The little of a flow's name that would fit tells nothing. */
    if (has_flows)
        return json_sprintf("flow %zu", node);
    return json_incref(json_array_get(json_object_get(drawing->report, "names"), node));
}

static struct joint draw(struct drawing *drawing, size_t node)
{
    if (node < drawing->rows + drawing->first_merge) {
        json_array_append_new(drawing->names, leaf_name(drawing, node));
        return (struct joint){0, (double)json_array_size(drawing->names) - 1};
    }
    const json_t *merge = json_array_get(drawing->merges, node - drawing->rows);
    struct joint lower = draw(drawing, report_count(merge, "right"));
    struct joint upper = draw(drawing, report_count(merge, "left"));
    double distance = report_number(merge, "distance");
    plot_add_point(&drawing->plot, lower.distance, lower.place);
    plot_add_point(&drawing->plot, distance, lower.place);
    plot_add_point(&drawing->plot, distance, upper.place);
    plot_add_point(&drawing->plot, upper.distance, upper.place);
    plot_add_point(&drawing->plot, NAN, NAN);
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

void html_write_dendrogram(const json_t *report, FILE *out)
{
    const json_t *merges = json_object_get(report, "merges");
    size_t count = json_array_size(merges);
    char label[80];
    if (count == 0)
        return;
    snprintf(label, sizeof label, "Distance (%s, scaling %s)", report_text(report, "distance"),
             report_text(report, "scaling"));
    struct drawing drawing = {.report = report,
                              .merges = merges,
                              .rows = report_count(report, "rows"),
                              .first_merge = count < MOST_LEAVES ? 0 : count + 1 - MOST_LEAVES,
                              .names = json_array()};
    drawing.plot = (struct plot){
        .title = drawing.first_merge ? "Top of the dendrogram" : "Dendrogram",
        .x = {.label = label, .figure = FIGURE_NUMBER},
        .y = {.label = clusters_are_of_flows(report) ? "Flows" : "Rows", .names = drawing.names}};
    plot_begin_series(&drawing.plot, "merges", PLOT_PATH);
    draw(&drawing, drawing.rows + count - 1);
    double cut = cut_distance(report, merges);
    plot_begin_series(&drawing.plot, "cut", PLOT_PATH);
    plot_add_point(&drawing.plot, cut, -0.5);
    plot_add_point(&drawing.plot, cut, (double)json_array_size(drawing.names) - 0.5);
    plot_write(&drawing.plot, out);
    json_decref(drawing.names);
}

/* How a packet's size goes with the gaps on either side of it. */
#include <math.h>

#include "study/describe/parts.h"

#define CELLS 8

struct edges {
    double at[CELLS + 1];
    size_t cells;
};

/* Ties would make cells that nothing can fall in. */
static void add_edge(struct edges *edges, double edge)
{
    if (edge > edges->at[edges->cells])
        edges->at[++edges->cells] = edge;
}

static size_t cell_of(const struct edges *edges, double value)
{
    size_t cell = 0;
    for (size_t i = 1; i < edges->cells; i++)
        cell += value >= edges->at[i];
    return cell;
}

/* The gaps' cells hold equal shares, because equal widths would leave nearly all in the first. */
static json_t *describe_joint(struct sample gaps, struct sample sorted_gaps, struct sample sizes)
{
    struct moments of_sizes = sample_moments(sizes);
    struct edges across = {.at = {sorted_gaps.at[0]}}, down = {.at = {of_sizes.least}};
    for (int i = 1; i <= CELLS; i++) {
        add_edge(&across, sorted_quantile(sorted_gaps, (double)i / CELLS));
        add_edge(&down, round(of_sizes.least + (of_sizes.most - of_sizes.least) * i / CELLS));
    }
    json_int_t counts[CELLS][CELLS] = {{0}};
    for (size_t i = 0; i < gaps.count; i++)
        counts[cell_of(&down, sizes.at[i])][cell_of(&across, gaps.at[i])]++;
    json_t *rows = json_array();
    for (size_t row = 0; row < down.cells; row++) {
        json_t *cells = json_array();
        for (size_t column = 0; column < across.cells; column++)
            json_array_append_new(cells, json_integer(counts[row][column]));
        json_array_append_new(rows, cells);
    }
    return json_pack("{so so so}", "gap_edges", json_figures(across.at, across.cells + 1),
                     "size_edges", json_figures(down.at, down.cells + 1), "counts", rows);
}

static json_t *correlate(struct sample gaps, struct sample gap_ranks, struct sample sizes,
                         double *by_rank)
{
    struct sample size_ranks = sample_ranks(sizes);
    *by_rank = sample_correlation(size_ranks, gap_ranks);
    sample_free(&size_ranks);
    return FIGURES({"linear", sample_correlation(sizes, gaps)}, {"rank", *by_rank});
}

json_t *analysis_dependence(struct analysis *analysis)
{
    struct sample gaps = analysis->main.sample, sizes = analysis->sizes.sample;
    struct sample ending = sample_last(sizes, gaps.count);
    if (gaps.count < 3 || isnan(sample_correlation(ending, gaps)))
        return json_null();
    struct sample ranks = sample_ranks(gaps);
    json_t *report = correlate(gaps, ranks, ending, &analysis->rank_before);

    /* In a trace of gaps, no packet comes before the first. */
    sizes.count--;
    json_object_set_new(report, "next_gap",
                        correlate(sample_last(gaps, sizes.count), sample_last(ranks, sizes.count),
                                  sizes, &analysis->rank_after));
    json_object_set_new(report, "joint", describe_joint(gaps, analysis->main.sorted, ending));
    sample_free(&ranks);
    return report;
}

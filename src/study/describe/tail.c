/* The `tail` member of an analysis. */
#include <math.h>

#include "study/describe/parts.h"
#include "study/stats/tail_index.h"

#define CURVE_POINTS 100
#define LEAST_AVERAGED 5 /* the mean of fewer values is only noise */
#define MOST_LEFT_OUT 100

static const char *const shape_names[] = {[TAIL_TOO_FEW] = "too_few",
                                          [TAIL_TIED] = "tied",
                                          [TAIL_BOUNDED] = "bounded",
                                          [TAIL_LIGHT] = "light",
                                          [TAIL_HEAVY] = "heavy"};

/* The ranks of a curve's points, from the largest value down, are even on a logarithmic axis. */
static size_t next_rank(size_t rank, size_t count)
{
    size_t next = (size_t)((double)rank * pow((double)count, 1.0 / CURVE_POINTS)) + 1;
    return next > count && rank < count ? count : next;
}

static json_t *llcd_points(struct sample sorted)
{
    json_t *points = json_array();
    for (size_t rank = 1; rank <= sorted.count; rank = next_rank(rank, sorted.count)) {
        double value = sorted.at[sorted.count - rank];
        if (value <= 0)
            break;
        rank = sorted.count - sorted_count_below(sorted, value);
        json_array_append_new(
            points, FIGURES({"x", value}, {"share", (double)rank / (double)sorted.count}));
    }
    return points;
}

static json_t *hill_points(struct sample sorted)
{
    json_t *points = json_array();
    size_t most = sorted.count / 4, wanted = LEAST_AVERAGED;
    double logs = 0;
    for (size_t k = 1; k <= most && sorted.at[sorted.count - k - 1] > 0; k++) {
        double value = sorted.at[sorted.count - k], next = sorted.at[sorted.count - k - 1];
        logs += log(value);
        if (k >= wanted && next < value) {
            json_array_append_new(
                points, FIGURES({"k", (double)k}, {"index", 1 / (logs / (double)k - log(next))}));
            wanted = next_rank(k, most);
        }
    }
    return points;
}

static json_t *residual_life_points(struct sample sorted)
{
    json_t *points = json_array();
    size_t wanted = LEAST_AVERAGED;
    double sum = 0;
    for (size_t k = 1; k < sorted.count; k++) {
        double value = sorted.at[sorted.count - k], next = sorted.at[sorted.count - k - 1];
        sum += value;
        if (k >= wanted && next < value) {
            json_array_append_new(points,
                                  FIGURES({"x", next}, {"mean_excess", sum / (double)k - next}));
            wanted = next_rank(k, sorted.count - 1);
        }
    }
    return points;
}

static json_t *without_largest(struct sample sorted)
{
    json_t *rows = json_array();
    double whole_mean = NAN, whole_cv = NAN;
    for (size_t left_out = 0; left_out <= MOST_LEFT_OUT && left_out <= sorted.count / 4;
         left_out = left_out ? 10 * left_out : 1) {
        struct moments rest = sample_moments((struct sample){sorted.at, sorted.count - left_out});
        double cv = sqrt(rest.scv);
        if (left_out == 0) {
            whole_mean = rest.mean;
            whole_cv = cv;
        }
        json_t *row = json_pack("{s:I}", "left_out", (json_int_t)left_out);
        json_array_append_new(
            rows, WITH_FIGURES(row, {"mean", rest.mean}, {"cv", cv},
                               {"mean_change", (rest.mean - whole_mean) / fabs(whole_mean)},
                               {"cv_change", cv / whole_cv - 1}));
    }
    return rows;
}

static json_t *estimate_details(struct tail_estimate estimate, json_t *points)
{
    return json_pack("{s:o,s:o,s:o}", "low", json_figure(estimate.low), "high",
                     json_figure(estimate.high), "points", points);
}

static json_t *details(struct sample sorted, const struct tail_index *index)
{
    json_t *llcd = estimate_details(index->llcd, llcd_points(sorted));
    json_set_figure(llcd, "share_at_threshold", index->llcd_at_threshold);
    return json_pack("{s:o,s:o}", "llcd", llcd, "hill",
                     estimate_details(index->hill, hill_points(sorted)));
}

static void explain(struct sample sorted, enum tail_shape shape, const char *what, json_t *notes)
{
    size_t not_positive = sorted_count_below(sorted, nextafter(0, 1));
    if (shape == TAIL_TOO_FEW)
        json_add_sentence(notes, "A tail index needs %d positive %s, and there are only %zu.",
                          TAIL_LEAST_VALUES, what, sorted.count - not_positive);
    else if (shape == TAIL_TIED)
        json_add_sentence(notes, "The largest %s are nearly all ties, so they have no tail index.",
                          what);
    else if (shape == TAIL_BOUNDED)
        json_add_sentence(notes, "The %s stop at a bound, about %.6g, so they have no tail index.",
                          what, sorted.at[sorted.count - 1]);
    else if (not_positive > 0)
        json_add_sentence(notes,
                          "The logarithmic plots of the tail cannot show the %s of 0 or less: %zu "
                          "of %zu.",
                          what, not_positive, sorted.count);
    if (sorted.count > 0 && sorted.at[0] < 0)
        json_add_sentence(notes, "Some %s are negative, so mass disparity has no meaning.", what);
}

json_t *analysis_tail(struct variable *variable, json_t *notes)
{
    struct sample sorted = variable->sorted;
    struct tail_index index = tail_index_of(sorted);
    variable->has_heavy_tail = index.shape == TAIL_HEAVY;
    explain(sorted, index.shape, variable->name, notes);
    json_t *tail = FIGURES({"llcd", index.llcd.index}, {"hill", index.hill.index},
                           {"far_hill", index.far_index});
    json_object_update_new(tail, json_pack("{sb sb ss sI so}", "is_heavy", variable->has_heavy_tail,
                                           "is_straight", index.is_straight, "shape",
                                           shape_names[index.shape], "used", (json_int_t)index.used,
                                           "threshold", json_figure(index.threshold)));
    json_object_set_new(tail, "details", details(sorted, &index));
    json_object_set_new(tail, "mean_residual_life", residual_life_points(sorted));
    json_object_set_new(tail, "mass_disparity", analysis_mass_disparity(sorted));
    json_object_set_new(tail, "without_largest", without_largest(sorted));
    return tail;
}

#include "study/describe/tail.h"

#include <math.h>

#include "study/describe/mass_disparity.h"
#include "study/stats/tail_index.h"
#include "util/json_build.h"

#define CURVE_POINTS 100
#define LEAST_AVERAGED 5 /* the mean of fewer values is only noise */
#define MOST_LEFT_OUT 100

static const char *const shape_names[] = {[TAIL_TOO_FEW] = "too_few",
                                          [TAIL_TIED] = "tied",
                                          [TAIL_BOUNDED] = "bounded",
                                          [TAIL_LIGHT] = "light",
                                          [TAIL_HEAVY] = "heavy"};

static void add_pair(json_t *points, const char *x_key, double x, const char *y_key, double y)
{
    json_array_append_new(points,
                          json_pack("{s:o,s:o}", x_key, json_figure(x), y_key, json_figure(y)));
}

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
        add_pair(points, "x", value, "share", (double)rank / (double)sorted.count);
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
            add_pair(points, "k", (double)k, "index", 1 / (logs / (double)k - log(next)));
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
            add_pair(points, "x", next, "mean_excess", sum / (double)k - next);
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
        json_set_figure(row, "mean", rest.mean);
        json_set_figure(row, "cv", cv);
        json_set_figure(row, "mean_change", (rest.mean - whole_mean) / fabs(whole_mean));
        json_set_figure(row, "cv_change", cv / whole_cv - 1);
        json_array_append_new(rows, row);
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

json_t *analysis_tail(struct sample sorted, const char *what, json_t *notes)
{
    struct tail_index index = tail_index_of(sorted);
    explain(sorted, index.shape, what, notes);
    json_t *tail = json_object();
    json_set_figure(tail, "llcd", index.llcd.index);
    json_set_figure(tail, "hill", index.hill.index);
    json_set_figure(tail, "far_hill", index.far_index);
    json_object_set_new(tail, "is_heavy", json_boolean(index.shape == TAIL_HEAVY));
    json_object_set_new(tail, "is_straight", json_boolean(index.is_straight));
    json_object_set_new(tail, "shape", json_string(shape_names[index.shape]));
    json_object_set_new(tail, "used", json_integer((json_int_t)index.used));
    json_set_figure(tail, "threshold", index.threshold);
    json_object_set_new(tail, "details", details(sorted, &index));
    json_object_set_new(tail, "mean_residual_life", residual_life_points(sorted));
    json_object_set_new(tail, "mass_disparity", analysis_mass_disparity(sorted));
    json_object_set_new(tail, "without_largest", without_largest(sorted));
    return tail;
}

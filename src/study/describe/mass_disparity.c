/* How far the total of a sample lies in a few large values. */
#include "study/describe/parts.h"

#define CURVE_STEP 0.01
#define CURVE_DIGITS 6

/* The share of the total in the smallest 0, 1, 2 and so on of the values. */
static struct sample mass_shares(struct sample sorted)
{
    struct sample shares = sample_make(sorted.count + 1);
    double largest = sorted.at[sorted.count - 1];
    for (size_t i = 0; i < sorted.count; i++)
        shares.at[i + 1] = shares.at[i] + sorted.at[i] / largest;
    double total = shares.at[sorted.count];
    for (size_t i = 0; i < shares.count; i++)
        shares.at[i] /= total;
    return shares;
}

/* The share of the values at which their mass, plus `slope` times that share, reaches `level`. */
static double crossing(struct sample shares, double slope, double level)
{
    double count = (double)(shares.count - 1), step = slope / count;
    size_t i = 0;
    while (shares.at[i + 1] + step * (double)(i + 1) < level)
        i++;
    double lacking = level - shares.at[i] - step * (double)i;
    return ((double)i + lacking / (shares.at[i + 1] - shares.at[i] + step)) / count;
}

static void add_point(json_t *points, double value, double count, double mass)
{
    json_array_append_new(points, json_pack("{s:o,s:o,s:o}", "x", json_figure(value), "count",
                                            json_rounded(count, CURVE_DIGITS), "mass",
                                            json_rounded(mass, CURVE_DIGITS)));
}

/* A point whenever either curve has risen by a step, and one at the foot of a jump. */
static json_t *curves(struct sample sorted, struct sample shares)
{
    json_t *points = json_array();
    double per_value = 1 / (double)sorted.count, drawn = -1;
    for (size_t first = 0, end; first < sorted.count; first = end) {
        end = sorted_run_end(sorted, first);
        double foot = (double)first * per_value + shares.at[first];
        double top = (double)end * per_value + shares.at[end];
        if (top - foot > 2 * CURVE_STEP)
            add_point(points, sorted.at[first], (double)first * per_value, shares.at[first]);
        if (top - drawn > 2 * CURVE_STEP || end == sorted.count) {
            add_point(points, sorted.at[first], (double)end * per_value, shares.at[end]);
            drawn = top;
        }
    }
    return points;
}

json_t *analysis_mass_disparity(struct sample sorted)
{
    if (sorted.count == 0 || sorted.at[0] < 0 || sorted.at[sorted.count - 1] == 0)
        return json_null();
    struct sample shares = mass_shares(sorted);
    double mass_median = sorted.at[sorted_count_below(shares, 0.5) - 1];
    json_t *disparity =
        FIGURES({"joint_ratio", 1 - crossing(shares, 1, 1)},
                {"n_half", 1 - crossing(shares, 0, 0.5)}, {"m_half", sorted_quantile(shares, 0.5)},
                {"median_distance", mass_median / sorted_quantile(sorted, 0.5)});
    json_object_set_new(disparity, "points", curves(sorted, shares));
    sample_free(&shares);
    return disparity;
}

/* The right tail of the gaps, sizes or values in an analysis. */
#include <math.h>
#include <string.h>

#include "report/plot.h"
#include "report/prose.h"
#include "report/report.h"
#include "report/table.h"
#include "study/reports.h"
#include "util/json_build.h"

static struct phrase worded(const json_t *object, const char *path, enum figure figure)
{
    double value = figure_number(object, path);
    return isnan(value) ? (struct phrase){"-"} : figure_phrase(value, figure);
}

static const char *shape_words(const json_t *tail)
{
    const char *shape = report_text(tail, "shape");
    bool is_straight = json_is_true(figure_find(tail, "is_straight"));
    if (strcmp(shape, "heavy") == 0)
        return is_straight ? "heavy, like a power law with no finite variance"
                           : "heavy, but it bends, unlike a power law";
    if (strcmp(shape, "light") == 0)
        return is_straight ? "not shown to be heavy, which takes an index below 2"
                           : "not heavy, and it bends, unlike a power law";
    if (strcmp(shape, "bounded") == 0)
        return "bounded, so it has no index";
    return strcmp(shape, "tied") == 0 ? "made of ties, so it has no index"
                                      : "too short to have an index";
}

static void describe_disparity(const json_t *disparity, const char *what, json_t *words)
{
    double joint = 100 * figure_number(disparity, "joint_ratio");
    json_add_sentence(words,
                      "The joint ratio is %.0f/%.0f. The largest %.3g%% of the %s make half of the "
                      "total, and the smaller half make %.3g%%.",
                      joint, 100 - joint, 100 * figure_number(disparity, "n_half"), what,
                      100 * figure_number(disparity, "m_half"));
    if (figure_find(disparity, "median_distance"))
        json_add_sentence(words, "The median by mass is %s times the median by count.",
                          worded(disparity, "median_distance", FIGURE_NUMBER).text);
}

static json_t *describe(const json_t *tail, const char *what, enum figure figure)
{
    json_t *words = json_array();
    json_add_sentence(words, "The tail of the %s is %s.", what, shape_words(tail));
    if (figure_find(tail, "hill"))
        json_add_sentence(
            words,
            "Over the %s %s above %s, its index is %.2f by Hill (95%%: %.2f to %.2f) "
            "and %.2f by LLCD (%.2f to %.2f).",
            worded(tail, "used", FIGURE_COUNT).text, what, worded(tail, "threshold", figure).text,
            figure_number(tail, "hill"), figure_number(tail, "details.hill.low"),
            figure_number(tail, "details.hill.high"), figure_number(tail, "llcd"),
            figure_number(tail, "details.llcd.low"), figure_number(tail, "details.llcd.high"));
    if (figure_find(tail, "far_hill") && !json_is_true(figure_find(tail, "is_straight")))
        json_add_sentence(words, "Over the largest tenth of those, it is %.2f by Hill.",
                          figure_number(tail, "far_hill"));
    if (figure_find(tail, "mass_disparity"))
        describe_disparity(figure_find(tail, "mass_disparity"), what, words);
    return words;
}

static struct phrase change_phrase(const json_t *row, const char *key)
{
    struct phrase phrase = {"-"};
    if (figure_find(row, key))
        snprintf(phrase.text, sizeof phrase.text, "%+.2f%%", 100 * figure_number(row, key));
    return phrase;
}

static void print_without_largest(const json_t *rows, enum figure figure, FILE *out)
{
    if (json_array_size(rows) < 2)
        return;
    struct table table = {.alignment = "lrrrr"};
    table_add_row(&table,
                  (const char *[]){"Without the largest", "Mean", "Change", "CV", "Change"});
    for (size_t i = 1; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        table_add(&table, worded(row, "left_out", FIGURE_COUNT).text);
        table_add(&table, worded(row, "mean", figure).text);
        table_add(&table, change_phrase(row, "mean_change").text);
        table_add(&table, worded(row, "cv", FIGURE_NUMBER).text);
        table_add(&table, change_phrase(row, "cv_change").text);
    }
    table_print(&table, out);
}

/* The report lists these from the largest value down, and a line runs from left to right. */
static void add_reversed(struct plot *plot, const json_t *points, const char *key)
{
    for (size_t i = json_array_size(points); i-- > 0;)
        plot_add_point(plot, figure_number(json_array_get(points, i), "x"),
                       figure_number(json_array_get(points, i), key));
}

static void write_llcd(const json_t *tail, const char *what, enum figure figure, FILE *out)
{
    const json_t *points = figure_find(tail, "details.llcd.points");
    struct plot plot = {.title = LABEL("Log-log complementary distribution of the %s", what),
                        .x = {LABEL("Level of the %s", what), figure, .is_log = true},
                        .y = {"Share at or above the level", FIGURE_FRACTION, .is_log = true}};
    plot_begin_series(&plot, "Measured", PLOT_DOTS);
    add_reversed(&plot, points, "share");

    /* The line stays within the points, however steep it is. */
    double index = figure_number(tail, "llcd"), from = figure_number(tail, "threshold");
    double share = figure_number(tail, "details.llcd.share_at_threshold");
    const json_t *last = json_array_get(points, 0);
    double to =
        fmin(figure_number(last, "x"), from * pow(share / figure_number(last, "share"), 1 / index));
    plot_begin_series(&plot, LABEL("Fit, index %.2f", index), PLOT_LINE);
    plot_add_point(&plot, from, share);
    plot_add_point(&plot, to, share * pow(to / from, -index));
    plot_write(&plot, out);
}

static void write_hill(const json_t *tail, const char *what, FILE *out)
{
    const json_t *points = figure_find(tail, "details.hill.points");
    struct plot plot = {
        .title = LABEL("Hill plot of the %s", what),
        .x = {LABEL("Number of the largest %s", what), FIGURE_COUNT, .is_log = true},
        .y = {"Tail index", FIGURE_NUMBER}};
    plot_add_rows(&plot, "Hill's estimate", PLOT_LINE, points, "k", "index");
    plot_begin_series(&plot, "Reported", PLOT_DASHES);
    plot_add_point(&plot, figure_number(json_array_get(points, 0), "k"),
                   figure_number(tail, "hill"));
    plot_add_point(&plot, figure_number(tail, "used"), figure_number(tail, "hill"));
    plot_write(&plot, out);
}

static void write_residual_life(const json_t *tail, const char *what, enum figure figure, FILE *out)
{
    struct plot plot = {.title = LABEL("Mean residual life of the %s", what),
                        .x = {LABEL("Level of the %s", what), figure, .is_tight = true},
                        .y = {"Mean excess over the level", figure}};
    plot_begin_series(&plot, "Flat if exponential, rising if heavier", PLOT_JOINED_DOTS);
    add_reversed(&plot, figure_find(tail, "mean_residual_life"), "mean_excess");
    plot_write(&plot, out);
}

static void write_disparity(const json_t *tail, const char *what, enum figure figure, FILE *out)
{
    const json_t *points = figure_find(tail, "mass_disparity.points");
    struct plot plot = {.title = LABEL("Mass disparity of the %s", what),
                        .x = {LABEL("Level of the %s", what), figure, .is_log = true},
                        .y = {"Share up to the level", FIGURE_FRACTION}};
    plot_add_rows(&plot, "By count", PLOT_LINE, points, "x", "count");
    plot_add_rows(&plot, "By mass", PLOT_LINE, points, "x", "mass");
    plot_write(&plot, out);
}

void view_tail(struct view view, const json_t *tail, const char *what, enum figure figure)
{
    if (!tail)
        return;
    FILE *out = view.out;
    const json_t *rows = figure_find(tail, "without_largest");
    json_t *words = describe(tail, what, figure);
    const struct page_field fields[] = {{"Left out", "left_out", FIGURE_COUNT},
                                        {"Mean", "mean", figure},
                                        {"Change of mean", "mean_change", FIGURE_FRACTION},
                                        {"CV", "cv", FIGURE_NUMBER},
                                        {"Change of CV", "cv_change", FIGURE_FRACTION},
                                        {0}};
    if (view.is_page) {
        page_heading(LABEL("Tail of the %s", what), out);
        for (size_t i = 0; i < json_array_size(words); i++)
            page_note(json_string_value(json_array_get(words, i)), out);
        page_table(LABEL("Without the largest %s", what), rows, fields, out);
        write_llcd(tail, what, figure, out);
        if (figure_find(tail, "hill"))
            write_hill(tail, what, out);
        write_residual_life(tail, what, figure, out);
        write_disparity(tail, what, figure, out);
    } else {
        prose_paragraph(words, out);
        print_without_largest(rows, figure, out);
    }
    json_decref(words);
}

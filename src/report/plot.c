#include "report/plot.h"

#include <math.h>
#include <stdlib.h>

#include "base/memory.h"
#include "report/axis.h"
#include "report/markup.h"

enum {
    WIDTH = 520,
    HEIGHT = 270,
    LEFT = 100,
    RIGHT = WIDTH - 32,
    TOP = 10,
    BOTTOM = HEIGHT - 44,
    COLOURS = 8 /* the classes s0 to s7 of the style sheet */
};

struct point {
    double x, y;
};

struct plot_series {
    char *name;
    enum plot_style style;
    struct point *points;
    size_t count, capacity;
    bool is_visible;
};

struct axes {
    struct axis x, y;
};

void plot_begin_series(struct plot *plot, const char *name, enum plot_style style)
{
    plot->series =
        must_reserve(plot->series, &plot->capacity, plot->count + 1, sizeof *plot->series);
    plot->series[plot->count++] =
        (struct plot_series){.name = must_copy_text(name), .style = style};
}

static bool can_show(const struct plot_scale *scale, double value)
{
    return isfinite(value) && (!scale->is_log || value > 0);
}

void plot_add_point(struct plot *plot, double x, double y)
{
    struct plot_series *series = &plot->series[plot->count - 1];
    bool is_visible = can_show(&plot->x, x) && can_show(&plot->y, y);
    series->points =
        must_reserve(series->points, &series->capacity, series->count + 1, sizeof(struct point));
    series->points[series->count++] = is_visible ? (struct point){x, y} : (struct point){NAN, NAN};
    series->is_visible |= is_visible;
}

void plot_add_rows(struct plot *plot, const char *name, enum plot_style style, const json_t *rows,
                   const char *x_path, const char *y_path)
{
    plot_begin_series(plot, name, style);
    for (size_t i = 0; i < json_array_size(rows); i++)
        plot_add_point(plot, figure_number(json_array_get(rows, i), x_path),
                       figure_number(json_array_get(rows, i), y_path));
}

/* False where there is no point to show. */
static bool fit_axes(const struct plot *plot, struct axes *axes)
{
    struct point least = {NAN, NAN}, greatest = {NAN, NAN};
    for (size_t s = 0; s < plot->count; s++) {
        for (size_t i = 0; i < plot->series[s].count; i++) {
            struct point point = plot->series[s].points[i];
            least = (struct point){fmin(least.x, point.x), fmin(least.y, point.y)};
            greatest = (struct point){fmax(greatest.x, point.x), fmax(greatest.y, point.y)};
        }
    }
    if (isnan(least.x))
        return false;
    axes->x = axis_spanning(least.x, greatest.x, plot->x.is_log);
    axes->y = axis_spanning(least.y, greatest.y, plot->y.is_log);
    return true;
}

static double across(const struct axes *axes, double x)
{
    return LEFT + (RIGHT - LEFT) * axis_position(&axes->x, x);
}

static double down(const struct axes *axes, double y)
{
    return BOTTOM - (BOTTOM - TOP) * axis_position(&axes->y, y);
}

static void write_axes(const struct plot *plot, const struct axes *axes, FILE *out)
{
    for (size_t i = 0; i < axes->x.count; i++) {
        double x = across(axes, axes->x.ticks[i]);
        fprintf(out, "<path class=\"grid\" d=\"M%.1f %dV%d\"/>", x, TOP, BOTTOM);
        fprintf(out, "<text class=\"x\" x=\"%.1f\" y=\"%d\">%s</text>\n", x, BOTTOM + 17,
                figure_phrase(axes->x.ticks[i], plot->x.figure).text);
    }
    for (size_t i = 0; i < axes->y.count; i++) {
        double y = down(axes, axes->y.ticks[i]);
        fprintf(out, "<path class=\"grid\" d=\"M%d %.1fH%d\"/>", LEFT, y, RIGHT);
        fprintf(out, "<text class=\"y\" x=\"%d\" y=\"%.1f\">%s</text>\n", LEFT - 7, y + 4,
                figure_phrase(axes->y.ticks[i], plot->y.figure).text);
    }
    fprintf(out, "<text x=\"%d\" y=\"%d\">", (LEFT + RIGHT) / 2, HEIGHT - 6);
    markup_text(plot->x.label, out);
    fprintf(out, "</text><text transform=\"translate(12 %d) rotate(-90)\">", (TOP + BOTTOM) / 2);
    markup_text(plot->y.label, out);
    fputs("</text>\n", out);
}

/* Points that share a pixel's column give only their extremes: that bounds the file, and hides no
 * spike. */
static void write_line(const struct plot_series *series, const struct axes *axes, FILE *out)
{
    bool is_joined = false;
    fprintf(out, "<path class=\"%s\" d=\"", series->style == PLOT_DASHES ? "dashed" : "line");
    for (size_t i = 0; i < series->count;) {
        struct point first = series->points[i++];
        if (isnan(first.x)) {
            is_joined = false;
            continue;
        }
        double x = across(axes, first.x), low = first.y, high = first.y;
        for (; i < series->count && fabs(across(axes, series->points[i].x) - x) < 1; i++) {
            low = fmin(low, series->points[i].y);
            high = fmax(high, series->points[i].y);
        }
        /* The stroke of no length makes a lone point visible. */
        fprintf(out, is_joined ? "L%.1f %.1f" : "M%.1f %.1fh0", x, down(axes, first.y));
        if (high > low)
            fprintf(out, "V%.1fV%.1fV%.1f", down(axes, low), down(axes, high),
                    down(axes, series->points[i - 1].y));
        is_joined = true;
    }
    fputs("\"/>", out);
}

static void write_marks(const struct plot_series *series, const struct axes *axes, FILE *out)
{
    bool is_cross = series->style == PLOT_CROSSES;
    fprintf(out, "<path class=\"%s\" d=\"", is_cross ? "crosses" : "dots");
    for (size_t i = 0; i < series->count; i++)
        if (!isnan(series->points[i].x))
            fprintf(out, "M%.1f %.1f%s", across(axes, series->points[i].x),
                    down(axes, series->points[i].y), is_cross ? "m-4-4l8 8m0-8l-8 8" : "h0");
    fputs("\"/>", out);
}

static void write_legend(const struct plot *plot, FILE *out)
{
    static const char *const symbols[] = {[PLOT_LINE] = "&#9473;",
                                          [PLOT_DASHES] = "&#9549;",
                                          [PLOT_DOTS] = "&#9679;",
                                          [PLOT_CROSSES] = "&#10005;",
                                          [PLOT_JOINED_DOTS] = "&#9679;"};
    fputs("<ul class=\"legend\">", out);
    for (size_t i = 0; i < plot->count; i++) {
        if (!plot->series[i].is_visible)
            continue;
        fprintf(out, "<li><b class=\"s%zu\">%s</b> ", i % COLOURS, symbols[plot->series[i].style]);
        markup_text(plot->series[i].name, out);
        fputs("</li>", out);
    }
    fputs("</ul>", out);
}

static void write_figure(const struct plot *plot, const struct axes *axes, FILE *out)
{
    fputs("<figure>", out);
    markup_element("figcaption", plot->title, out);
    fprintf(out, "<svg viewBox=\"0 0 %d %d\" role=\"img\" aria-label=\"", WIDTH, HEIGHT);
    markup_text(plot->title, out);
    fputs("\">\n", out);
    write_axes(plot, axes, out);
    for (size_t i = 0; i < plot->count; i++) {
        const struct plot_series *series = &plot->series[i];
        if (!series->is_visible)
            continue;
        fprintf(out, "<g class=\"s%zu\">", i % COLOURS);
        if (series->style != PLOT_DOTS && series->style != PLOT_CROSSES)
            write_line(series, axes, out);
        if ((series->style != PLOT_LINE && series->style != PLOT_DASHES) || series->count == 1)
            write_marks(series, axes, out);
        fputs("</g>\n", out);
    }
    fputs("</svg>", out);
    write_legend(plot, out);
    fputs("</figure>\n", out);
}

void plot_write(struct plot *plot, FILE *out)
{
    struct axes axes;
    if (fit_axes(plot, &axes))
        write_figure(plot, &axes, out);
    for (size_t i = 0; i < plot->count; i++) {
        free(plot->series[i].name);
        free(plot->series[i].points);
    }
    free(plot->series);
}

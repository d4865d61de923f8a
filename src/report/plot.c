#include "report/plot.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "report/markup.h"
#include "util/memory.h"

#define MOST_STEPS 6
/* Among more outages, those under a pixel wide would only hide the lines. */
#define FEW_OUTAGES 10
#define AXIS_MOST_TICKS 12
/* Keeps a value that is on a tick, but for rounding, from adding another tick. */
#define SLACK 1e-9

enum {
    WIDTH = 520,
    HEIGHT = 270,
    LEFT = 100,
    RIGHT = WIDTH - 32,
    TOP = 10,
    BOTTOM = HEIGHT - 44,
    LETTER = 6, /* about the width of one */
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

/* A range that ends on round numbers. */
struct axis {
    bool is_log;
    double ticks[AXIS_MOST_TICKS]; /* the first and the last are the ends */
    size_t count;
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
    bool is_edge = series->style == PLOT_BARS && can_show(&plot->x, x);
    series->points[series->count++] =
        (struct point){is_visible || is_edge ? x : NAN, is_visible ? y : NAN};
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

/* The least of 1, 2 or 5 times a power of ten that is no less than `step`. */
static double round_step(double step)
{
    double power = pow(10, floor(log10(step)));
    double leading = step / power - SLACK;
    return power * (leading <= 1 ? 1 : leading <= 2 ? 2 : leading <= 5 ? 5 : 10);
}

/* The values of a logarithmic one must be above 0. */
static struct axis axis_spanning(double least, double greatest, bool is_log)
{
    double low = is_log ? log10(least) : least;
    double high = is_log ? log10(greatest) : greatest;
    double rough = (high - low) / MOST_STEPS;
    double step = is_log ? fmax(ceil(rough), 1)
                         : round_step(rough > fabs(high) * SLACK ? rough : fmax(fabs(high), 1));
    double first = floor(low / step + SLACK);
    double steps = fmin(fmax(ceil(high / step - SLACK) - first, 1), AXIS_MOST_TICKS - 1);
    struct axis axis = {.is_log = is_log, .count = (size_t)steps + 1};
    for (size_t i = 0; i < axis.count; i++) {
        double tick = (first + (double)i) * step;
        axis.ticks[i] = is_log ? pow(10, tick) : tick;
    }
    return axis;
}

/* From 0 at the first tick to 1 at the last. */
static double axis_position(const struct axis *axis, double value)
{
    double low = axis->ticks[0], high = axis->ticks[axis->count - 1];
    return axis->is_log ? log(value / low) / log(high / low) : (value - low) / (high - low);
}

static struct axis fit_axis(const struct plot_scale *scale, double least, double greatest)
{
    if (scale->names)
        return (struct axis){.ticks = {-0.5, (double)json_array_size(scale->names) - 0.5},
                             .count = 2};
    if (scale->reach != 0) {
        least = fmin(least, scale->reach);
        greatest = fmax(greatest, scale->reach);
    }
    if (scale->is_log || scale->is_tight)
        return axis_spanning(least, greatest, scale->is_log);
    return axis_spanning(fmin(least, 0), fmax(greatest, 0), false);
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
    if (isnan(least.y))
        return false;
    if (plot->has_limit && can_show(&plot->y, plot->limit)) {
        least.y = fmin(least.y, plot->limit);
        greatest.y = fmax(greatest.y, plot->limit);
    }
    axes->x = fit_axis(&plot->x, least.x, greatest.x);
    axes->y = fit_axis(&plot->y, least.y, greatest.y);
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

static void write_name(const json_t *names, size_t index, size_t room, FILE *out)
{
    char text[64];
    const char *name = json_string_value(json_array_get(names, index));
    room = room < sizeof text - 1 ? room : sizeof text - 1;
    size_t length = strnlen(name, room);
    while ((name[length] & 0xc0) == 0x80) /* inside a character */
        length--;
    snprintf(text, sizeof text, "%.*s", (int)length, name);
    markup_text(text, out);
    fputs(name[length] ? "&#8230;</text>\n" : "</text>\n", out);
}

static void write_names(const struct plot *plot, const struct axes *axes, FILE *out)
{
    size_t columns = json_array_size(plot->x.names);
    for (size_t i = 0; i < columns; i++) {
        fprintf(out, "<text class=\"x\" x=\"%.1f\" y=\"%d\">", across(axes, (double)i),
                BOTTOM + 17);
        write_name(plot->x.names, i, (RIGHT - LEFT) / LETTER / columns, out);
    }
    for (size_t i = 0; i < json_array_size(plot->y.names); i++) {
        fprintf(out, "<text class=\"y\" x=\"%d\" y=\"%.1f\">", LEFT - 7, down(axes, (double)i) + 4);
        write_name(plot->y.names, i, (LEFT - 24) / LETTER, out);
    }
}

static void write_axes(const struct plot *plot, const struct axes *axes, FILE *out)
{
    write_names(plot, axes, out);
    for (size_t i = 0; i < axes->x.count && !plot->x.names; i++) {
        double x = across(axes, axes->x.ticks[i]);
        fprintf(out, "<path class=\"grid\" d=\"M%.1f %dV%d\"/>", x, TOP, BOTTOM);
        fprintf(out, "<text class=\"x\" x=\"%.1f\" y=\"%d\">%s</text>\n", x, BOTTOM + 17,
                figure_phrase(axes->x.ticks[i], plot->x.figure).text);
    }
    for (size_t i = 0; i < axes->y.count && !plot->y.names; i++) {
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
    fprintf(out, "<path class=\"%s\" d=\"",
            is_cross                       ? "crosses"
            : series->style == PLOT_SPECKS ? "specks"
                                           : "dots");
    for (size_t i = 0; i < series->count; i++)
        if (!isnan(series->points[i].y))
            fprintf(out, "M%.1f %.1f%s", across(axes, series->points[i].x),
                    down(axes, series->points[i].y), is_cross ? "m-4-4l8 8m0-8l-8 8" : "h0");
    fputs("\"/>", out);
}

static void write_path(const struct plot_series *series, const struct axes *axes, FILE *out)
{
    fputs("<path class=\"thin\" d=\"", out);
    for (size_t i = 0; i < series->count; i++)
        if (!isnan(series->points[i].x))
            fprintf(out, "%c%.1f %.1f", i == 0 || isnan(series->points[i - 1].x) ? 'M' : 'L',
                    across(axes, series->points[i].x), down(axes, series->points[i].y));
    fputs("\"/>", out);
}

static void write_bars(const struct plot_series *series, const struct axes *axes, FILE *out)
{
    double floor = axes->y.is_log ? BOTTOM : fmin(down(axes, 0), BOTTOM);
    fputs("<path class=\"bars\" d=\"", out);
    for (size_t i = 0; i + 1 < series->count; i++) {
        const struct point *bar = &series->points[i];
        if (!isnan(bar->y) && !isnan(bar[1].x))
            fprintf(out, "M%.1f %.1fV%.1fH%.1fV%.1fZ", across(axes, bar->x), floor,
                    down(axes, bar->y), across(axes, bar[1].x), floor);
    }
    fputs("\"/>", out);
}

static void write_joined_marks(const struct plot_series *series, const struct axes *axes, FILE *out)
{
    write_line(series, axes, out);
    write_marks(series, axes, out);
}

static const struct {
    const char *symbol;
    void (*write)(const struct plot_series *series, const struct axes *axes, FILE *out);
} styles[] = {
    [PLOT_LINE] = {"&#9473;", write_line},
    [PLOT_DASHES] = {"&#9549;", write_line},
    [PLOT_DOTS] = {"&#9679;", write_marks},
    [PLOT_CROSSES] = {"&#10005;", write_marks},
    [PLOT_JOINED_DOTS] = {"&#9679;", write_joined_marks},
    [PLOT_SPECKS] = {"&#9679;", write_marks},
    [PLOT_PATH] = {"&#9472;", write_path},
    [PLOT_BARS] = {"&#9632;", write_bars},
};

static void write_outages(const struct plot *plot, const struct axes *axes, FILE *out)
{
    double longest = 0;
    for (size_t i = 0; i < json_array_size(plot->outages); i++)
        longest = fmax(longest, figure_number(json_array_get(plot->outages, i), "duration"));
    fputs("<path class=\"outages\" d=\"", out);
    for (size_t i = 0; i < json_array_size(plot->outages); i++) {
        const json_t *outage = json_array_get(plot->outages, i);
        double start = figure_number(outage, "start");
        double left = fmin(across(axes, start), RIGHT - 1);
        double right = fmin(across(axes, start + figure_number(outage, "duration")), RIGHT);
        if (right - left >= 1 || json_array_size(plot->outages) <= FEW_OUTAGES ||
            figure_number(outage, "duration") == longest)
            fprintf(out, "M%.1f %dH%.1fV%dH%.1fZ", left, TOP, fmax(right, left + 1), BOTTOM, left);
    }
    fputs("\"/>\n", out);
}

static void write_legend(const struct plot *plot, FILE *out)
{
    fputs("<ul class=\"legend\">", out);
    for (size_t i = 0; i < plot->count; i++) {
        if (!plot->series[i].is_visible || !*plot->series[i].name)
            continue;
        fprintf(out, "<li><b class=\"s%zu\">%s</b> ", i % COLOURS,
                styles[plot->series[i].style].symbol);
        markup_text(plot->series[i].name, out);
        fputs("</li>", out);
    }
    if (plot->has_limit)
        fprintf(out, "<li><b class=\"fail\">&#9477;</b> limit of %s</li>",
                figure_phrase(plot->limit, plot->y.figure).text);
    if (json_array_size(plot->outages) > 0)
        fputs("<li><b class=\"outages\">&#9632;</b> outage</li>", out);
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
    if (json_array_size(plot->outages) > 0)
        write_outages(plot, axes, out);
    for (size_t i = 0; i < plot->count; i++) {
        const struct plot_series *series = &plot->series[i];
        if (!series->is_visible)
            continue;
        fprintf(out, "<g class=\"s%zu\">", i % COLOURS);
        (series->count == 1 ? write_marks : styles[series->style].write)(series, axes, out);
        fputs("</g>\n", out);
    }
    if (plot->has_limit && can_show(&plot->y, plot->limit))
        fprintf(out, "<path class=\"limit\" d=\"M%d %.1fH%d\"/>\n", LEFT, down(axes, plot->limit),
                RIGHT);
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

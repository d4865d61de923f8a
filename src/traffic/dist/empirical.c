/* Observations or grouped counts, with an optional theoretical tail. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "traffic/dist/family.h"
#include "util/log.h"
#include "util/text.h"
#include "util/text_file.h"

#define BYTES_PER_VALUE 64 /* with its tables, at their peak */

/* A CDF of straight pieces. A bin of no width is a single value. */
struct bins {
    const double *edges;
    double *above, *partial_below; /* of the bins from, and before, each edge */
    struct alias_table table;
};

/* The bin that holds x, which is at least the first edge and below the last. */
static size_t find_bin(const struct bins *bins, double x)
{
    size_t low = 0;
    for (size_t high = bins->table.count; high - low > 1;) {
        size_t middle = (low + high) / 2;
        *(bins->edges[middle] <= x ? &low : &high) = middle;
    }
    return low;
}

static double draw(const void *parameters, struct random *random)
{
    const struct bins *bins = parameters;
    const double *edge = &bins->edges[random_choice(random, &bins->table)];
    return edge[0] + random_uniform(random) * (edge[1] - edge[0]);
}

static double density(const void *parameters, double x)
{
    const struct bins *bins = parameters;
    if (x >= bins->edges[bins->table.count])
        return 0;
    size_t i = find_bin(bins, x);
    return (bins->above[i] - bins->above[i + 1]) / (bins->edges[i + 1] - bins->edges[i]);
}

static double survival(const void *parameters, double x)
{
    const struct bins *bins = parameters;
    if (x < bins->edges[0] || x >= bins->edges[bins->table.count])
        return x < bins->edges[0];
    size_t i = find_bin(bins, x);
    return bins->above[i + 1] + density(bins, x) * (bins->edges[i + 1] - x);
}

static double partial_mean(const void *parameters, double x)
{
    const struct bins *bins = parameters;
    if (x < bins->edges[0])
        return 0;
    if (x >= bins->edges[bins->table.count])
        return bins->partial_below[bins->table.count];
    size_t i = find_bin(bins, x);
    return bins->partial_below[i] +
           density(bins, x) * (x - bins->edges[i]) * (x + bins->edges[i]) / 2;
}

static const struct family bins_family = {
    .name = "empirical",
    .draw = draw,
    .survival = survival,
    .density = density,
    .partial_mean = partial_mean,
};

/* Uniform within each of `count` bins. The edges do not fall, and must live in the arena. */
static struct dist dist_bins(struct arena *arena, const double *edges, const double *weights,
                             size_t count)
{
    struct bins bins = {
        .edges = edges,
        .above = arena_allocate(arena, count + 1, sizeof *bins.above),
        .partial_below = arena_allocate(arena, count + 1, sizeof *bins.partial_below),
        .table = alias_make(arena, weights, count),
    };
    for (size_t i = count; i-- > 0;)
        bins.above[i] = bins.above[i + 1] + weights[i];
    double total = bins.above[0];
    for (size_t i = 0; i < count; i++) {
        bins.above[i] /= total;
        bins.partial_below[i + 1] =
            bins.partial_below[i] + weights[i] / total * (edges[i] + edges[i + 1]) / 2;
    }
    return dist_define(arena, &bins_family, &bins, sizeof bins, edges[0], edges[count]);
}

static const struct key keys[] = {
    {"values", VALUE, LIST(1, UINT32_MAX), .is_choice = true, .help = "the observations"},
    {"file", KEY_TEXT, .is_choice = true, .help = "a file with one on each line"},
    {"edges", VALUE, LIST(2, UINT32_MAX), .is_choice = true, .help = "of bins, in rising order"},
    {"counts", WEIGHTS(UINT32_MAX), .help = "one for each bin"},
    {"interpolate", KEY_BOOL, .help = "draw values between them too"},
    {"tail", KEY_QUANTITY, OR_DIST, .help = "what stands in for the largest values"},
    {0},
};

/* Without a comment, or the quotes and empty cells that a spreadsheet adds. */
static char *bare_value(char *line)
{
    char *value = line + strspn(line, " \t\"");
    size_t length = strcspn(value, *value == '#' ? "\r" : "#\r");
    while (length > 0 && strchr(" \t\",;", value[length - 1]))
        length--;
    value[length] = '\0';
    return value;
}

/* Words, but not a value that is missing or mistyped, as "n/a" and "about 5" are. */
static bool is_heading(const char *line)
{
    unsigned char first = (unsigned char)*line;
    bool is_symbol = first == 0xe2 || first == 0xef; /* such as a full-width digit */
    bool is_phrase =
        islower(first) && strchr(line, ' ') && isdigit((unsigned char)strrchr(line, ' ')[1]);
    return (isalpha(first) || first >= 0xc3 || strchr("([", first)) && !is_symbol && !is_phrase &&
           words_find_any_case("na n/a nan null none inf infinity", line) < 0;
}

/* What "gap (ms)", "gap_ms" or "ms" makes of a plain number. */
static double unit_of_heading(const char *heading, enum dimension dimension)
{
    size_t end = strlen(heading);
    end -= strchr(")]", heading[end - 1]) != NULL;
    size_t start = end;
    while (start > 0 && !strchr(" _([", heading[start - 1]))
        start--;
    char one[32];
    snprintf(one, sizeof one, "1 %.*s", (int)(end - start), heading + start);
    double size;
    struct error unused;
    /* "gap_min" and "Lab D" name no unit. */
    bool is_set_off = start > 0 && strchr("([", heading[start - 1]);
    return units_parse(one, dimension, &size, &unused) &&
                   (is_set_off || dimension != DIMENSION_TIME || size < 1)
               ? size
               : 1;
}

static bool read_value(const char *line, enum dimension dimension, double unit, double *value,
                       struct error *error)
{
    if (!units_parse(line, dimension, value, error))
        return false;
    if (strchr("0123456789.", line[strlen(line) - 1]))
        *value = unit < 1 ? *value / rint(1 / unit) : *value * unit;
    return fabs(*value) <= LIMIT_VALUE || fail_input(error, "is too large; correct it");
}

static bool read_lines(struct node node, char *text, struct key_list *list)
{
    const char *name = json_string_value(node.json);
    size_t lines = 1;
    for (const char *at = text; *at; at++)
        lines += *at == '\n';
    if (!memory_holds((double)lines * BYTES_PER_VALUE))
        return fail_input(node.error, "%s: %s lines do not fit in the free memory; use a sample",
                          name, phrase_count(lines).text);
    list->numbers = arena_allocate(node.arena, lines, sizeof *list->numbers);
    double unit = 1;
    size_t headings = 0;
    for (size_t number = 1; text; number++) {
        const char *line = bare_value(strsep(&text, "\n"));
        if (!*line || text_is_comment(line))
            continue;
        if (list->count == 0 && is_heading(line) && headings++ < LIMIT_TITLE_LINES) {
            unit = unit_of_heading(line, node.dimension);
            log_at(strpbrk(line, "0123456789") ? LEVEL_WARNING : LEVEL_INFO,
                   "%s:%zu: \"%.40s\" is taken for a heading", name, number, line);
        } else if (!read_value(line, node.dimension, unit, &list->numbers[list->count++],
                               node.error)) {
            error_prefix(node.error, "%s:%zu", name, number);
            return false;
        }
    }
    return list->count > 0 ||
           fail_input(node.error, "%s has no values; put one on each line", name);
}

static bool read_file(struct node node, struct key_list *list)
{
    const char *name = NULL;
    if (!node_text(node, &name))
        return false;
    char *text = text_file_load_from(node.folder, node.confined, name, node.error);
    bool valid = text && read_lines(node, text, list);
    free(text);
    return valid || node_blame(node);
}

static int ascending(const void *left, const void *right)
{
    double a = *(const double *)left;
    double b = *(const double *)right;
    return (a > b) - (a < b);
}

static bool read_observations(const struct node *node, bool interpolate, struct dist *dist)
{
    struct key_list list = {0};
    if (node_has(node, "file") ? !read_file(node_member(node, "file"), &list)
                               : !key_read(node, keys, "values", &list))
        return false;
    double *values = list.numbers;
    size_t count = list.count;
    if (!interpolate || count == 1) {
        *dist = dist_choice(node->arena, values, NULL, count);
        return true;
    }
    qsort(values, count, sizeof *values, ascending);
    double *weights = must_allocate(count, sizeof *weights);
    for (size_t i = 0; i < count; i++)
        weights[i] = 1;
    *dist = dist_bins(node->arena, values, weights, count - 1);
    free(weights);
    return true;
}

static bool read_groups(const struct node *node, bool interpolate, struct dist *dist)
{
    struct node edge_list = node_member(node, "edges");
    struct node count_list = node_member(node, "counts");
    struct key_list lists[2] = {0};
    if (!node_require(node, "edges counts") || !key_read(node, keys, "edges", &lists[0]) ||
        !node_list(count_list, lists[0].count - 1, lists[0].count - 1) ||
        !key_read(node, keys, "counts", &lists[1]))
        return false;
    double *edges = lists[0].numbers;
    double *counts = lists[1].numbers;
    size_t count = lists[1].count;
    double total = 0;
    for (size_t i = 0; i < count; i++) {
        if (edges[i + 1] <= edges[i])
            return node_fail(node_item(&edge_list, i + 1),
                             "is not above the edge before it; list them in rising order");
        total += counts[i];
    }
    if (total <= 0)
        return node_fail(count_list, "the counts are all 0; make at least one positive");
    for (size_t i = 0; i < count && !interpolate; i++)
        edges[i] = (edges[i] + edges[i + 1]) / 2;
    *dist = (interpolate ? dist_bins : dist_choice)(node->arena, edges, counts, count);
    return true;
}

/* The tail stands in for the data above its least value, and takes over their share. */
static bool attach_tail(struct node node, struct dist *dist)
{
    struct dist *parts = arena_allocate(node.arena, 2, sizeof *parts);
    double *weights = arena_allocate(node.arena, 2, sizeof *weights);
    if (!dist_parse(node, node.dimension, &parts[1]))
        return false;
    double threshold = parts[1].least;
    parts[0] = *dist;
    weights[1] = dist_survival(dist, threshold);
    weights[0] = 1 - weights[1];
    if (weights[1] <= 0 || weights[0] <= 0 || !dist_truncate(&parts[0], -INFINITY, threshold))
        return node_fail(node,
                         "starts at %g, but the data run from %g to %g; give it a \"min\" or a "
                         "\"shift\" between those",
                         threshold, dist->least, dist->most);
    *dist = dist_mixture(node.arena, parts, weights, 2);
    return true;
}

static bool define(const struct node *node, UNUSED void *parameters, struct dist *dist)
{
    bool grouped = node_has(node, "edges") || node_has(node, "counts");
    bool interpolate = grouped;
    if (grouped + node_has(node, "values") + node_has(node, "file") != 1)
        return node_fail(*node, "give one of \"values\", \"file\", or \"edges\" with \"counts\"");
    return key_read(node, keys, "interpolate", &interpolate) &&
           (grouped ? read_groups : read_observations)(node, interpolate, dist) &&
           (!node_has(node, "tail") || attach_tail(node_member(node, "tail"), dist));
}

const struct family empirical_family = {
    .name = "empirical",
    .keys = keys,
    .define = define,
};

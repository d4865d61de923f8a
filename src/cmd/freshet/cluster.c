/* freshet cluster */
#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/report_files.h"
#include "cmd/freshet/trace_flags.h"
#include "config/node.h"
#include "study/cluster/clustering.h"
#include "study/cluster/flow_features.h"
#include "study/reports.h"
#include "trace/table/matrix.h"
#include "util/limits.h"
#include "util/log.h"

static bool check_options(const struct command_line *line, const struct cluster_options *options,
                          struct error *error)
{
    bool is_kmeans = options->method == METHOD_KMEANS;
    bool gives_negatives = options->scaling == SCALING_ZSCORE || options->scaling == SCALING_LOG;
    if (flags_has(line, "cut") && flags_has(line, "classes"))
        return fail_input(error, "-k and --cut both say where to cut the tree; give one of them");
    if (flags_has(line, "cut") && is_kmeans)
        return fail_input(error, "--cut: k-means has no tree to cut; give -k, or --method "
                                 "centroid, single or divisive");
    if (is_kmeans && options->classes > LIMIT_CLUSTER_CLASSES)
        return fail_input(error, "-k: the limit for k-means is %d classes; ask for fewer",
                          LIMIT_CLUSTER_CLASSES);
    if (options->distance == DISTANCE_CHI_SQUARE && gives_negatives)
        return fail_input(error, "--scaling: zscore and log give negative values, which the "
                                 "chi-square distance cannot take; use none or range");
    return true;
}

static bool read_options(const struct command_line *line, enum scaling usual_scaling,
                         struct cluster_options *options, struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    int method = flags_has(line, "cut") ? METHOD_CENTROID : METHOD_KMEANS;
    int scaling = -1, distance = DISTANCE_EUCLIDEAN;
    uint64_t classes = 0, seed;
    double cut = NAN;
    if (!node_word(node_member(&flags, "method"), METHOD_WORDS, &method) ||
        !node_word(node_member(&flags, "scaling"), SCALING_WORDS, &scaling) ||
        !node_word(node_member(&flags, "distance"), DISTANCE_WORDS, &distance) ||
        !node_whole(node_member(&flags, "classes"), 1, LIMIT_CLUSTER_ROWS, &classes) ||
        !read_seed(&flags, &seed) ||
        !node_quantity(node_member(&flags, "cut"), DIMENSION_NONE, 0, LIMIT_VALUE, &cut)) {
        flags_explain(line, error);
        return false;
    }
    if (scaling < 0)
        scaling = distance == DISTANCE_CHI_SQUARE ? SCALING_NONE : (int)usual_scaling;
    *options = (struct cluster_options){
        .method = (enum cluster_method)method,
        .scaling = (enum scaling)scaling,
        .distance = (enum distance)distance,
        .classes = classes,
        .cut = cut,
        .seed = seed,
        .drops_outliers = flags_has(line, "drop-outliers"),
        .lists_scores = flags_has(line, "json") || flags_has(line, "html"),
    };
    return check_options(line, options, error);
}

/* These two give NULL for a failure. */
static json_t *report_on_capture(const struct command_line *line, struct input *file,
                                 const char *name, struct error *error)
{
    struct cluster_options options;
    struct trace_choice choice;
    struct workload workload;
    bool suits = !flags_has(line, "columns") ||
                 fail_input(error, "--columns: %s is a capture, and has none; leave it out", name);
    if (!suits || !read_options(line, SCALING_LOG, &options, error) ||
        !trace_choice_from_flags(line, &choice, error)) {
        input_close(file);
        return NULL;
    }
    if (!workload_read(file, name, &choice, &workload, error))
        return NULL;
    struct cluster_input input = {.name = name,
                                  .points = flow_features(&workload),
                                  .column_names = flow_feature_names,
                                  .log_offsets = flow_feature_log_offsets,
                                  .flows = workload.flows.at};
    json_t *report = cluster_rows(&input, options, error);
    points_free(&input.points);
    workload_free(&workload);
    return report;
}

static json_t *report_on_table(const struct command_line *line, struct input *file,
                               const char *name, struct error *error)
{
    struct cluster_options options;
    struct data_matrix matrix;
    bool suits = true;
    for (const struct flag *flag = excerpt_flags; suits && flag->name; flag++)
        suits = !flags_has(line, flag->name) ||
                fail_input(error, "--%s: it is for a capture, and %s is a table; leave it out",
                           flag->name, name);
    if (!suits || !read_options(line, SCALING_ZSCORE, &options, error)) {
        input_close(file);
        return NULL;
    }
    if (!data_matrix_read(file, name, flags_text(line, "columns"), &matrix, error))
        return NULL;
    struct cluster_input input = {.name = name,
                                  .points = {matrix.rows, matrix.columns, matrix.at},
                                  .column_names = (const char *const *)matrix.column_names,
                                  .row_names = (const char *const *)matrix.row_names,
                                  .lines = matrix.lines};
    json_t *report = cluster_rows(&input, options, error);
    data_matrix_free(&matrix);
    return report;
}

static int cluster(const struct command_line *line)
{
    struct error error;
    struct input file;
    const char *path;
    if (!command_trace(line, &path, &error) || !report_files_check(line, &error) ||
        !trace_open(path, &file, &error))
        return log_failure(&error);
    json_t *report = input_is_capture(&file)
                         ? report_on_capture(line, &file, trace_name(path), &error)
                         : report_on_table(line, &file, trace_name(path), &error);
    return report ? command_conclude(line, "cluster", report, text_write_clusters, stdout)
                  : log_failure(&error);
}

static const struct flag own_flags[] = {
    {"method", 0, "NAME", "kmeans (the default), centroid, single or divisive"},
    {"classes", 'k', "N", "how many classes (default: as suggested)"},
    {"cut", 0, "DISTANCE", "cut a hierarchy at this distance"},
    {"scaling", 0, "NAME", "none, zscore (tables), range or log (flows)"},
    {"distance", 0, "NAME", "euclidean, manhattan, chebyshev or chi-square"},
    {"drop-outliers", 0, NULL, "leave out the rows that lie far from the others"},
    {0},
};

static const struct flag table_flags[] = {
    {"columns", 0, "LIST", "take these, by name or by number from 1: cpu,io"},
    {0},
};

static const struct flag_group groups[] = {
    {"A table", table_flags},
    {"A capture", excerpt_flags},
    {"The classes", own_flags},
    {"", seed_flags},
    {"Other", html_flags},
    {"", report_flags},
    {0},
};

const struct command cluster_command = {
    .name = "cluster",
    .summary = "sort a table's rows or a capture's flows into classes",
    .help = {"freshet cluster TABLE|CAPTURE [FLAG...]\n\nSorts a table's rows or a capture's flows "
             "into classes, and gives a\nrepresentative and a weight for each.",
             groups,
             "  freshet cluster office.pcap --html classes.html\n"
             "  freshet cluster programs.csv --method centroid --scaling none -k 2\n"},
    .run = cluster,
};

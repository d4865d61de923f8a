#include "cmd/freshet/fit_distribution.h"

#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/trace_flags.h"
#include "config/node.h"
#include "report/report.h"
#include "study/fit/distributions/distribution.h"
#include "study/reports.h"
#include "util/json_build.h"
#include "util/log.h"

enum subject {
    OF_GAPS,
    OF_SIZES,
    OF_VALUES,
    OF_DEFAULT
};

const struct flag distribution_flags[] = {
    {"of", 0, "WHAT", "gaps, sizes or values (default: gaps, if there are times)"},
    {"method", 0, "NAME", "mle (the default), moments, least-squares or percentiles"},
    {"family", 0, "NAMES", "try only these, such as gamma,weibull"},
    {0},
};

static bool read_options(const struct command_line *line, struct distribution_options *options,
                         int *subject, struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    int method = FIT_MLE;
    uint64_t order = 0, seed;
    if (!node_word(node_member(&flags, "of"), "gaps sizes values", subject) ||
        !node_word(node_member(&flags, "method"), FIT_METHOD_NAMES, &method) ||
        !node_whole(node_member(&flags, "order"), 1, FIT_MOST_BRANCHES, &order) ||
        !read_seed(&flags, &seed)) {
        flags_explain(line, error);
        return false;
    }
    *options = (struct distribution_options){
        .method = (enum fit_method)method,
        .families = flags_text(line, "family"),
        .order = order,
        .seed = seed,
        .with_tests = true,
        .with_pictures = flags_has(line, "html"),
    };
    if (fit_check_families(options->families, error))
        return true;
    error_prefix(error, "--family");
    return false;
}

/* A lone column serves as whatever was asked for, however it was inferred. */
static bool pick_sample(const struct workload *workload, int subject, struct sample *sample,
                        struct error *error)
{
    bool has_times = workload_has_times(workload);
    bool is_lone_column =
        !has_times || (workload->gaps.count == workload->times.count && workload->sizes.count == 0);
    *sample = !has_times                             ? workload->values
              : is_lone_column || subject == OF_GAPS ? workload->gaps
                                                     : workload->sizes;
    if (subject == OF_VALUES && !is_lone_column)
        return fail_input(error, "it was read as packets, not values; give --of gaps or --of "
                                 "sizes, or --columns value for a single column");
    if (sample->count == 0)
        return fail_input(error, subject == OF_GAPS
                                     ? "one packet has no gap to fit; give a longer trace"
                                     : "it has no sizes; name a table's columns with --columns");
    for (size_t i = 0; subject != OF_VALUES && i < sample->count; i++)
        if (sample->at[i] < 0)
            return fail_input(error, "%g is no gap or size; give --of values", sample->at[i]);
    return true;
}

static json_t *fit(const struct workload *workload, int subject,
                   struct distribution_options options, struct error *error)
{
    if (subject == OF_DEFAULT)
        subject = workload_has_times(workload) ? OF_GAPS : OF_VALUES;
    options.dimension = (enum dimension[]){DIMENSION_TIME, DIMENSION_SIZE, DIMENSION_NONE}[subject];
    struct sample sample;
    json_t *report = pick_sample(workload, subject, &sample, error)
                         ? fit_distribution(sample, &options, error)
                         : NULL;
    if (!report) {
        error_prefix(error, "%s", workload->name);
        return NULL;
    }
    report_set(report, "input", json_printable(workload->name));
    report_set(report, "of", json_string((const char *[]){"gaps", "sizes", "values"}[subject]));
    return report;
}

int fit_distribution_run(const struct command_line *line, const char *path)
{
    struct error error;
    struct distribution_options options;
    struct workload workload;
    int subject = OF_DEFAULT;
    if (!read_options(line, &options, &subject, &error) ||
        !workload_from_flags(line, path, &workload, &error))
        return log_failure(&error);
    json_t *report = fit(&workload, subject, options, &error);
    workload_free(&workload);
    if (!report)
        return log_failure(&error);
    return command_conclude(line, "fit --model distribution", report, text_write_distributions,
                            stdout);
}

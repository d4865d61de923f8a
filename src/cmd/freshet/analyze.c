/* freshet analyze */
#include <ctype.h>

#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/report_files.h"
#include "cmd/freshet/trace_flags.h"
#include "study/describe/analysis.h"
#include "study/reports.h"
#include "util/limits.h"
#include "util/log.h"

static bool read_options(const struct command_line *line, struct analysis_options *options,
                         struct error *error)
{
    struct node flags = node_root(line->flags, NULL, error);
    struct node histogram = node_member(&flags, "histogram");
    bool counts_cells = histogram.json && isdigit((unsigned char)*flags_text(line, "histogram"));
    uint64_t cells = 0;
    int rule = RULE_STURGES;
    *options = (struct analysis_options){.drops_outliers = flags_has(line, "drop-outliers"),
                                         .with_pictures = flags_has(line, "html")};
    if (!node_positive(node_member(&flags, "bin"), DIMENSION_TIME, &options->bin) ||
        !(counts_cells ? node_whole(histogram, 1, LIMIT_HISTOGRAM_CELLS, &cells)
                       : node_word(histogram, HISTOGRAM_RULE_WORDS, &rule))) {
        flags_explain(line, error);
        return false;
    }
    options->histogram_rule = (enum histogram_rule)rule;
    options->histogram_cells = cells;
    return true;
}

static int analyze(const struct command_line *line)
{
    struct error error;
    const char *path;
    struct analysis_options options;
    struct workload workload;
    if (!command_trace(line, &path, &error) || !read_options(line, &options, &error) ||
        !report_files_check(line, &error) || !workload_from_flags(line, path, &workload, &error))
        return log_failure(&error);
    json_t *report = analysis_of(&workload, &options, &error);
    workload_free(&workload);
    return report ? command_conclude(line, "analyze", report, text_write_analysis, stdout)
                  : log_failure(&error);
}

static const struct flag own_flags[] = {
    {"bin", 0, "TIME", "count packets in bins this long, for the Hurst parameter"},
    {"histogram", 0, "RULE", "sturges (the default), scott, fd, or a number of cells"},
    {"drop-outliers", 0, NULL, "leave out the outliers and abnormal periods"},
    {0},
};

static const struct flag_group groups[] = {
    {"The trace", column_flags}, {"", excerpt_flags}, {"The analysis", own_flags},
    {"Other", html_flags},       {"", report_flags},  {0},
};

const struct command analyze_command = {
    .name = "analyze",
    .summary = "describe the traffic of a capture or a table",
    .help = {"freshet analyze TRACE [FLAG...]\n\nDescribes the gaps, sizes, tails and memory of a "
             "capture or a table, and says\nwhich model to try.",
             groups,
             "  freshet analyze office.pcap --html office.html\n"
             "  freshet analyze office.pcap --filter 'udp port 53' --from 10min\n"
             "  freshet analyze levels.csv --columns value\n"},
    .run = analyze,
};

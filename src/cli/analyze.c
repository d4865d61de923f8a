/* freshet analyze */
#include "analysis/long_memory.h"
#include "analysis/tail.h"
#include "base/json_build.h"
#include "base/log.h"
#include "base/node.h"
#include "cli/commands.h"
#include "cli/report_files.h"
#include "cli/trace_flags.h"
#include "report/analysis_parts.h"

static void print(const json_t *report, FILE *out)
{
    bool has_gaps = figure_find(report, "gaps");
    text_write_tail(figure_find(report, "tail"), has_gaps ? "gaps" : "values",
                    has_gaps ? FIGURE_TIME : FIGURE_NUMBER, out);
    text_write_hurst(figure_find(report, "hurst"), out);
}

static json_t *describe(struct sample sample)
{
    struct moments moments = sample_moments(sample);
    return json_pack("{sI so so}", "n", (json_int_t)sample.count, "mean", json_figure(moments.mean),
                     "scv", json_figure(moments.scv));
}

static int analyze(const struct command_line *line)
{
    struct error error;
    const char *path;
    struct workload workload;
    double bin = 0;
    struct node flags = node_root(line->flags, NULL, &error);
    if (!command_trace(line, &path, &error) ||
        !node_positive(node_member(&flags, "bin"), DIMENSION_TIME, &bin) ||
        !workload_from_flags(line, path, &workload, &error))
        return log_failure(&error);
    bool timed = workload_has_times(&workload);
    json_t *notes = json_array();
    bin = !timed ? 0 : bin ? bin : 8 * workload_duration(&workload) / (double)workload.times.count;
    struct sample sorted = sample_sorted(timed ? workload.gaps : workload.values);
    struct sample counts = bin > 0 ? workload_counts(&workload, bin, false) : (struct sample){0};
    json_t *report = json_pack(
        "{sI so so so so}", "packets", (json_int_t)workload.times.count, timed ? "gaps" : "values",
        describe(sorted), "hurst", analysis_hurst(timed ? counts : workload.values, bin, notes),
        "tail", analysis_tail(sorted, timed ? "gaps" : "values", notes), "notes", notes);
    if (workload.sizes.count)
        json_object_set_new(report, "sizes", describe(workload.sizes));
    sample_free(&sorted);
    sample_free(&counts);
    workload_free(&workload);
    return command_conclude(line, "analyze", report, print, stdout);
}

static const struct flag own_flags[] = {{"bin", 0, "TIME", "count the packets in bins this long"},
                                        {0}};
static const struct flag_group groups[] = {
    {"The trace", trace_flags}, {"Flags", own_flags}, {"", html_flags}, {"", report_flags}, {0}};

const struct command analyze_command = {
    .name = "analyze",
    .summary = "describe the traffic of a capture or a table",
    .help = {"freshet analyze TRACE [FLAG...]", groups, "  freshet analyze office.pcap\n"},
    .run = analyze,
};

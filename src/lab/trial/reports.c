/* The limits that rfc2544 and search found, and the trials behind them, as text and as pages. */
#include "lab/trial/reports.h"

#include <math.h>
#include <string.h>

#include "lab/trial/rfc2544.h"
#include "lab/trial/search.h"
#include "report/page.h"
#include "report/plot.h"
#include "report/template.h"

/* RFC 2544 demands that a report say which latency it gives. */
#define RFC2544_LATENCY_WORDS "from before a frame is sent until all of it has come back"

#define TRIAL_FLOWS "Flows of the last trial that the device failed, or else of the last trial"

void trials_print_conclusion(const json_t *report, FILE *out)
{
    report_print_flows(TRIAL_FLOWS, report, out);
    report_print_verdict(report, out);
}

void report_print_rfc2544(const json_t *report, FILE *out)
{
    bool both_ways = json_is_true(json_object_get(report, "bidirectional"));
    fprintf(out, "RFC 2544, %s", both_ways ? "both ways at once (rates are for each)" : "one way");
    template_print(out, report,
                   ", with trials of {trial:s} of {protocol}. Sizes include the FCS.\n");
    if (json_is_true(json_object_get(report, "translated")))
        fputs("The device translates addresses, and the reverse direction answers to those.\n",
              out);
    if (*report_text(report, "varied"))
        template_print(out, report, "The load is {flow_count} flows, which differ in {varied}.\n");
    template_print_table(out, "Throughput", json_object_get(report, "throughput"),
                         "SIZE=frame_size,RATE=pps:pps,LOAD=bps:bit/s,MOST=max_pps:pps,"
                         "LINE RATE=line_pps:pps,LIMITED BY=limited_by:text");
    template_print_table(
        out, "Latency, " RFC2544_LATENCY_WORDS, json_object_get(report, "latency"),
        "SIZE=frame_size,RATE=pps:pps,LEAST=min:s,MEAN=mean:s,P99=p99:s,WORST=max:s");
    template_print_table(
        out, "Frame loss", json_object_get(report, "frame_loss"),
        "SIZE=frame_size,PERCENT=percent:4,RATE=pps:pps,LOSS=loss:%,LIMITED BY=limited_by:text");
    template_print_table(
        out, "Back to back", json_object_get(report, "back_to_back"),
        "SIZE=frame_size,FRAMES=frames,DEVIATION=stddev:4,RATE=pps:pps,LIMITED BY=limited_by:text");
    trials_print_conclusion(report, out);
}

void report_print_search(const json_t *report, FILE *out)
{
    const json_t *trials = json_object_get(report, "trials");
    bool is_by_count = json_object_get(report, "count") != NULL;
    bool has_outcomes = page_any_row_has(trials, "attempted");
    bool has_packets = !has_outcomes || page_any_row_has(trials, "lost");
    char columns[160];
    snprintf(columns, sizeof columns,
             "%s,OFFERED=offered_pps:%s,%s%sP99=latency:s,FAILED BY=limited_by:text",
             is_by_count ? "COPIES=count" : "SCALE=scale:4", has_packets ? "pps" : "/s",
             has_packets ? "LOSS=loss:%," : "",
             has_outcomes ? "ATTEMPTED=attempted,FAILED=failed," : "");
    if (figure_number(report, is_by_count ? "count" : "scale") > 0) {
        template_print(out, report,
                       is_by_count ? "The limits hold up to {count} copies: "
                                   : "The limits hold up to a scale of {scale:4}: ");
        template_print(out, report, has_packets ? "{pps:pps}, {bps:bit/s}" : "{pps} a second");
    } else {
        fputs("No load was found at which the limits hold", out);
    }
    template_print(out, report, ". Limited by: {limited_by|}.\n");
    template_print_table(out, "", trials, columns);
    trials_print_conclusion(report, out);
}

static const struct page_field rfc2544_facts[] = {
    {"Traffic", "protocol", FIGURE_TEXT},        {"Flows", "flow_count", FIGURE_COUNT},
    {"Flows differ in", "varied", FIGURE_TEXT},  {"Trial", "trial", FIGURE_TIME},
    {"Both ways", "bidirectional", FIGURE_TEXT}, {"Translated", "translated", FIGURE_TEXT},
    {"Timestamps", "clock", FIGURE_TEXT},        {0},
};

static const struct page_field throughput_fields[] = {
    {"Frame size", "frame_size", FIGURE_NUMBER},
    {"Throughput", "pps", FIGURE_PPS},
    {"Bit rate", "bps", FIGURE_BPS},
    {"Maximum", "max_pps", FIGURE_PPS},
    {"Line rate", "line_pps", FIGURE_PPS},
    {"Limited by", "limited_by", FIGURE_TEXT},
    {0},
};

static const struct page_field latency_fields[] = {
    {"Frame size", "frame_size", FIGURE_NUMBER},
    {"Load", "pps", FIGURE_PPS},
    {"Least", "min", FIGURE_TIME},
    {"Mean", "mean", FIGURE_TIME},
    {"Median", "p50", FIGURE_TIME},
    {"p99", "p99", FIGURE_TIME},
    {"Worst", "max", FIGURE_TIME},
    {"Limited by", "limited_by", FIGURE_TEXT},
    {0},
};

static const struct page_field frame_loss_fields[] = {
    {"Frame size", "frame_size", FIGURE_NUMBER},
    {"Of maximum", "percent", FIGURE_PERCENT},
    {"Load", "pps", FIGURE_PPS},
    {"Loss", "loss", FIGURE_FRACTION},
    {"Limited by", "limited_by", FIGURE_TEXT},
    {0},
};

static const struct page_field burst_fields[] = {
    {"Frame size", "frame_size", FIGURE_NUMBER},     {"Frames", "frames", FIGURE_COUNT},
    {"Standard deviation", "stddev", FIGURE_NUMBER}, {"Rate", "pps", FIGURE_PPS},
    {"Limited by", "limited_by", FIGURE_TEXT},       {0},
};

static const struct page_field search_facts[] = {
    {"Scale", "scale", FIGURE_NUMBER},         {"Copies", "count", FIGURE_COUNT},
    {"Packet rate", "pps", FIGURE_PPS},        {"Bit rate", "bps", FIGURE_BPS},
    {"Limited by", "limited_by", FIGURE_TEXT}, {"Timestamps", "clock", FIGURE_TEXT},
    {"Seed", "seed", FIGURE_NUMBER},           {0},
};

static const struct page_field trial_fields[] = {
    {"Result", "passed", FIGURE_OUTCOME},
    {"Scale", "scale", FIGURE_NUMBER},
    {"Copies", "count", FIGURE_COUNT},
    {"Intended", "pps", FIGURE_PPS},
    {"Offered", "offered_pps", FIGURE_PPS},
    {"Sent", "sent", FIGURE_COUNT},
    {"Lost", "lost", FIGURE_COUNT},
    {"Loss", "loss", FIGURE_FRACTION},
    {"Gaps", "gaps", FIGURE_COUNT},
    {"Duplicates", "duplicates", FIGURE_COUNT},
    {"Reordered", "reordered", FIGURE_COUNT},
    {"Attempted", "attempted", FIGURE_COUNT},
    {"Failed", "failed", FIGURE_COUNT},
    {"Latency, p99", "latency", FIGURE_TIME},
    {"Left in a queue", "queued", FIGURE_FRACTION},
    {"Limited by", "limited_by", FIGURE_TEXT},
    {0},
};

static bool is_limited_by_tester(const json_t *result)
{
    const char *limit = report_text(result, "limited_by");
    return strcmp(limit, "generator") == 0 || strcmp(limit, "receiver") == 0;
}

static void note_tester_limit(FILE *out)
{
    page_note("Where the generator or the receiver is the limit, Freshet fell short, and the "
              "device may carry more.",
              out);
}

void trials_write_results(const char *caption, const json_t *rows, const struct page_field *fields,
                          FILE *out)
{
    page_table(caption, rows, fields, out);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        if (is_limited_by_tester(json_array_get(rows, i))) {
            note_tester_limit(out);
            return;
        }
    }
}

static struct phrase size_of(const json_t *row)
{
    double size = figure_number(row, "frame_size");
    struct phrase phrase = {"IMIX"};
    if (!isnan(size))
        snprintf(phrase.text, sizeof phrase.text, "%.0f bytes", size);
    return phrase;
}

static struct plot by_size(const char *title, const char *label, enum figure figure)
{
    return (struct plot){.title = title,
                         .x = {.label = "frame size in bytes", .figure = FIGURE_NUMBER},
                         .y = {.label = label, .figure = figure}};
}

static void write_throughput(const json_t *rows, FILE *out)
{
    trials_write_results("The highest rate that passed", rows, throughput_fields, out);
    struct plot packets = by_size("Throughput", "rate", FIGURE_PPS);
    plot_add_rows(&packets, "measured", PLOT_JOINED_DOTS, rows, "frame_size", "pps");
    plot_add_rows(&packets, "maximum", PLOT_CROSSES, rows, "frame_size", "max_pps");
    plot_write(&packets, out);
    struct plot bits = by_size("Throughput in bits", "rate", FIGURE_BPS);
    plot_add_rows(&bits, "measured", PLOT_JOINED_DOTS, rows, "frame_size", "bps");
    plot_write(&bits, out);
    fputs("<details><summary>Trials</summary>\n", out);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        page_table(size_of(row).text, figure_find(row, "trials"), trial_fields, out);
    }
    fputs("</details>\n", out);
}

static void write_latency(const json_t *rows, FILE *out)
{
    trials_write_results("Latency at the throughput", rows, latency_fields, out);
    struct plot plot = by_size("Latency", "latency", FIGURE_TIME);
    plot.y.is_log = true;
    plot_add_rows(&plot, "median", PLOT_JOINED_DOTS, rows, "frame_size", "p50");
    plot_add_rows(&plot, "p99", PLOT_JOINED_DOTS, rows, "frame_size", "p99");
    plot_add_rows(&plot, "worst", PLOT_JOINED_DOTS, rows, "frame_size", "max");
    plot_write(&plot, out);
}

static void write_frame_loss(const json_t *rows, FILE *out)
{
    struct plot plot = {.title = "Frame loss",
                        .x = {.label = "share of the maximum rate", .figure = FIGURE_PERCENT},
                        .y = {.label = "share of frames", .figure = FIGURE_FRACTION}};
    struct phrase size = {""};
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        if (strcmp(size.text, size_of(row).text) != 0) {
            size = size_of(row);
            plot_begin_series(&plot, size.text, PLOT_JOINED_DOTS);
        }
        plot_add_point(&plot, figure_number(row, "percent"), figure_number(row, "loss"));
    }
    plot_write(&plot, out);
    trials_write_results("Loss at each load", rows, frame_loss_fields, out);
}

static void write_bursts(const json_t *rows, FILE *out)
{
    trials_write_results("The longest burst that passed", rows, burst_fields, out);
}

void html_write_rfc2544(const json_t *report, FILE *out)
{
    static const struct {
        const char *heading, *key;
        report_printer *write;
    } tests[] = {
        {"Throughput", "throughput", write_throughput},
        {"Latency", "latency", write_latency},
        {"Frame loss", "frame_loss", write_frame_loss},
        {"Back-to-back", "back_to_back", write_bursts},
    };
    page_facts(report, rfc2544_facts, out);
    page_note("Frame sizes and bit rates include the FCS. Rates are for each direction. Latency "
              "is " RFC2544_LATENCY_WORDS ".",
              out);
    for (size_t i = 0; i < LENGTH(tests); i++) {
        const json_t *rows = figure_find(report, tests[i].key);
        if (json_array_size(rows) == 0)
            continue;
        page_heading(tests[i].heading, out);
        tests[i].write(rows, out);
    }
    html_write_flows(TRIAL_FLOWS, report, out);
}

static void plot_trials(const json_t *trials, const char *title, const char *path,
                        struct plot_scale y, FILE *out)
{
    static const char *const outcomes[] = {"passed", "failed", "Freshet fell short"};
    struct plot plot = {.title = title, .x = {.label = "scale", .figure = FIGURE_NUMBER}, .y = y};
    for (size_t outcome = 0; outcome < LENGTH(outcomes); outcome++) {
        plot_begin_series(&plot, outcomes[outcome], outcome == 0 ? PLOT_DOTS : PLOT_CROSSES);
        for (size_t i = 0; i < json_array_size(trials); i++) {
            const json_t *trial = json_array_get(trials, i);
            bool passed = json_is_true(figure_find(trial, "passed"));
            if (outcome == (passed ? 0 : is_limited_by_tester(trial) ? 2 : 1))
                plot_add_point(&plot, figure_number(trial, "scale"), figure_number(trial, path));
        }
    }
    plot_write(&plot, out);
}

void html_write_search(const json_t *report, FILE *out)
{
    const json_t *trials = figure_find(report, "trials");
    page_heading("The largest load within the limits", out);
    page_facts(report, search_facts, out);
    if (is_limited_by_tester(report))
        note_tester_limit(out);
    page_heading("Trials", out);
    plot_trials(trials, "Loss", "loss",
                (struct plot_scale){"share of packets", FIGURE_FRACTION, .is_log = false}, out);
    plot_trials(trials, "Failures", "failed",
                (struct plot_scale){"connections or requests", FIGURE_COUNT, .is_log = false}, out);
    plot_trials(trials, "Latency", "latency",
                (struct plot_scale){"99th percentile", FIGURE_TIME, .is_log = true}, out);
    plot_trials(trials, "Offered rate", "offered_pps",
                (struct plot_scale){"rate", FIGURE_PPS, .is_log = false}, out);
    page_table("In the order run", trials, trial_fields, out);
    html_write_flows(TRIAL_FLOWS, report, out);
}

/* Each source on a page by itself, since totals hide which of them suffered: a row, and plots. */
#include <math.h>
#include <string.h>

#include "report/checks.h"
#include "report/page.h"
#include "report/plot.h"
#include "report/report.h"
#include "util/limits.h"
#include "util/text.h"

static json_t *index_by_name(const json_t *sources)
{
    json_t *index = json_object();
    for (size_t i = 0; i < json_array_size(sources); i++)
        json_object_set(index, report_text(json_array_get(sources, i), "name"),
                        json_array_get(sources, i));
    return index;
}

static const struct page_field source_fields[] = {
    {"Result", "result", FIGURE_OUTCOME},
    {"Source", "sent.name", FIGURE_TEXT},
    {"Packets", "sent.packets", FIGURE_COUNT},
    {"Sent", "sent.bps", FIGURE_BPS},
    {"Received", "received.bps", FIGURE_BPS},
    {"Loss", "received.loss", FIGURE_FRACTION},
    {"Latency, p99", "received.latency.p99", FIGURE_TIME},
    {"Jitter", "received.jitter", FIGURE_TIME},
    {"Longest outage", "received.longest_outage", FIGURE_TIME},
    {"MOS", "received.mos", FIGURE_NUMBER},
    {"Failed", "outcomes.failed", FIGURE_COUNT},
    {"Response, p99", "outcomes.response_time.p99", FIGURE_TIME},
    {"Limits on", "limits", FIGURE_TEXT},
    {0},
};

static json_t *describe_source(json_t *sent, json_t *received, const json_t *checks, bool is_judged)
{
    char limits[128] = "";
    bool passed = true;
    for (size_t i = 0; i < json_array_size(checks); i++) {
        struct check_words check = check_words_of(json_array_get(checks, i));
        text_append(limits, sizeof limits, "%s%s", i ? ", " : "", metric_kinds[check.metric].name);
        passed &= check.passed;
    }
    json_t *outcomes = json_object_get(sent, "connections");
    json_t *row = json_pack("{sO sO* sO*}", "sent", sent, "received", received, "outcomes",
                            outcomes ? outcomes : json_object_get(sent, "requests"));
    if (checks)
        json_object_update_new(row, json_pack("{sb ss}", "result", passed, "limits", limits));
    else if (is_judged)
        report_set(row, "result", json_string("no limit"));
    /* Where rows must be cut, those that failed stay, and then those that lost most. */
    report_set(row, "rank", json_real(2 * !passed + report_number(received, "loss")));
    return row;
}

void html_write_sources(const json_t *report, FILE *out)
{
    const json_t *sources = figure_find(report, "sources");
    json_t *received = index_by_name(figure_find(report, "received.sources"));
    json_t *checks = checks_by_subject(report);
    bool has_own_limits = json_object_size(checks) > (json_object_get(checks, "") != NULL);
    bool has_unjudged = false;
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(sources); i++) {
        json_t *source = json_array_get(sources, i);
        const char *name = report_text(source, "name");
        has_unjudged |= has_own_limits && !json_object_get(checks, name);
        json_array_append_new(rows, describe_source(source, json_object_get(received, name),
                                                    json_object_get(checks, name), has_own_limits));
    }
    page_table_of_worst("Sources", rows, source_fields, "rank", out);
    if (has_unjudged)
        page_note("A source with no limit of its own cannot fail, but it counts in the totals.",
                  out);
    json_decref(rows);
    json_decref(checks);
    json_decref(received);
}

void html_write_senders(const json_t *report, FILE *out)
{
    page_table_of_worst(
        "Sources", figure_find(report, "sources"),
        PICK(received_source_rows, "id packets bps loss latency.p99 jitter longest_outage mos"),
        "loss", out);
}

/* One source, or all together. Any of these but the name may be NULL. */
struct subject {
    const char *name;
    const json_t *sent, *received;
    const json_t *checks, *more_checks;
};

static void mark_limit(struct plot *plot, const json_t *checks, enum metric metric)
{
    for (size_t i = 0; i < json_array_size(checks); i++) {
        const json_t *check = json_array_get(checks, i);
        struct check_words words = check_words_of(check);
        /* No plot counts the bits between frames. */
        if (words.metric != metric || words.figure != plot->y.figure ||
            strcmp(report_text(check, "unit"), "bps_l1") == 0)
            continue;
        plot->has_limit = true;
        plot->limit = report_number(check, "limit");
    }
}

static void write_plot(const struct subject *subject, const char *title, enum metric metric,
                       struct plot_scale y, FILE *out)
{
    const json_t *sent = figure_find(subject->sent, "intervals");
    const json_t *received = figure_find(subject->received, "intervals");
    char caption[LIMIT_NAME_BYTES + 32];
    snprintf(caption, sizeof caption, "%s%s%s", title, *subject->name ? " of " : "", subject->name);
    struct plot plot = {caption,
                        {"time", .figure = FIGURE_TIME},
                        y,
                        .outages = figure_find(subject->received, "outages")};
    mark_limit(&plot, subject->more_checks, metric);
    mark_limit(&plot, subject->checks, metric);
    if (metric == METRIC_RATE) {
        const char *path = y.figure == FIGURE_PPS ? "pps" : "bps";
        plot_add_rows(&plot, "sent", PLOT_LINE, sent, "time", path);
        plot_add_rows(&plot, "received", sent ? PLOT_DASHES : PLOT_LINE, received, "time", path);
    } else if (metric == METRIC_LOSS) {
        plot_add_rows(&plot, "lost", PLOT_LINE, received, "time", "loss");
    } else {
        /* A generous limit would flatten the rest. */
        plot.y.is_log = plot.has_limit && figure_number(subject->received, "latency.min") > 0 &&
                        plot.limit > 10 * figure_number(subject->received, "latency.max");
        plot_add_rows(&plot, "median", PLOT_LINE, received, "time", "latency.p50");
        plot_add_rows(&plot, "p99", PLOT_LINE, received, "time", "latency.p99");
        plot_add_rows(&plot, "worst", PLOT_LINE, received, "time", "latency.max");
    }
    plot_write(&plot, out);
}

/* Of a source of connections or requests. */
static void write_outcome_plots(const struct subject *subject, FILE *out)
{
    const json_t *intervals = figure_find(subject->sent, "intervals");
    bool connects = figure_find(subject->sent, "connections") != NULL;
    struct plot_scale time = {"time", .figure = FIGURE_TIME};
    struct plot plots[] = {
        {connects ? "Connections" : "Requests", time, .y = {"a second", .figure = FIGURE_NUMBER}},
        {"Goodput", time, .y = {"rate", .figure = FIGURE_BPS}},
        {"Failures", time, .y = {"share of those that ended", .figure = FIGURE_FRACTION}},
        {"Response time", time, .y = {"time", .figure = FIGURE_TIME}}};
    plot_add_rows(&plots[0], "begun", PLOT_LINE, intervals, "time", "pps");
    plot_add_rows(&plots[0], "completed", PLOT_DASHES, intervals, "time", "completions");
    plot_add_rows(&plots[1], "", PLOT_LINE, intervals, "time", "goodput");
    plot_add_rows(&plots[2], "failed", PLOT_LINE, intervals, "time", "failures");
    plot_add_rows(&plots[3], "median", PLOT_LINE, intervals, "time", "response_time.p50");
    plot_add_rows(&plots[3], "p99", PLOT_LINE, intervals, "time", "response_time.p99");
    const json_t *const checks[] = {subject->more_checks, subject->checks};
    for (size_t i = 0; i < LENGTH(checks); i++) {
        mark_limit(&plots[2], checks[i], METRIC_FAILURES);
        mark_limit(&plots[3], checks[i], METRIC_LATENCY);
    }
    for (size_t i = 0; i < LENGTH(plots); i++)
        plot_write(&plots[i], out);
}

static void write_plots(const struct subject *subject, FILE *out)
{
    if (page_any_row_has(figure_find(subject->sent, "intervals"), "completions")) {
        write_outcome_plots(subject, out);
        return;
    }
    write_plot(subject, "Packet rate", METRIC_RATE,
               (struct plot_scale){"rate", .figure = FIGURE_PPS}, out);
    write_plot(subject, "Bit rate", METRIC_RATE, (struct plot_scale){"rate", .figure = FIGURE_BPS},
               out);
    write_plot(subject, "Loss", METRIC_LOSS,
               (struct plot_scale){"share of packets", .figure = FIGURE_FRACTION}, out);
    write_plot(subject, "Latency", METRIC_LATENCY,
               (struct plot_scale){"latency", .figure = FIGURE_TIME}, out);
}

/* `sources` are the sender's, or where there is none the receiver's, which have only ids. */
static void write_each(const json_t *sources, const json_t *by_name, const json_t *checks,
                       FILE *out)
{
    size_t plotted = 0;
    for (size_t i = 0; i < json_array_size(sources); i++) {
        const json_t *source = json_array_get(sources, i);
        char id[32];
        snprintf(id, sizeof id, "source %.0f", report_number(source, "id"));
        const char *name = by_name ? report_text(source, "name") : id;
        if (!figure_find(source, "intervals"))
            continue;
        page_subheading(name, out);
        write_plots(&(struct subject){name, by_name ? source : NULL,
                                      by_name ? json_object_get(by_name, name) : source,
                                      .checks = json_object_get(checks, name)},
                    out);
        plotted++;
    }
    if (plotted > 0 && plotted < json_array_size(sources))
        fprintf(
            out,
            "<p class=\"note\">Only the first %zu of %s sources are plotted by themselves.</p>\n",
            plotted, phrase_count(json_array_size(sources)).text);
    page_subheading("All sources together", out);
}

void html_write_plots(const json_t *report, const json_t *received, FILE *out)
{
    const json_t *sent = report == received ? NULL : report;
    const json_t *sources = figure_find(report, "sources");
    /* A run into a file can be over before its second sample. */
    if (json_array_size(figure_find(sent, "intervals")) < 2 &&
        json_array_size(figure_find(received, "intervals")) == 0)
        return;
    json_t *checks = checks_by_subject(report);
    json_t *by_name = sent ? index_by_name(figure_find(received, "sources")) : NULL;
    struct subject all = {"", sent, received, .checks = json_object_get(checks, "")};
    page_heading("Over time", out);
    if (report_is_judged(report))
        page_note("A limit judges the whole run, so a short interval may cross it without failing.",
                  out);
    if (json_array_size(sources) > 1)
        write_each(sources, by_name, checks, out);
    else if (sent)
        all.more_checks = json_object_get(checks, report_text(json_array_get(sources, 0), "name"));
    if (sent && json_array_size(sources) == 1 &&
        figure_find(json_array_get(sources, 0), "intervals"))
        all.sent = json_array_get(sources, 0);
    write_plots(&all, out);
    json_decref(by_name);
    json_decref(checks);
}

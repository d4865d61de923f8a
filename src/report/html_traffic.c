/* The pages of run, replay and recv: what was sent and what arrived, over time and by source. */
#include "report/html_traffic.h"
#include "report/page.h"
#include "report/plot.h"
#include "report/report.h"

static const struct page_field sent_facts[] = {
    {"Packets", "packets", FIGURE_COUNT},
    {"Bytes", "bytes", FIGURE_BYTES},
    {"Packet rate", "pps", FIGURE_PPS},
    {"Bit rate", "bps", FIGURE_BPS},
    {"Elapsed", "elapsed", FIGURE_TIME},
    {"Clock", "clock", FIGURE_TEXT},
    {"Scheduled", "scheduled", FIGURE_COUNT},
    {"Dropped", "dropped", FIGURE_COUNT},
    {"Skipped", "skipped", FIGURE_COUNT},
    {"Lateness, p99", "lateness.p99", FIGURE_TIME},
    {"Bottleneck", "bottleneck", FIGURE_TEXT},
    {"Seed", "seed", FIGURE_NUMBER},
    {0},
};

static const struct page_field sender_fields[] = {
    {"Source", "name", FIGURE_TEXT},        {"Model", "model", FIGURE_TEXT},
    {"State", "state", FIGURE_TEXT},        {"Copies", "count", FIGURE_COUNT},
    {"Packets", "packets", FIGURE_COUNT},   {"Bytes", "bytes", FIGURE_BYTES},
    {"Dropped", "dropped", FIGURE_COUNT},   {"Skipped", "skipped", FIGURE_COUNT},
    {"Unusable", "unusable", FIGURE_COUNT}, {0},
};

static const struct page_field output_fields[] = {
    {"Output", "name", FIGURE_TEXT},      {"Kind", "kind", FIGURE_TEXT},
    {"Target", "target", FIGURE_TEXT},    {"Backend", "backend", FIGURE_TEXT},
    {"Packets", "packets", FIGURE_COUNT}, {"Dropped", "dropped", FIGURE_COUNT},
    {"Error", "error", FIGURE_TEXT},      {0},
};

static const struct page_field received_facts[] = {
    {"Packets", "packets", FIGURE_COUNT},
    {"Bytes", "bytes", FIGURE_BYTES},
    {"Lost", "lost", FIGURE_COUNT},
    {"Loss", "loss", FIGURE_FRACTION},
    {"Loss bursts", "loss_bursts.count", FIGURE_COUNT},
    {"Longest burst", "loss_bursts.longest", FIGURE_COUNT},
    {"Longest outage", "longest_outage", FIGURE_TIME},
    {"Packet rate", "pps", FIGURE_PPS},
    {"Bit rate", "bps", FIGURE_BPS},
    {"Latency, least", "latency.min", FIGURE_TIME},
    {"Latency, median", "latency.p50", FIGURE_TIME},
    {"Latency, p99", "latency.p99", FIGURE_TIME},
    {"Latency, worst", "latency.max", FIGURE_TIME},
    {"Jitter", "jitter", FIGURE_TIME},
    {"Jitter, worst", "jitter_max", FIGURE_TIME},
    {"Timestamps", "clock", FIGURE_TEXT},
    {"Duplicates", "duplicates", FIGURE_COUNT},
    {"Reordered", "reordered", FIGURE_COUNT},
    {"Foreign", "foreign", FIGURE_COUNT},
    {"Cut", "cut", FIGURE_COUNT},
    {"Lacking a fragment", "incomplete", FIGURE_COUNT},
    {"Not measured", "unmeasured", FIGURE_COUNT},
    {"Not told from equal ones", "ambiguous", FIGURE_COUNT},
    {"Untracked", "untracked", FIGURE_COUNT},
    {"Capture drops", "capture_drops", FIGURE_COUNT},
    {"Possible outage", "possible_outage", FIGURE_TIME},
    {"Excused", "excused", FIGURE_COUNT},
    {"Unsent, with the link down", "link_down", FIGURE_COUNT},
    {"Elapsed", "elapsed", FIGURE_TIME},
    {0},
};

/* Of sources and of flows. */
static const struct page_field arrival_fields[] = {
    {"Source", "name", FIGURE_TEXT},
    {"Id", "id", FIGURE_NUMBER},
    {"Id", "source", FIGURE_NUMBER},
    {"Copy", "copy", FIGURE_NUMBER},
    {"Flows", "flow_count", FIGURE_COUNT},
    {"Packets", "packets", FIGURE_COUNT},
    {"Lost", "lost", FIGURE_COUNT},
    {"Loss", "loss", FIGURE_FRACTION},
    {"Duplicates", "duplicates", FIGURE_COUNT},
    {"Reordered", "reordered", FIGURE_COUNT},
    {"Latency, median", "latency.p50", FIGURE_TIME},
    {"Latency, p99", "latency.p99", FIGURE_TIME},
    {"Jitter", "jitter", FIGURE_TIME},
    {"Jitter, worst", "jitter_max", FIGURE_TIME},
    {"Packet rate", "pps", FIGURE_PPS},
    {"Bit rate", "bps", FIGURE_BPS},
    {"Longest outage", "longest_outage", FIGURE_TIME},
    {"MOS", "mos", FIGURE_NUMBER},
    {0},
};

void html_write_flows(const char *caption, const json_t *holder, FILE *out)
{
    page_table_of_worst(caption, figure_find(holder, "flows"), arrival_fields, "lost", out);
}

static const struct page_field outage_fields[] = {
    {"Source", "name", FIGURE_TEXT},
    {"Id", "id", FIGURE_NUMBER},
    {"Start", "start", FIGURE_TIME},
    {"Duration", "duration", FIGURE_TIME},
    {0},
};

static const struct page_field port_fields[] = {
    {"Port", "name", FIGURE_TEXT},
    {"Packets", "packets", FIGURE_COUNT},
    {"Bytes", "bytes", FIGURE_BYTES},
    {"Own drops", "drops", FIGURE_COUNT},
    {0},
};

static const struct page_field dscp_fields[] = {
    {"DSCP", "dscp", FIGURE_NUMBER},
    {"Packets", "packets", FIGURE_COUNT},
    {0},
};

static struct plot over_time(const char *title, const char *label, enum figure figure)
{
    return (struct plot){.title = title,
                         .x = {.label = "time", .figure = FIGURE_TIME},
                         .y = {.label = label, .figure = figure}};
}

static void write_rate(struct plot plot, const char *path, const json_t *sent,
                       const json_t *received, FILE *out)
{
    plot_add_rows(&plot, "sent", PLOT_LINE, sent, "time", path);
    plot_add_rows(&plot, "received", sent ? PLOT_DASHES : PLOT_LINE, received, "time", path);
    plot_write(&plot, out);
}

/* Takes the two series of intervals, of which either may be NULL. */
static void write_plots(const json_t *sent, const json_t *received, FILE *out)
{
    if (json_array_size(sent) + json_array_size(received) == 0)
        return;
    page_heading("Over time", out);
    write_rate(over_time("Packet rate", "rate", FIGURE_PPS), "pps", sent, received, out);
    write_rate(over_time("Bit rate", "rate", FIGURE_BPS), "bps", sent, received, out);

    struct plot loss = over_time("Loss", "share of packets", FIGURE_FRACTION);
    plot_add_rows(&loss, "lost", PLOT_LINE, received, "time", "loss");
    plot_write(&loss, out);

    struct plot latency = over_time("Latency", "latency", FIGURE_TIME);
    plot_add_rows(&latency, "median", PLOT_LINE, received, "time", "latency.p50");
    plot_add_rows(&latency, "p99", PLOT_LINE, received, "time", "latency.p99");
    plot_add_rows(&latency, "worst", PLOT_LINE, received, "time", "latency.max");
    plot_write(&latency, out);
}

static void write_dscp(const json_t *received, FILE *out)
{
    json_t *rows = json_array();
    const char *dscp;
    json_t *packets;
    json_object_foreach (json_object_get(received, "dscp"), dscp, packets) {
        json_array_append_new(rows, json_pack("{ss sO}", "dscp", dscp, "packets", packets));
    }
    page_table("Marks", rows, dscp_fields, out);
    json_decref(rows);
}

static void write_outages(const json_t *received, FILE *out)
{
    const json_t *sources = figure_find(received, "sources");
    json_t *rows = json_array();
    for (size_t i = 0; json_array_size(sources) > 1 && i < json_array_size(sources); i++) {
        const json_t *source = json_array_get(sources, i);
        const json_t *outages = figure_find(source, "outages");
        for (size_t j = 0; j < json_array_size(outages); j++) {
            json_t *row = json_copy(json_array_get(outages, j));
            json_object_set(row, "name", json_object_get(source, "name"));
            json_object_set(row, "id", json_object_get(source, "id"));
            json_array_append_new(rows, row);
        }
    }
    page_table("Outages", figure_find(received, "outages"), outage_fields, out);
    page_table_of_worst("Outages by source", rows, outage_fields, "duration", out);
    json_decref(rows);
}

static void write_received_facts(const json_t *received, FILE *out)
{
    page_heading("Received", out);
    page_facts(received, received_facts, out);
    if (report_silence(received))
        page_note(report_silence(received), out);
    if (report_count(received, "capture_drops") > 0)
        page_note("The receiver could not keep up. Capture drops are its own, not the device's.",
                  out);
}

static void write_received_tables(const json_t *received, FILE *out)
{
    page_table_of_worst("Received by source", figure_find(received, "sources"), arrival_fields,
                        "lost", out);
    write_outages(received, out);
    html_write_flows("Received by flow", received, out);
    page_table("Receiving ports", figure_find(received, "ports"), port_fields, out);
    write_dscp(received, out);
}

void html_write_run(const json_t *report, FILE *out)
{
    const json_t *received = figure_find(report, "received");
    page_heading("Sent", out);
    page_facts(report, sent_facts, out);
    if (received)
        write_received_facts(received, out);
    write_plots(figure_find(report, "intervals"), figure_find(received, "intervals"), out);
    page_heading("Details", out);
    page_table_of_worst("Sent by source", figure_find(report, "sources"), sender_fields, "packets",
                        out);
    page_table("Outputs", figure_find(report, "outputs"), output_fields, out);
    write_received_tables(received, out);
}

void html_write_recv(const json_t *report, FILE *out)
{
    write_received_facts(report, out);
    write_plots(NULL, figure_find(report, "intervals"), out);
    if (json_array_size(figure_find(report, "sources")) +
            json_array_size(figure_find(report, "ports")) >
        0)
        page_heading("Details", out);
    write_received_tables(report, out);
}

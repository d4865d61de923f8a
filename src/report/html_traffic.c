/* The pages of run, replay and recv: what was sent and what arrived, in all and in detail. */
#include "measure/stats.h"
#include "report/page.h"
#include "report/report.h"

/* A full queue makes very many short ones. */
#define MOST_OUTAGES 10

void html_write_flows(const char *caption, const json_t *holder, FILE *out)
{
    page_table_of_worst(
        caption, figure_find(holder, "flows"),
        PICK(flow_rows,
             "name source copy packets lost loss duplicates reordered jitter jitter_max"),
        "lost", out);
}

static const struct page_field outage_fields[] = {
    {"Source", "name", FIGURE_TEXT},
    {"Id", "id", FIGURE_NUMBER},
    {"Start", "start", FIGURE_TIME},
    {"Duration", "duration", FIGURE_TIME},
    {0},
};

static const struct page_field dscp_fields[] = {
    {"DSCP", "dscp", FIGURE_NUMBER},
    {"Packets", "packets", FIGURE_COUNT},
    {0},
};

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
    page_table_of_few("Outages", figure_find(received, "outages"), outage_fields, "duration",
                      MOST_OUTAGES, out);
    page_table_of_few("Outages by source", rows, outage_fields, "duration", MOST_OUTAGES, out);
    json_decref(rows);
}

static void write_received_facts(const json_t *received, FILE *out)
{
    page_heading("Received", out);
    page_facts(received,
               PICK(received_rows,
                    "packets bytes lost loss loss_bursts.count loss_bursts.longest longest_outage "
                    "pps bps latency.min latency.p50 latency.p99 latency.max jitter jitter_max "
                    "clock duplicates reordered foreign cut incomplete unmeasured ambiguous "
                    "untracked capture_drops possible_outage excused link_down elapsed"),
               out);
    if (report_silence(received))
        page_note(report_silence(received), out);
    if (report_count(received, "capture_drops") > 0)
        page_note("The receiver could not keep up. Capture drops are its own, not the device's.",
                  out);
}

static void write_received_tables(const json_t *received, FILE *out)
{
    page_table_of_worst("Received by source", figure_find(received, "sources"),
                        PICK(received_source_rows,
                             "name id flow_count packets lost loss duplicates reordered pps bps"),
                        "lost", out);
    page_table_of_worst(
        "Times by source", figure_find(received, "sources"),
        PICK(received_source_rows,
             "name id latency.p50 latency.p99 jitter jitter_max longest_outage mos"),
        "lost", out);
    write_outages(received, out);
    html_write_flows("Received by flow", received, out);
    page_table("Receiving ports", figure_find(received, "ports"),
               PICK(port_rows, "name packets bytes drops"), out);
    write_dscp(received, out);
}

static void write_server_faults(const json_t *outputs, FILE *out)
{
    static const struct page_field fields[] = {
        {"Output", "name", FIGURE_TEXT},
        {"Failed attempts", "connect_failures", FIGURE_COUNT},
        {"Connections lost", "disconnects", FIGURE_COUNT},
        {"Unmatched replies", "unmatched_replies", FIGURE_COUNT},
        {"Last error", "last_error", FIGURE_TEXT},
        {0}};
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(outputs); i++) {
        json_t *output = json_array_get(outputs, i);
        if (*report_text(output, "last_error") || report_count(output, "unmatched_replies") > 0)
            json_array_append(rows, output);
    }
    page_table("Errors by server", rows, fields, out);
    json_decref(rows);
}

void html_write_run(const json_t *report, FILE *out)
{
    const json_t *received = figure_find(report, "received");
    page_heading("Sent", out);
    page_facts(report,
               PICK(run_rows, "packets bytes pps bps elapsed clock scheduled dropped skipped "
                              "lateness.p99 bottleneck seed"),
               out);
    if (figure_find(report, "connections") || figure_find(report, "requests"))
        page_note("Note that " REPORT_ONE_PACKET ", and in the tables of sources.", out);
    html_write_outcomes(report, out);
    if (received)
        write_received_facts(received, out);
    html_write_plots(report, received, out);
    page_heading("Details", out);
    page_table_of_worst(
        "Sent by source", figure_find(report, "sources"),
        PICK(source_rows,
             "name model state count elapsed packets bytes pps dropped skipped unusable"),
        "packets", out);
    page_table("Outputs", figure_find(report, "outputs"),
               PICK(output_rows, "name kind target backend packets dropped error"), out);
    write_server_faults(figure_find(report, "outputs"), out);
    write_received_tables(received, out);
}

void html_write_recv(const json_t *report, FILE *out)
{
    write_received_facts(report, out);
    html_write_plots(report, report, out);
    if (json_array_size(figure_find(report, "sources")) +
            json_array_size(figure_find(report, "ports")) >
        0)
        page_heading("Details", out);
    write_received_tables(report, out);
}

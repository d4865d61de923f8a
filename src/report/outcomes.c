/* Connections and requests, for a terminal and on a page. */
#include "measure/stats.h"
#include "report/page.h"
#include "report/report.h"
#include "report/template.h"

static void print_failures(const json_t *outcomes, FILE *out)
{
    const char *cause;
    json_t *count;
    json_object_foreach (json_object_get(outcomes, "failures"), cause, count) {
        const struct statistic *row = stats_find(failure_rows, cause);
        fprintf(out, "          %s failed: %s\n",
                phrase_count((uint64_t)json_integer_value(count)).text, row ? row->help : cause);
    }
    template_print_nonzero(
        out, outcomes, "          {overdue} were long overdue, which a limit counts as failed\n");
}

static void print_times(const json_t *times, const char *label, FILE *out)
{
    if (!figure_find(times, "max"))
        return;
    fprintf(out, "%-9s ", label);
    template_print(out, times,
                   "median {p50:s}, 90% within {p90:s}, 99% within {p99:s}, 99.9% within "
                   "{p999:s}, worst {max:s}\n");
}

static void add_named_row(json_t *rows, const json_t *source, const char *key)
{
    json_t *row = json_copy(json_object_get(source, key));
    json_object_set(row, "name", json_object_get(source, "name"));
    json_array_append_new(rows, row);
}

/* A row for each source that has them, where there are several. */
static json_t *by_source(const json_t *report, const char *key)
{
    const json_t *sources = json_object_get(report, "sources");
    json_t *rows = json_array();
    for (size_t i = 0; i < json_array_size(sources); i++)
        add_named_row(rows, json_array_get(sources, i), key);
    if (json_array_size(rows) == 1)
        json_array_clear(rows);
    return rows;
}

static void print_by_source(const json_t *report, const char *key, const char *columns, FILE *out)
{
    json_t *rows = by_source(report, key);
    template_print_table(out, "", rows, columns);
    json_decref(rows);
}

static void print_connections(const json_t *report, const json_t *all, FILE *out)
{
    template_print(out, all,
                   "\nOpened    {attempted} connections: {established} were established, "
                   "{completed} completed and {failed} failed");
    template_print_nonzero(out, all, ", and {open} are open");
    fputc('\n', out);
    print_failures(all, out);
    template_print(out, all,
                   "Carried   {request_bytes:B} of requests and {response_bytes:B} of responses, "
                   "at {goodput:bit/s}\n          the most open at once was {peak_open}, and the "
                   "clients sent {retransmissions} segments again\n");
    template_print_nonzero(
        out, all,
        "Unseen    Freshet's own ports dropped {own_drops} frames, so it was at its limit\n");
    print_times(json_object_get(all, "connect_time"), "Connect", out);
    print_times(json_object_get(all, "response_time"), "Response", out);
    print_by_source(report, "connections",
                    "SOURCE=name:text,ATTEMPTED=attempted,COMPLETED=completed,FAILED=failed,"
                    "OPEN=open,GOODPUT=goodput:bit/s,P99=response_time.p99:s",
                    out);
}

static void print_requests(const json_t *report, const json_t *all, FILE *out)
{
    template_print(out, all,
                   "\nAsked     {sent} requests: {answered} were answered, and {failed} failed");
    template_print_nonzero(out, all, "; {open} are waiting");
    fputc('\n', out);
    print_failures(all, out);
    template_print_nonzero(out, all, "          {retries} retries\n");
    const char *status;
    json_t *count;
    json_object_foreach (json_object_get(all, "status"), status, count) {
        json_t *row = json_pack("{ss sO}", "status", status, "count", count);
        template_print(out, row, "          {count} with the status {status}\n");
        json_decref(row);
    }
    template_print(out, all,
                   "Carried   {request_bytes:B} of requests and {response_bytes:B} of responses, "
                   "at {goodput:bit/s}\n");
    print_times(json_object_get(all, "response_time"), "Response", out);
    print_by_source(report, "requests",
                    "SOURCE=name:text,SENT=sent,ANSWERED=answered,FAILED=failed,"
                    "GOODPUT=goodput:bit/s,P99=response_time.p99:s",
                    out);
}

static void print_served(const json_t *served, FILE *out)
{
    template_print(out, served,
                   "Served    {attempted} connections: {completed} completed and {failed} failed");
    template_print_nonzero(out, served, ", and {open} are open");
    template_print(out, served,
                   "\n          {request_bytes:B} of requests, {response_bytes:B} of responses, "
                   "and {retransmissions} segments sent again\n");
    print_failures(served, out);
}

void report_print_outcomes(const json_t *report, FILE *out)
{
    if (figure_find(report, "connections"))
        print_connections(report, figure_find(report, "connections"), out);
    if (figure_find(report, "served"))
        print_served(figure_find(report, "served"), out);
    if (figure_find(report, "requests"))
        print_requests(report, figure_find(report, "requests"), out);
}

static void write_counts(const char *caption, const char *label, json_t *counts, FILE *out)
{
    const struct page_field fields[] = {{label, "name", FIGURE_TEXT},
                                        {"Count", "count", FIGURE_COUNT},
                                        {"Meaning", "meaning", FIGURE_TEXT},
                                        {0}};
    json_t *rows = json_array();
    const char *name;
    json_t *count;
    json_object_foreach (counts, name, count) {
        const struct statistic *row = stats_find(failure_rows, name);
        json_array_append_new(rows, json_pack("{ss sO ss*}", "name", name, "count", count,
                                              "meaning", row ? row->help : NULL));
    }
    page_table(caption, rows, fields, out);
    json_decref(rows);
}

static void write_kind(const json_t *report, const char *key, const char *heading,
                       const struct statistic *rows, const char *facts, const char *columns,
                       FILE *out)
{
    const json_t *all = figure_find(report, key);
    if (!all)
        return;
    page_heading(heading, out);
    page_facts(all, PICK(rows, facts), out);
    write_counts("Failures", "Cause", json_object_get(all, "failures"), out);
    write_counts("Statuses", "Status", json_object_get(all, "status"), out);
    struct page_field fields[PAGE_MOST_FIELDS + 1] = {{"Source", "name", FIGURE_TEXT}};
    const struct page_field *picked = PICK(rows, columns);
    for (size_t i = 0; picked[i].label; i++)
        fields[i + 1] = picked[i];
    json_t *sources = by_source(report, key);
    page_table_of_worst("By source", sources, fields, "failed", out);
    json_decref(sources);
}

#define RESPONSE_TIMES                                                                             \
    "response_time.p50 response_time.p90 response_time.p99 response_time.p999 response_time.max"

static void write_conversations(const json_t *report, FILE *out)
{
    struct page_field fields[PAGE_MOST_FIELDS + 1] = {{"Source", "name", FIGURE_TEXT}};
    const struct statistic *rows = stats_find(input_rows, "conversations")->members;
    json_t *sources = json_array();
    const json_t *all = json_object_get(report, "sources");
    for (size_t i = 0; rows[i].name; i++)
        fields[i + 1] = (struct page_field){rows[i].title, rows[i].name, rows[i].unit};
    for (size_t i = 0; i < json_array_size(all); i++)
        add_named_row(sources, json_array_get(all, i), "conversations");
    page_table("The captures' conversations", sources, fields, out);
    json_decref(sources);
}

void html_write_outcomes(const json_t *report, FILE *out)
{
    write_kind(
        report, "connections", "Connections", connection_rows,
        "attempted established completed failed open overdue peak_open retransmissions own_drops "
        "request_bytes response_bytes goodput connect_time.p50 connect_time.p99 "
        "connect_time.max " RESPONSE_TIMES,
        "attempted completed failed open goodput connect_time.p99 response_time.p99", out);
    write_conversations(report, out);
    write_kind(report, "served", "Freshet's server", served_rows,
               "attempted established completed failed open peak_open retransmissions "
               "request_bytes response_bytes",
               "failed", out);
    write_kind(report, "requests", "Requests", request_rows,
               "sent answered failed open overdue retries request_bytes response_bytes "
               "goodput " RESPONSE_TIMES,
               "sent answered failed goodput response_time.p50 response_time.p99", out);
}

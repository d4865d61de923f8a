/* The results of `freshet firewall`, and the trials behind them, as text and as a page. */
#include "lab/trial/firewall.h"
#include "lab/trial/reports.h"
#include "report/plot.h"
#include "report/template.h"

#define GOODPUT_WORDS "Goodput, of the payload both ways, with ten exchanges to a connection"

/* A list, which is empty for a test that was not run. */
static json_t *rows_of(const json_t *report, const char *key)
{
    json_t *result = json_object_get(report, key);
    return json_is_array(result)    ? json_incref(result)
           : json_is_object(result) ? json_pack("[O]", result)
                                    : json_array();
}

static const struct page_field facts[] = {
    {"Protocol", "protocol", FIGURE_TEXT},
    {"IP version", "ip_version", FIGURE_COUNT},
    {"Most addresses chosen", "addresses", FIGURE_COUNT},
    {"Trial", "trial", FIGURE_TIME},
    {"Timeout", "timeout", FIGURE_TIME},
    {"Failures allowed", "max_failures", FIGURE_FRACTION},
    {"Resolution", "resolution", FIGURE_FRACTION},
    {0},
};

#define TIME_FIELDS                                                                                \
    {"Connect, p99", "connect_time", FIGURE_TIME},                                                 \
    {                                                                                              \
        "Response, p99", "response_time", FIGURE_TIME                                              \
    }
#define LAST_FIELDS(figure)                                                                        \
    {"Limited by", "limited_by", FIGURE_TEXT}, {"Repeats", "repeats", FIGURE_COUNT},               \
        {"1st percentile", "p1", figure}, {"99th percentile", "p99", figure},                      \
    {                                                                                              \
        0                                                                                          \
    }

static const struct page_field rate_fields[] = {{"Response bytes", "response", FIGURE_COUNT},
                                                {"Rate", "cps", FIGURE_CPS},
                                                TIME_FIELDS,
                                                LAST_FIELDS(FIGURE_CPS)};

static const struct page_field capacity_fields[] = {{"Connections", "connections", FIGURE_COUNT},
                                                    {"Opened at", "fill_cps", FIGURE_CPS},
                                                    LAST_FIELDS(FIGURE_COUNT)};

static const struct page_field goodput_fields[] = {{"Response bytes", "response", FIGURE_COUNT},
                                                   {"Goodput", "bps", FIGURE_BPS},
                                                   {"Exchanges a second", "tps", FIGURE_COUNT},
                                                   TIME_FIELDS,
                                                   LAST_FIELDS(FIGURE_BPS)};

static const struct page_field teardown_fields[] = {{"Connections", "connections", FIGURE_COUNT},
                                                    {"Closed by FIN", "cps", FIGURE_CPS},
                                                    {"Deleted by command", "flush_cps", FIGURE_CPS},
                                                    LAST_FIELDS(FIGURE_CPS)};

static const struct page_field trial_fields[] = {
    {"Result", "passed", FIGURE_OUTCOME},
    {"Intended", "cps", FIGURE_CPS},
    {"Offered", "offered_cps", FIGURE_CPS},
    {"Attempted", "attempted", FIGURE_COUNT},
    {"Completed", "completed", FIGURE_COUNT},
    {"Failed", "failed", FIGURE_COUNT},
    {"Retransmissions", "retransmissions", FIGURE_COUNT},
    TIME_FIELDS,
    {"Limited by", "limited_by", FIGURE_TEXT},
    {"Cause", "cause", FIGURE_TEXT},
    {0},
};

/* Each table of text has the second part of its columns only after repeats. */
static const struct section {
    const char *key, *heading, *caption;
    const struct page_field *fields;
    const char *columns, *spread;
} sections[] = {
    {"connection_rate", "Connection rate", "New connections, each with one exchange", rate_fields,
     "RESPONSE=response,RATE=cps:cps,CONNECT P99=connect_time:s,RESPONSE P99=response_time:s",
     "P1=p1:cps,P99=p99:cps"},
    {"capacity", "Capacity", "Connections held at once, and then each used again", capacity_fields,
     "CONNECTIONS=connections,OPENED AT=fill_cps:cps", "P1=p1,P99=p99"},
    {"goodput", "Goodput", GOODPUT_WORDS, goodput_fields,
     "RESPONSE=response,GOODPUT=bps:bit/s,EXCHANGES/S=tps,RESPONSE P99=response_time:s",
     "P1=p1:bit/s,P99=p99:bit/s"},
    {"teardown", "Teardown", "Teardown of open connections", teardown_fields,
     "CONNECTIONS=connections,BY FIN=cps:cps,BY COMMAND=flush_cps:cps", "P1=p1:cps,P99=p99:cps"},
};

static void print_failed_trials(const json_t *rows, FILE *out)
{
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        json_t *failed = json_array();
        size_t index;
        json_t *trial;
        json_array_foreach (json_object_get(row, "trials"), index, trial)
            if (*report_text(trial, "cause"))
                json_array_append(failed, trial);
        if (json_array_size(failed) > 0) {
            template_print(out, row,
                           json_array_size(rows) > 1
                               ? "\nTrials that did not pass, with the response {response}\n"
                               : "\nTrials that did not pass\n");
            template_print_rows(out, failed, TEMPLATE_MAX_ROWS, json_array_size(failed),
                                "RATE=cps:cps,ATTEMPTED=attempted,FAILED BY=limited_by:text,"
                                "CAUSE=cause:text");
        }
        json_decref(failed);
    }
}

void report_print_firewall(const json_t *report, FILE *out)
{
    template_print(out, report,
                   "Connections of {protocol} over IPv{ip_version}, with trials of {trial:s} and a "
                   "timeout of {timeout:s}.\n");
    for (size_t i = 0; i < LENGTH(sections); i++) {
        json_t *rows = rows_of(report, sections[i].key);
        bool was_repeated = report_count(json_array_get(rows, 0), "repeats") > 1;
        char columns[200];
        snprintf(columns, sizeof columns, "%s,%s%sLIMITED BY=limited_by:text", sections[i].columns,
                 was_repeated ? sections[i].spread : "", was_repeated ? ",REPEATS=repeats," : "");
        template_print_table(out, sections[i].caption, rows, columns);
        print_failed_trials(rows, out);
        json_decref(rows);
    }
    trials_print_conclusion(report, out);
}

static void plot_goodput(const json_t *rows, FILE *out)
{
    struct plot plot = {
        .title = "Goodput",
        .x = {.label = "response in bytes", .figure = FIGURE_NUMBER, .is_log = true},
        .y = {.label = "rate", .figure = FIGURE_BPS}};
    plot_add_rows(&plot, "", PLOT_JOINED_DOTS, rows, "response", "bps");
    plot_write(&plot, out);
}

static void write_trials(const json_t *rows, FILE *out)
{
    fputs("<details><summary>Trials</summary>\n", out);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        const json_t *response = json_object_get(row, "response");
        char caption[64] = "In the order run";
        if (response)
            snprintf(caption, sizeof caption, "Responses of %s bytes",
                     json_is_integer(response) ? phrase_count(report_count(row, "response")).text
                                               : "mixed");
        page_table(caption, figure_find(row, "trials"), trial_fields, out);
    }
    fputs("</details>\n", out);
}

void html_write_firewall(const json_t *report, FILE *out)
{
    page_facts(report, facts, out);
    page_note("The device's security functions were not tested, so these figures say nothing of "
              "what it inspects or blocks.",
              out);
    for (size_t i = 0; i < LENGTH(sections); i++) {
        json_t *rows = rows_of(report, sections[i].key);
        if (json_array_size(rows) > 0) {
            page_heading(sections[i].heading, out);
            trials_write_results(sections[i].caption, rows, sections[i].fields, out);
            if (sections[i].fields == goodput_fields)
                plot_goodput(rows, out);
            write_trials(rows, out);
        }
        json_decref(rows);
    }
}

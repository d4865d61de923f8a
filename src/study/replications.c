#include "study/replications.h"

#include <string.h>

#include "report/report.h"
#include "report/table.h"
#include "study/stats/confidence.h"
#include "util/text.h"

#define CONFIDENCE 0.95
#define MOST_SOURCES_SHOWN 20

static json_t *figures_of(const json_t *sent, const json_t *received, double elapsed)
{
    static const char *const counters[] = {"packets", "bytes", "dropped", "skipped", "impaired"};
    json_t *figures =
        json_pack("{sf sf}", "pps", elapsed > 0 ? report_number(sent, "packets") / elapsed : 0,
                  "bps", elapsed > 0 ? 8 * report_number(sent, "bytes") / elapsed : 0);
    for (size_t i = 0; i < LENGTH(counters); i++)
        json_object_set(figures, counters[i], json_object_get(sent, counters[i]));
    json_object_update_new(
        figures,
        json_pack("{sO* sO* sO* sO*}", "loss", json_object_get(received, "loss"), "latency",
                  json_object_get(json_object_get(received, "latency"), "p99"), "jitter",
                  json_object_get(received, "jitter"), "mos", json_object_get(received, "mos")));
    json_object_set(figures, "jitter_max", json_object_get(received, "jitter_max"));
    json_object_set(figures, "longest_outage", json_object_get(received, "longest_outage"));
    json_object_set(figures, "received_pps", json_object_get(received, "pps"));
    json_object_set(figures, "received_bps", json_object_get(received, "bps"));
    return figures;
}

json_t *replication_figures(const json_t *report)
{
    const json_t *received = json_object_get(report, "received");
    double elapsed = report_number(report, "elapsed");
    json_t *sources = json_object();
    size_t row = 0; /* the received sources are some of the sent ones, in the same order */
    size_t index;
    json_t *source;
    json_array_foreach (json_object_get(report, "sources"), index, source) {
        const json_t *own = json_array_get(json_object_get(received, "sources"), row);
        bool is_own = strcmp(report_text(own, "name"), report_text(source, "name")) == 0;
        row += is_own;
        report_set(sources, report_text(source, "name"),
                   figures_of(source, is_own ? own : NULL, elapsed));
    }
    json_t *figures = json_pack("{sO}", "seed", json_object_get(report, "seed"));
    json_object_update_new(figures, figures_of(report, received, elapsed));
    json_object_set(figures, "outcome",
                    json_object_get(json_object_get(report, "verdict"), "outcome"));
    report_set(figures, "sources", sources);
    return figures;
}

static const json_t *part_of(const json_t *run, const char *source)
{
    return source ? json_object_get(json_object_get(run, "sources"), source) : run;
}

/* Of one source, or with NULL of them all. */
static json_t *means_of(const json_t *runs, const char *source)
{
    json_t *means = json_object();
    const char *key;
    json_t *first;
    json_object_foreach ((json_t *)part_of(json_array_get(runs, 0), source), key, first) {
        struct running_mean running = {0};
        for (size_t i = 0; i < json_array_size(runs) && strcmp(key, "seed") != 0; i++)
            if (json_is_number(json_object_get(part_of(json_array_get(runs, i), source), key)))
                running_mean_add(&running,
                                 report_number(part_of(json_array_get(runs, i), source), key));
        if (running.count < 2)
            continue;
        double half = running_mean_half_width(&running, CONFIDENCE);
        report_set(means, key,
                   json_pack("{sf sf sf sf}", "mean", running.mean, "low", running.mean - half,
                             "high", running.mean + half, "stddev", running_mean_stddev(&running)));
    }
    return means;
}

/* The worst of them, or NULL where nothing was received or judged. */
static json_t *outcome_of(const json_t *runs)
{
    json_t *outcome = json_object_get(json_array_get(runs, 0), "outcome");
    for (size_t i = 0; i < json_array_size(runs); i++)
        if (strcmp(report_text(json_array_get(runs, i), "outcome"), "failed") == 0)
            outcome = json_object_get(json_array_get(runs, i), "outcome");
    return outcome;
}

json_t *replications_report(json_t *runs)
{
    json_t *sources = json_array();
    const char *name;
    json_t *figures;
    json_object_foreach (json_object_get(json_array_get(runs, 0), "sources"), name, figures) {
        json_array_append_new(sources,
                              json_pack("{ss so}", "name", name, "means", means_of(runs, name)));
    }
    for (size_t i = 0; i < json_array_size(runs); i++)
        json_object_del(json_array_get(runs, i), "sources");
    return json_pack(
        "{sO sI sf so so sO sO*}", "seed", json_object_get(json_array_get(runs, 0), "seed"),
        "replications", (json_int_t)json_array_size(runs), "confidence", CONFIDENCE, "means",
        means_of(runs, NULL), "sources", sources, "runs", runs, "outcome", outcome_of(runs));
}

static void add_rows(struct table *table, const char *name, const json_t *means)
{
    static const char *const columns[] = {"mean", "low", "high"};
    const char *key;
    json_t *figure;
    json_object_foreach ((json_t *)means, key, figure) {
        if (report_number(figure, "high") == 0 && words_find("dropped skipped impaired", key) >= 0)
            continue;
        table_add(table, name);
        table_add(table, key);
        for (size_t i = 0; i < LENGTH(columns); i++) {
            char cell[32] = "";
            text_append(cell, sizeof cell, "%.6g", report_number(figure, columns[i]));
            table_add(table, cell);
        }
    }
}

void report_print_replications(const json_t *report, FILE *out)
{
    const json_t *sources = json_object_get(report, "sources");
    struct table table = {.alignment = "llrrr"};
    fprintf(out, "Means of %.0f runs from seed %.0f on, with %.0f%% confidence intervals\n\n",
            report_number(report, "replications"), report_number(report, "seed"),
            100 * report_number(report, "confidence"));
    table_add_row(&table, (const char *[]){"SOURCE", "FIGURE", "MEAN", "LOW", "HIGH"});
    add_rows(&table, "(all)", json_object_get(report, "means"));
    for (size_t i = 0;
         json_array_size(sources) > 1 && i < json_array_size(sources) && i < MOST_SOURCES_SHOWN;
         i++)
        add_rows(&table, report_text(json_array_get(sources, i), "name"),
                 json_object_get(json_array_get(sources, i), "means"));
    table_print(&table, out);
    if (json_array_size(sources) > MOST_SOURCES_SHOWN)
        fprintf(out, "... and more sources, which --json lists\n");
    if (*report_text(report, "outcome"))
        fprintf(out, "\nOutcome   %s\n", report_text(report, "outcome"));
}

#include "study/replications.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "report/report.h"
#include "report/table.h"
#include "study/figures.h"
#include "study/stats/confidence.h"
#include "util/memory.h"
#include "util/text.h"

#define CONFIDENCE 0.95
#define MOST_SOURCES_SHOWN 20
#define MOST_FIGURES 15

struct run_means {
    char *source; /* NULL for the whole run */
    const char *keys[MOST_FIGURES];
    struct running_mean figures[MOST_FIGURES];
};

/* Adds one run's figures to their means, and to its row unless that is NULL. */
static void add_figures(struct run_means *means, struct sent_stats sent,
                        const struct received_stats *received, double elapsed, json_t *row)
{
    static const struct received_stats nothing;
    const struct received_stats *got = received ? received : &nothing;
    const struct {
        const char *key;
        double value;
        bool applies, is_count;
    } figures[MOST_FIGURES] = {
        {"pps", elapsed > 0 ? (double)sent.packets / elapsed : 0, true, false},
        {"bps", elapsed > 0 ? 8 * (double)sent.bytes / elapsed : 0, true, false},
        {"packets", (double)sent.packets, true, true},
        {"bytes", (double)sent.bytes, true, true},
        {"dropped", (double)sent.dropped, true, true},
        {"skipped", (double)sent.skipped, true, true},
        {"impaired", (double)sent.impaired, true, true},
        {"loss", got->loss, received, false},
        {"latency", got->latency.p99, received, false},
        {"jitter", got->jitter, received, false},
        {"mos", got->mos, received && !isnan(got->mos), false},
        {"jitter_max", got->jitter_max, received, false},
        {"longest_outage", got->longest_outage, received, false},
        {"received_pps", got->pps, received, false},
        {"received_bps", got->bps, received, false},
    };
    for (size_t i = 0; i < MOST_FIGURES; i++) {
        double value = figures[i].value;
        means->keys[i] = figures[i].key;
        if (figures[i].applies && isfinite(value))
            running_mean_add(&means->figures[i], value);
        if (figures[i].applies && row)
            report_set(row, figures[i].key,
                       figures[i].is_count ? json_integer((json_int_t)value) : json_figure(value));
    }
}

static void begin(struct replications *replications, const struct run_stats *run)
{
    replications->first_seed = run->seed;
    replications->runs = json_array();
    replications->mean_count = 1 + run->sources.count;
    replications->means = must_allocate(replications->mean_count, sizeof *replications->means);
    for (size_t i = 0; i < run->sources.count; i++)
        replications->means[1 + i].source = must_copy_text(run->sources.items[i].name);
}

void replications_add(struct replications *replications, const struct run_stats *run)
{
    if (replications->count++ == 0)
        begin(replications, run);
    const struct received_stats *received = run->received;
    json_t *row = json_pack("{sI}", "seed", (json_int_t)run->seed);
    json_array_append_new(replications->runs, row);
    add_figures(replications->means, run->sent, received, run->elapsed, row);
    if (received || run->verdict->checks.count > 0) {
        json_t *outcome = json_string(run->verdict->outcome);
        report_set(row, "outcome", outcome);
        if (replications->count == 1 || !run->verdict->passed)
            replications->outcome = outcome;
    }
    /* The received sources are some of the sent ones, in the same order. */
    for (size_t i = 0, next = 0; i < run->sources.count && i + 1 < replications->mean_count; i++) {
        const struct source_stats *source = &run->sources.items[i];
        const struct received_stats *own =
            received && next < received->sources.count ? &received->sources.items[next] : NULL;
        own = own && own->name && strcmp(own->name, source->name) == 0 ? own : NULL;
        next += own != NULL;
        /* The scenario is read again for each run, and may have been edited. */
        if (strcmp(replications->means[1 + i].source, source->name) == 0)
            add_figures(&replications->means[1 + i], source->sent, own, run->elapsed, NULL);
    }
}

void replications_free(struct replications *replications)
{
    for (size_t i = 0; i < replications->mean_count; i++)
        free(replications->means[i].source);
    free(replications->means);
    json_decref(replications->runs);
}

static json_t *describe_means(const struct run_means *means)
{
    json_t *object = json_object();
    for (size_t i = 0; i < MOST_FIGURES; i++) {
        const struct running_mean *running = &means->figures[i];
        if (running->count < 2)
            continue;
        double half = running_mean_half_width(running, CONFIDENCE);
        report_set(object, means->keys[i],
                   FIGURES({"mean", running->mean}, {"low", running->mean - half},
                           {"high", running->mean + half},
                           {"stddev", running_mean_stddev(running)}));
    }
    return object;
}

json_t *replications_report(const struct replications *replications)
{
    assert(replications->count >= 2);
    json_t *sources = json_array();
    for (size_t i = 1; i < replications->mean_count; i++)
        json_array_append_new(sources, json_pack("{ss so}", "name", replications->means[i].source,
                                                 "means", describe_means(&replications->means[i])));
    return json_pack("{sI sI sf so so sO sO*}", "seed", (json_int_t)replications->first_seed,
                     "replications", (json_int_t)replications->count, "confidence", CONFIDENCE,
                     "means", describe_means(replications->means), "sources", sources, "runs",
                     replications->runs, "outcome", replications->outcome);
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

#include "study/fit/classes.h"

#include <math.h>
#include <stdlib.h>

#include "report/report.h"
#include "study/fit/arrivals/fitters.h"
#include "study/fit/choice.h"
#include "study/fit/group_traffic.h"
#include "util/json_build.h"
#include "util/memory.h"
#include "util/parallel.h"
#include "util/progress_bar.h"

#define RATE_SLACK 0.005
#define CALL_RATE_SLACK 0.05
#define LEAST_PACKETS_TO_CHOOSE 30

struct class
{
    const struct fit_request *request;
    const struct flow_group *group;
    double pps;
    json_t *attempt, *notes;
    struct error error;
};

/* The fitted source's rate over the class's own, or NAN. */
static double rate_ratio(struct class *class, const json_t *attempt)
{
    struct scenario scenario;
    if (!attempt || !attempt_read(attempt, &scenario, &class->error))
        return NAN;
    const struct source *source = scenario.sources[0];
    double pps = source_packet_rate(source, source_load(source, source->count, 1));
    scenario_free(&scenario);
    return pps / class->pps;
}

static struct subject subject_of(const struct class *class, const struct workload *part)
{
    const struct fit_request *request = class->request;
    return (struct subject){.request = {part, 0, request->seed, request->deadline},
                            .framing = class->group->framing};
}

/* NULL unless they are calls with silences, whose rate the model gives back. */
static json_t *fit_calls(struct class *class)
{
    struct workload part = group_together(class->request->workload, class->group);
    struct subject subject = subject_of(class, &part);
    json_t *attempt = attempt_fit(&subject, &speech_fitter, false, &class->error);
    workload_free(&part);
    if (fabs(rate_ratio(class, attempt) - 1) <= CALL_RATE_SLACK)
        return attempt;
    json_decref(attempt);
    return NULL;
}

/* For packets that are too few to show more than their rate. */
static json_t *fit_rate_alone(const struct subject *subject)
{
    const struct workload *part = subject->request.workload;
    json_t *attempt = attempt_make(
        "poisson", json_pack("[{s{ss so}}]", "arrivals", "model", "poisson", "rate",
                             json_rounded(1 / workload_mean_gap(part), FITTED_DIGITS)));
    framing_apply(subject->framing, part->sizes, attempt_source(attempt),
                  json_object_get(attempt, "notes"));
    return attempt;
}

static json_t *fit_copies(struct class *class)
{
    size_t copies = group_copies(class->request->workload, class->group);
    struct workload part = group_end_to_end(class->request->workload, class->group, copies);
    struct subject subject = subject_of(class, &part);
    framing_hold_sizes(subject.framing, part.sizes, class->notes);
    json_t *attempt = part.gaps.count >= LEAST_PACKETS_TO_CHOOSE
                          ? choose_model(&subject, CHOICE_OF_SMALL, &class->error)
                          : NULL;
    attempt = attempt ? attempt : fit_rate_alone(&subject);
    workload_free(&part);
    json_t *source = attempt_source(attempt);
    report_set(source, "count",
               json_integer(llround(fmax(1, report_number(source, "count"))) * (json_int_t)copies));
    double ratio = rate_ratio(class, attempt);
    if (fabs(ratio - 1) > RATE_SLACK)
        report_set(source, "scale", json_rounded(1 / ratio, FITTED_DIGITS));
    return attempt;
}

static void fit_class(void *context, size_t index)
{
    struct class *class = (struct class *)context + index;
    if (class->group->framing.carrier == CARRIER_RTP)
        class->attempt = fit_calls(class);
    if (!class->attempt)
        class->attempt = fit_copies(class);
}

static void add_class(json_t *report, const struct class *class, size_t number,
                      json_t *names_by_note)
{
    const struct flow_group *group = class->group;
    json_t *fitted = attempt_source(class->attempt);
    json_t *name = json_sprintf("%s%zu", carrier_names[group->framing.carrier], number);
    json_t *source = json_pack("{so sI}", "name", name, "count",
                               (json_int_t)fmax(1, report_number(fitted, "count")));
    json_object_update_missing(source, fitted);
    json_array_append_new(json_object_get(json_object_get(report, "scenario"), "sources"), source);
    double bps = 8 * class->pps * (double)group->bytes / (double)group->packets;
    json_array_append_new(
        json_object_get(json_object_get(report, "details"), "classes"),
        json_pack("{sO ss si sI sI sO sO sf sf}", "name", name, "protocol",
                  carrier_names[group->framing.carrier], "dscp", group->framing.dscp, "flows",
                  (json_int_t)group->count, "packets", (json_int_t)group->packets, "count",
                  json_object_get(source, "count"), "model",
                  json_object_get(class->attempt, "model"), "pps", class->pps, "bps", bps));
    if (group->framing.carrier == CARRIER_OTHER)
        json_add_sentence(class->notes,
                          "What is not UDP, TCP or ICMP over IP is sent as UDP of the "
                          "same sizes.");
    json_array_extend(class->notes, json_object_get(class->attempt, "notes"));
    for (size_t i = 0; i < json_array_size(class->notes); i++) {
        const char *note = json_string_value(json_array_get(class->notes, i));
        const char *others = report_text(names_by_note, note);
        report_set(names_by_note, note,
                   json_sprintf("%s%s%s", others, *others ? ", " : "", json_string_value(name)));
    }
}

/* A note that several classes share is given once. */
static void add_classes(json_t *report, const struct class *classes, size_t count)
{
    json_t *names_by_note = json_object(), *names;
    const char *note;
    report_set(json_object_get(report, "details"), "classes", json_array());
    for (size_t i = 0; i < count; i++)
        add_class(report, &classes[i], i + 1, names_by_note);
    json_object_foreach (names_by_note, note, names)
        json_add_sentence(json_object_get(report, "notes"), "%s: %s", json_string_value(names),
                          note);
    json_decref(names_by_note);
}

static void explain(json_t *report, const struct fit_request *request, size_t classes)
{
    const struct flow_table *flows = &request->workload->flows;
    json_t *notes = json_object_get(report, "notes");
    bool has_ipv6 = false;
    for (size_t i = 0; i < flows->count; i++)
        has_ipv6 |= flows->at[i].key.version == 6;
    report_set(report, "reason",
               json_sprintf("The capture's %s %s %zu %s, by protocol, DSCP and behaviour.",
                            phrase_count(flows->count).text,
                            flows->count == 1 ? "flow makes" : "flows make", classes,
                            classes == 1 ? "class" : "classes"));
    if (request->order && classes != request->order)
        json_add_sentence(notes, "--order asked for %zu, but %s.", request->order,
                          classes > request->order ? "each protocol and DSCP needs its own class"
                                                   : "no more flows differ");
    if (has_ipv6)
        json_add_sentence(notes, "IPv6 flows are sent as IPv4 of the same sizes; give a source an "
                                 "IPv6 \"dst\" to change that.");
}

json_t *fit_classes(const struct fit_request *request, struct error *error)
{
    const struct workload *workload = request->workload;
    if (!workload->flow_of) {
        error_set(error, STATUS_BAD_INPUT,
                  "`classes` needs a capture, because a table has no "
                  "flows; give a capture, or another --model");
        return NULL;
    }
    progress_bar_show("Clustering the flows", 0);
    struct flow_groups groups = flow_groups_find(workload, request->order, request->seed);
    struct class *classes = must_allocate(groups.count, sizeof *classes);
    for (size_t i = 0; i < groups.count; i++)
        classes[i] = (struct class){request, &groups.at[i],
                                    (double)groups.at[i].packets / workload_duration(workload),
                                    .notes = json_array()};
    parallel_for(groups.count, fit_class, classes);
    json_t *report = attempt_make("classes", json_array());
    explain(report, request, groups.count);
    add_classes(report, classes, groups.count);
    for (size_t i = 0; i < groups.count; i++) {
        json_decref(classes[i].attempt);
        json_decref(classes[i].notes);
    }
    free(classes);
    flow_groups_free(&groups);
    struct scenario scenario;
    if (!attempt_read(report, &scenario, error)) {
        json_decref(report);
        return NULL;
    }
    scenario_free(&scenario);
    return report;
}

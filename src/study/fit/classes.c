/* `fit --model classes`: a source for each class of a capture's flows. */
#include <math.h>
#include <stdlib.h>

#include "report/report.h"
#include "study/fit/fitted_model.h"
#include "study/fit/flow_groups.h"
#include "util/json_build.h"
#include "util/parallel.h"
#include "util/progress_bar.h"

#define RATE_SLACK 0.005
#define CALL_RATE_SLACK 0.05
#define LEAST_PACKETS_TO_CHOOSE 30

struct flow_class {
    const struct fit_request *request;
    const struct flow_group *group;
    double pps;
    struct fitted_model *model; /* of one source */
    json_t *notes;
};

/* The fitted source's rate over the class's own, or NAN. */
static double rate_ratio(const struct flow_class *class)
{
    struct error unused;
    return class->model && fitted_model_measure(class->model, &unused)
               ? class->model->pps / class->pps
               : NAN;
}

static struct fit_target target_of(const struct flow_class *class, const struct workload *part)
{
    const struct fit_request *request = class->request;
    return (struct fit_target){.request = {part, 0, request->seed, .deadline = request->deadline},
                               .framing = class->group->framing};
}

/* False unless they are calls with silences, whose rate the model gives back. */
static bool fit_calls(struct flow_class *class)
{
    struct error unused;
    struct workload part = group_together(class->request->workload, class->group);
    struct fit_target target = target_of(class, &part);
    class->model = fitted_model_fit(&target, &speech_fitter, false, &unused);
    workload_free(&part);
    if (fabs(rate_ratio(class) - 1) <= CALL_RATE_SLACK)
        return true;
    fitted_model_free(class->model);
    return false;
}

/* For packets that are too few to show more than their rate. */
static struct fitted_model *fit_rate_alone(const struct workload *part, struct framing framing)
{
    json_t *source = json_pack("{s{ss so}}", "arrivals", "model", "poisson", "rate",
                               json_rounded(1 / workload_mean_gap(part), FITTED_DIGITS));
    struct fitted_model *model = fitted_model_make("poisson", json_pack("[o]", source));
    framing_apply(framing, false, part->sizes, source, model->notes);
    return model;
}

static void fit_copies(struct flow_class *class)
{
    struct error unused;
    size_t copies = group_copies(class->request->workload, class->group);
    struct workload part = group_end_to_end(class->request->workload, class->group, copies);
    struct fit_target target = target_of(class, &part);
    framing_hold_sizes(target.framing, part.sizes, class->notes);
    class->model =
        part.gaps.count >= LEAST_PACKETS_TO_CHOOSE ? choose_model(&target, false, &unused) : NULL;
    if (!class->model)
        class->model = fit_rate_alone(&part, target.framing);
    workload_free(&part);
    json_t *source = json_array_get(class->model->sources, 0);
    report_set(source, "count", json_integer((json_int_t)copies));
    framing_spread(source, class->group->count);
    double ratio = rate_ratio(class);
    if (fabs(ratio - 1) > RATE_SLACK)
        report_set(source, "scale", json_rounded(1 / ratio, FITTED_DIGITS));
}

static void fit_class(void *context, size_t index)
{
    struct flow_class *class = (struct flow_class *)context + index;
    if (class->group->framing.carrier != CARRIER_RTP || !fit_calls(class))
        fit_copies(class);
    if (class->group->framing.carrier == CARRIER_OTHER)
        json_add_sentence(class->notes,
                          "What is not UDP, TCP or ICMP over IP is sent as UDP of the same sizes.");
    json_array_extend(class->notes, class->model->notes);
}

/* Returns its row of the report's table. */
static json_t *add_source(json_t *sources, const struct flow_class *class, const char *name)
{
    const struct flow_group *group = class->group;
    json_t *fitted = json_array_get(class->model->sources, 0),
           *count = json_object_get(fitted, "count");
    json_t *source = json_pack("{ss sO}", "name", name, "count", count);
    json_object_update_missing(source, fitted);
    json_array_append_new(sources, source);
    double bps = 8 * class->pps * (double)group->bytes / (double)group->packets;
    return json_pack("{ss ss si sI sI sO ss sf sf}", "name", name, "protocol",
                     carrier_names[group->framing.carrier], "dscp", group->framing.dscp, "flows",
                     (json_int_t)group->count, "packets", (json_int_t)group->packets, "count",
                     count, "model", class->model->name, "pps", class->pps, "bps", bps);
}

/* A note that several classes share is given once. */
static void add_classes(struct fitted_model *model, const struct flow_class *classes, size_t count)
{
    json_t *names_by_note = json_object(), *rows = json_array(), *names;
    const char *note;
    for (size_t i = 0; i < count; i++) {
        char name[32];
        snprintf(name, sizeof name, "%s%zu", carrier_names[classes[i].group->framing.carrier],
                 i + 1);
        json_array_append_new(rows, add_source(model->sources, &classes[i], name));
        for (size_t k = 0; k < json_array_size(classes[i].notes); k++) {
            note = json_string_value(json_array_get(classes[i].notes, k));
            const char *others = report_text(names_by_note, note);
            report_set(names_by_note, note,
                       json_sprintf("%s%s%s", others, *others ? ", " : "", name));
        }
    }
    report_set(model->details, "classes", rows);
    json_object_foreach (names_by_note, note, names)
        json_add_sentence(model->notes, "%s: %s", json_string_value(names), note);
    json_decref(names_by_note);
}

static void explain(struct fitted_model *model, const struct fit_request *request, size_t classes)
{
    const struct flow_table *flows = &request->workload->flows;
    model->reason = json_sprintf(
        "The capture's %s %s %zu %s, by protocol, IP version, DSCP and behaviour.",
        phrase_count(flows->count).text, flows->count == 1 ? "flow makes" : "flows make", classes,
        classes == 1 ? "class" : "classes");
    json_add_sentence(
        model->notes,
        "`classes` keeps each class's rate and sizes, but not its flows or the bursts "
        "that they make, so a link's delay can be far too low and the number of flows "
        "far off. `--model flows` keeps those.");
    if (request->order && classes != request->order)
        json_add_sentence(model->notes, "--order asked for %zu, but %s.", request->order,
                          classes > request->order
                              ? "each protocol, IP version and DSCP needs its own class"
                              : "no more flows differ");
}

struct fitted_model *fit_classes(const struct fit_request *request, struct error *error)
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
    struct flow_class *classes = must_allocate(groups.count, sizeof *classes);
    for (size_t i = 0; i < groups.count; i++)
        classes[i] = (struct flow_class){request, &groups.at[i],
                                         (double)groups.at[i].packets / workload_duration(workload),
                                         .notes = json_array()};
    parallel_for(groups.count, fit_class, classes);
    struct fitted_model *model = fitted_model_make("classes", json_array());
    explain(model, request, groups.count);
    add_classes(model, classes, groups.count);
    for (size_t i = 0; i < groups.count; i++) {
        fitted_model_free(classes[i].model);
        json_decref(classes[i].notes);
    }
    free(classes);
    flow_groups_free(&groups);
    return model;
}

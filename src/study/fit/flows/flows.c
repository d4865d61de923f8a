/* `fit --model flows`: a `connection` source for each class of a trace's flows. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "report/figure.h"
#include "report/report.h"
#include "study/figures.h"
#include "study/fit/flows/flow_class.h"
#include "study/fit/flows/link_miss.h"
#include "util/progress_bar.h"

#define BAND_RATIO 8 /* from the smallest flow of a class to its largest */
#define LOWEST_BAND (-1)
#define HIGHEST_BAND 4
#define OWN_CLASS_SHARE 0.1 /* of the flows, which earns a service its own classes */
#define OWN_CLASS_FLOWS 20
#define MANY_FLOWS 2000
#define MANY_GROUPS 50
#define CROWD_RATIO 2

#define FIRST_WINDOW 0.01
#define LONGEST_WINDOW 3.2
#define LEAST_SLOWING 0.2
#define PACE_COST 0.15
#define SPEEDUP_STEP 0.75
#define FIRST_STEPS 4
#define MOST_STEPS 64
#define PROFILE_COST 0.1 /* as a miss, since a run then repeats the trace's busy times */
#define WINDOW_STEP 3.1623
#define SLOWING_STEP 2
#define MOST_SLOWING 64
#define REFINEMENTS 2
#define LEAST_BURST 100
#define BURST_HALVINGS 8
#define CLOSE_ENOUGH 0.05
#define TOLERABLE_MISS 0.4

struct sorted_timing {
    uint64_t class;
    const struct flow_timing *timing;
};

/* What the trace does not tell directly, and a link's delay decides. */
struct tuning {
    double window;  /* within which flows open as one group */
    double slowing; /* of the pace and the pauses */
    size_t steps;   /* of a profile that all classes share, or 0 */
    double burst;   /* the bytes that large flows send between pauses, or 0 for their own timing */
};

struct search {
    struct flow_study study;
    const struct flow_timing **members;
    struct flow_class *classes;
    json_t **plain; /* each class's source, where it has no connections */
    size_t class_count;

    struct fitted_model *best;
    struct tuning best_tuning;
    double best_miss, best_cost;
};

static uint64_t class_of(const struct flow_study *study, const struct conversation *flow,
                         double mean_bytes)
{
    struct framing framing = framing_of_flow(&(struct traced_flow){.key = flow->key});
    double bytes = conversation_bytes(flow),
           band = floor(log(bytes / mean_bytes) / log(BAND_RATIO));
    uint32_t uses =
        study
            ->port_uses[(framing.carrier == CARRIER_TCP ? UINT16_MAX + 1 : 0) + flow->key.dst_port];
    bool is_major = uses >= OWN_CLASS_FLOWS && uses >= OWN_CLASS_SHARE * (double)study->flows.count;
    /* Among so many, sizes need no classes to even out, and one class keeps its groups whole.
     * But a log's pace follows from a flow's size, and would not suit a far larger flow. */
    double least_band =
        study->flows.count >= MANY_FLOWS && study->flows.of_packet ? 1 : LOWEST_BAND;
    bool is_plain = !conversation_is_connection(flow);
    band = is_plain ? flow->packets[FROM_CLIENT] + flow->packets[FROM_SERVER] > 1
                    : fmin(fmax(band, least_band), HIGHEST_BAND);
    const uint64_t digits[] = {is_plain, framing.carrier, framing.is_ipv6,
                               is_major ? flow->key.dst_port : 0, (uint64_t)(band - LOWEST_BAND)};
    uint64_t class = 0;
    for (size_t i = 0; i < LENGTH(digits); i++)
        class = class << (i == 3 ? 16 : 8) | digits[i];
    return class;
}

static int by_class(const void *one, const void *other)
{
    const struct sorted_timing *a = one, *b = other;
    if (a->class != b->class)
        return a->class < b->class ? -1 : 1;
    return (a->timing > b->timing) - (a->timing < b->timing);
}

static void find_classes(struct search *search)
{
    const struct flow_study *study = &search->study;
    size_t count = study->flows.count;
    struct sorted_timing *sorted = must_allocate(count, sizeof *sorted);
    double mean_bytes = 1;
    for (size_t i = 0; i < count; i++)
        mean_bytes += conversation_bytes(&study->flows.at[i]) / (double)count;
    for (size_t i = 0; i < count; i++)
        sorted[i] = (struct sorted_timing){class_of(study, &study->flows.at[i], mean_bytes),
                                           &study->timings[i]};
    qsort(sorted, count, sizeof *sorted, by_class);
    search->members = must_allocate(count, sizeof(struct flow_timing *));
    search->classes = must_allocate(count, sizeof *search->classes);
    for (size_t i = 0; i < count; i++) {
        search->members[i] = sorted[i].timing;
        if (i == 0 || sorted[i].class != sorted[i - 1].class)
            search->classes[search->class_count++].members = &search->members[i];
        search->classes[search->class_count - 1].count++;
    }
    free(sorted);
    search->plain = must_allocate(search->class_count, sizeof(json_t *));
    for (size_t i = 0; i < search->class_count; i++)
        if (!conversation_is_connection(search->classes[i].members[0]->flow))
            search->plain[i] = class_plain_source(study, search->classes[i], i);
}

static double median_of(struct flow_class class, enum flow_quantity quantity)
{
    struct sample values = sample_make(class.count);
    for (size_t i = 0; i < class.count; i++) {
        const struct conversation *flow = class.members[i]->flow;
        values.at[i] = quantity == FLOW_BYTES ? conversation_bytes(flow) : flow->last - flow->first;
    }
    double median = sample_median(values);
    sample_free(&values);
    return median;
}

/* It takes over the source's keys. */
static void add_source(struct fitted_model *model, struct flow_class class, json_t *keys)
{
    const struct conversation *flow = class.members[0]->flow;
    const char *protocol =
        carrier_names[framing_of_flow(&(struct traced_flow){.key = flow->key}).carrier];
    bool is_connection = conversation_is_connection(flow);
    json_t *name =
        json_sprintf("%s%s-%s%zu", protocol, flow->key.version == 6 ? "6" : "",
                     is_connection ? "" : "packets-", json_array_size(model->sources) + 1);
    json_t *source = json_pack("{so}", "name", name);
    json_object_update_new(source, keys);
    json_array_append_new(model->sources, source);
    json_t *row = json_pack("{sO ss si sI sb}", "name", name, "protocol", protocol, "ip_version",
                            flow->key.version, "flows", (json_int_t) class.count, "connections",
                            is_connection);
    json_array_append_new(json_object_get(model->details, "classes"),
                          WITH_FIGURES(row, {"median_bytes", median_of(class, FLOW_BYTES)},
                                       {"median_duration", median_of(class, FLOW_DURATION)}));
}

static void add_connections(const struct flow_study *study, struct fitted_model *model,
                            struct flow_class class, struct tuning tuning)
{
    if (class.count == 0)
        return;
    json_t *keys = json_object();
    if (tuning.steps > 0)
        report_set(keys, "profile", start_profile(study, tuning.steps));
    class_add_arrivals(study, class, tuning.window, keys);
    report_set(keys, "packet", class_packet(study, class));
    report_set(keys, "connection",
               class_connection(class, (struct pacing){tuning.slowing, tuning.burst}));
    add_source(model, class, keys);
}

/* A few large groups among small ones get a source of their own, or many runs would have none. */
static void add_class(const struct flow_study *study, struct fitted_model *model,
                      struct flow_class class, struct tuning tuning)
{
    size_t groups = 0;
    for (size_t first = 0; first < class.count;
         first = class_group_end(class, first, tuning.window))
        groups++;
    const struct flow_timing **room = must_allocate(2 * class.count, sizeof(struct flow_timing *));
    struct flow_class parts[2] = {{room, 0}, {room + class.count, 0}};
    for (size_t first = 0; first < class.count;) {
        size_t end = class_group_end(class, first, tuning.window);
        struct flow_class *part =
            &parts[groups < MANY_GROUPS && (end - first) * groups >= CROWD_RATIO * class.count];
        while (first < end)
            part->members[part->count++] = class.members[first++];
    }
    for (size_t i = 0; i < LENGTH(parts); i++)
        add_connections(study, model, parts[i], tuning);
    free(room);
}

/* Packets that were fitted in full have their own timing. */
static void add_plain(const struct search *search, struct fitted_model *model, size_t place,
                      struct tuning tuning)
{
    json_t *keys = json_deep_copy(search->plain[place]);
    if (tuning.steps > 0 &&
        strcmp(report_text(json_object_get(keys, "arrivals"), "model"), "poisson") == 0)
        report_set(keys, "profile", start_profile(&search->study, tuning.steps));
    add_source(model, search->classes[place], keys);
}

static struct fitted_model *build(const struct search *search, struct tuning tuning)
{
    struct fitted_model *model = fitted_model_make("flows", json_array());
    json_object_update_new(model->details,
                           json_pack("{sI sf sf sI s[]}", "flows",
                                     (json_int_t)search->study.flows.count, "group_window",
                                     tuning.window, "pace_factor", 1 / tuning.slowing,
                                     "profile_steps", (json_int_t)tuning.steps, "classes"));
    for (size_t i = 0; i < search->class_count; i++)
        if (search->plain[i])
            add_plain(search, model, i, tuning);
        else
            add_class(&search->study, model, search->classes[i], tuning);
    if (tuning.burst > 0)
        report_set(model->details, "burst_bytes", json_integer(llround(tuning.burst)));
    model->has_profile = tuning.steps > 0;
    fitted_model_round(model);
    return model;
}

/* Keeps the model if it is the closest so far, and returns its miss: above 0 for too much delay. */
static double try_tuning(struct search *search, struct tuning tuning)
{
    struct fitted_model *model = build(search, tuning);
    double miss = link_miss(model, search->study.request);
    double cost =
        fabs(miss) + (tuning.steps > 0 ? PROFILE_COST : 0) + PACE_COST * fabs(log(tuning.slowing));
    bool is_best = !search->best || cost < search->best_cost;
    fitted_model_free(is_best ? search->best : model);
    if (is_best) {
        search->best = model;
        search->best_miss = miss;
        search->best_cost = cost;
        search->best_tuning = tuning;
    }
    return miss;
}

static bool is_settled(const struct search *search)
{
    return !(fabs(search->best_miss) > CLOSE_ENOUGH) || fit_is_late(search->study.request);
}

/* Wider groups raise the delay, and a slower pace lowers it. Returns whether it is still too low.
 */
static bool tune_groups(struct search *search, size_t steps)
{
    struct tuning near = {.slowing = 1, .steps = steps}, far = near;
    double first_miss = try_tuning(search, near), miss = first_miss;
    while (miss * first_miss > 0 && !is_settled(search)) {
        near = far;
        if (first_miss < 0)
            far.window = far.window > 0 ? far.window * WINDOW_STEP : FIRST_WINDOW;
        else
            far.slowing *= SLOWING_STEP;
        if (far.window > LONGEST_WINDOW || far.slowing > MOST_SLOWING)
            return first_miss < 0;
        miss = try_tuning(search, far);
    }
    for (int i = 0; i < REFINEMENTS && !is_settled(search); i++) {
        struct tuning middle = {near.window > 0 ? sqrt(near.window * far.window)
                                                : far.window / WINDOW_STEP,
                                sqrt(near.slowing * far.slowing), steps, 0};
        *(try_tuning(search, middle) * first_miss > 0 ? &near : &far) = middle;
    }
    return false;
}

/*
 * Where one or two flows make the queue, it comes from their own bursts. Groups or a profile would
 * lay them over each other, as the trace never did. Returns whether bursts can give the delay.
 */
static bool tune_bursts(struct search *search)
{
    const struct conversations *flows = &search->study.flows;
    if (conversations_top_share(flows) < FEW_FLOWS_SHARE ||
        !(try_tuning(search, (struct tuning){.slowing = 1}) < 0))
        return false;
    double low = LEAST_BURST, high = LEAST_BURST;
    for (size_t i = 0; i < flows->count; i++)
        high = fmax(high, conversation_bytes(&flows->at[i]) / 2);
    for (int i = 0; i < BURST_HALVINGS && !is_settled(search); i++) {
        double burst = sqrt(low * high);
        *(try_tuning(search, (struct tuning){.slowing = 1, .burst = burst}) < 0 ? &low : &high) =
            burst;
    }
    return fabs(search->best_miss) < TOLERABLE_MISS;
}

/* Sources are independent, so only a profile can make their groups come together. A faster
 * pace than the trace's is the last resort. */
static void tune(struct search *search)
{
    if (tune_bursts(search) || !tune_groups(search, 0))
        return;
    for (size_t steps = FIRST_STEPS; steps < MOST_STEPS; steps *= 2)
        if (is_settled(search) ||
            !(try_tuning(search, (struct tuning){.slowing = 1, .steps = steps}) < 0))
            return;
    if (!tune_groups(search, MOST_STEPS))
        return;
    struct tuning faster = search->best_tuning;
    do
        faster.slowing *= SPEEDUP_STEP;
    while (faster.slowing >= LEAST_SLOWING && !is_settled(search) &&
           try_tuning(search, faster) < 0);
}

static void explain_log(struct fitted_model *model)
{
    json_add_sentence(model->left_out,
                      "Pauses, round trips and packet sizes, which a log does not have");
    json_add_sentence(
        model->left_out,
        "How bytes bunch in a queue, which a log cannot show: each flow is spread over "
        "its duration, so a link's delay can be a tenth of the real one or less. For "
        "that, fit a capture");
}

static void explain_tuning(const struct search *search, struct fitted_model *model)
{
    double top_share = conversations_top_share(&search->study.flows);
    if (top_share >= FEW_FLOWS_SHARE)
        json_add_sentence(model->notes,
                          "The capture has too few flows for this model: one or two carry %.0f%% "
                          "of the payload. A link's delay then varies widely from run to run, and "
                          "can be far from the capture's. For a link, give `--model auto`.",
                          100 * top_share);
    if (search->best_tuning.burst > 0)
        json_add_sentence(model->notes,
                          "To come closer to the link's delay, large flows send in bursts of about "
                          "%s, with a shorter round trip and a faster pace than the capture's.",
                          figure_phrase(search->best_tuning.burst, FIGURE_BYTES).text);
    if (search->best_tuning.slowing != 1)
        json_add_sentence(model->notes,
                          "To come closer to the link's delay, connections send their messages at "
                          "%s%.3g times the capture's pace.",
                          search->best_tuning.slowing > 1 ? "as little as " : "",
                          1 / search->best_tuning.slowing);
}

static void explain(const struct search *search, struct fitted_model *model)
{
    const struct flow_study *study = &search->study;
    const struct workload *trace = study->request->workload;
    size_t plain = 0, others = 0, not_ip = 0;
    for (const struct conversation *flow = study->flows.at;
         flow < study->flows.at + study->flows.count; flow++) {
        plain += !conversation_is_connection(flow);
        others += framing_of_flow(&(struct traced_flow){.key = flow->key}).carrier == CARRIER_OTHER;
    }
    for (size_t i = 0; study->flows.of_packet && i < trace->times.count; i++)
        not_ip += study->flows.of_packet[i] == NO_CONVERSATION;
    model->reason = json_sprintf(
        "The trace's flows, %s in all, are sorted by protocol, IP version, service and size.",
        phrase_count(study->flows.count).text);
    if (plain > 0)
        json_add_sentence(model->left_out,
                          "The starts and ends of the flows that got no answer or are neither TCP "
                          "nor UDP, %s in all, which become plain packets",
                          phrase_count(plain).text);
    if (others > 0)
        json_add_sentence(model->left_out,
                          "Protocols other than TCP, UDP and ICMP, whose flows go as UDP: %s",
                          phrase_count(others).text);
    if (not_ip > 0)
        json_add_sentence(model->left_out, "Packets that are not IP: %s",
                          phrase_count(not_ip).text);
    if (!study->flows.of_packet)
        explain_log(model);
    else
        explain_tuning(search, model);
    json_add_sentence(model->left_out, "Flows larger than the trace's largest");
    json_add_sentence(model->left_out,
                      "Addresses, the clients' ports, payloads and retransmissions");
    if (model->has_profile)
        json_add_sentence(
            model->notes,
            "Flows of different classes were busy together, so the sources share a profile, which "
            "repeats after %s. A --scale makes those busy times busier.",
            phrase_time(study->duration).text);
    else
        json_add_sentence(model->left_out, "Groups that span classes");
    if (plain < study->flows.count)
        json_add_sentence(model->notes,
                          "Run it with -i IFACE --serve IFACE, or write both sides to a capture "
                          "with -w FILE. A --scale adds connections, and leaves each as it is.");
}

struct fitted_model *fit_flows(const struct fit_request *request, struct error *error)
{
    const struct workload *trace = request->workload;
    struct search search = {
        .study = {request, conversations_of(trace), .duration = workload_duration(trace)}};
    struct flow_study *study = &search.study;
    if (study->flows.count == 0) {
        conversations_free(&study->flows);
        error_set(error, STATUS_BAD_INPUT,
                  "`flows` needs IP packets in a capture, Zeek's conn.log or nfdump's CSV; give "
                  "one of those, or another --model");
        return NULL;
    }
    progress_bar_show("Sorting the flows", 0);
    study->timings = flow_timings_of(trace, &study->flows);
    flow_study_count_ends(study);
    find_classes(&search);
    progress_bar_show("Matching the link's delay", 0.3);
    tune(&search);
    explain(&search, search.best);
    for (size_t i = 0; i < search.class_count; i++)
        json_decref(search.plain[i]);
    void *owned[] = {search.plain, search.classes, search.members, study->timings,
                     study->port_uses};
    for (size_t i = 0; i < LENGTH(owned); i++)
        free(owned[i]);
    conversations_free(&study->flows);
    return search.best;
}

#include "study/fit/omissions.h"

#include <math.h>
#include <string.h>

#include "report/report.h"
#include "study/stats/conversations.h"
#include "util/json_build.h"

#define NOTABLE_CORRELATION 0.1

static const char *source_protocol(const json_t *source)
{
    const char *protocol = report_text(json_object_get(source, "packet"), "protocol");
    return !*protocol || strcmp(protocol, "rtp") == 0 ? "udp" : protocol;
}

struct sent_kinds {
    bool carriers[CARRIERS], versions[2];
};

static struct sent_kinds kinds_sent(const json_t *sources)
{
    struct sent_kinds sent = {0};
    for (size_t i = 0; i < json_array_size(sources); i++) {
        const json_t *source = json_array_get(sources, i);
        for (size_t carrier = 0; carrier < CARRIERS; carrier++)
            sent.carriers[carrier] |= strcmp(source_protocol(source), carrier_names[carrier]) == 0;
        sent.versions[json_object_get(json_object_get(source, "packet"), "dst") != NULL] = true;
    }
    sent.carriers[CARRIER_RTP] = sent.carriers[CARRIER_UDP];
    return sent;
}

static void add_share(json_t *list, const char *what, double packets,
                      const struct workload *workload)
{
    if (packets > 0)
        json_add_sentence(list, "%s, which %.3g%% of the packets had", what,
                          100 * packets / (double)workload->times.count);
}

static void list_headers(const struct workload *workload, struct fitted_model *model)
{
    static const char *const titles[CARRIERS] = {"UDP", "TCP", "ICMP", "RTP",
                                                 "Protocols other than TCP, UDP and ICMP"};
    struct sent_kinds sent = kinds_sent(model->sources);
    double carriers[CARRIERS] = {0}, versions[2] = {0}, marks = 0;
    uint8_t dscp = framing_of_workload(workload).dscp;
    for (size_t i = 0; i < workload->flows.count; i++) {
        const struct traced_flow *flow = &workload->flows.at[i];
        struct framing own = framing_of_flow(flow);
        carriers[own.carrier] += sent.carriers[own.carrier] ? 0 : (double)flow->packets;
        versions[own.is_ipv6] +=
            sent.versions[own.is_ipv6] || !flow->key.version ? 0 : (double)flow->packets;
        marks +=
            own.dscp != dscp && json_array_size(model->sources) == 1 ? (double)flow->packets : 0;
    }
    for (size_t carrier = 0; carrier < CARRIERS; carrier++)
        add_share(model->left_out, titles[carrier], carriers[carrier], workload);
    add_share(model->left_out, "IPv4", versions[0], workload);
    add_share(model->left_out, "IPv6", versions[1], workload);
    add_share(model->left_out, "Other DSCPs", marks, workload);
}

static void list_flows(const struct workload *workload, struct fitted_model *model)
{
    struct conversations flows = conversations_of(workload);
    size_t answered = conversations_answered(&flows);
    if (flows.count > 1 && !conversations_last(&flows, workload))
        json_add_sentence(model->left_out, "When its %s flows start and end, and the size of each",
                          phrase_count(flows.count).text);
    if (answered > 0)
        json_add_sentence(
            model->left_out,
            "Handshakes and replies: all goes one way, where %s of %s flows went both",
            phrase_count(answered).text, phrase_count(flows.count).text);
    if (conversations_need_model(&flows, workload))
        json_add_sentence(model->notes,
                          "For a device that keeps state, such as a firewall or a NAT, `--model "
                          "flows` would do better: it opens connections as the trace did.");
    conversations_free(&flows);
}

static bool keeps_order_of_sizes(const json_t *source)
{
    const json_t *arrivals = json_object_get(source, "arrivals");
    return json_is_array(json_object_get(source, "size")) || json_object_get(arrivals, "states") ||
           strcmp(report_text(arrivals, "unit"), "bytes") == 0;
}

static void list_sizes(const struct workload *workload, struct fitted_model *model)
{
    size_t count = workload->gaps.count;
    if (workload->sizes.count == 0) {
        json_add_sentence(model->left_out, "Sizes, of which the trace has none");
        return;
    }
    if (count < COMPARE_LEAST_GAPS || keeps_order_of_sizes(json_array_get(model->sources, 0)))
        return;
    struct sample sizes = sample_last(workload->sizes, count);
    double chance = NOTABLE_CORRELATION + 3 / sqrt((double)count);
    double runs =
        sample_correlation((struct sample){sizes.at, count - 1}, sample_last(sizes, count - 1));
    double with_gaps = sample_correlation(sizes, workload->gaps);
    if (fabs(runs) > chance)
        json_add_sentence(model->left_out,
                          "The order of the sizes (correlation %.2f), which `trains` keeps", runs);
    if (fabs(with_gaps) > chance)
        json_add_sentence(model->left_out,
                          "How a size depends on its gap (correlation %.2f), which `trains` keeps",
                          with_gaps);
}

static void list_cut_bytes(const struct workload *workload, struct fitted_model *model)
{
    double share = framing_share_cut(workload->sizes);
    enum log_kind kind = workload->log.kind;
    if (share > 0)
        json_add_sentence(
            model->left_out, "%.4g%% of the bytes, since no packet holds more than %s; %s",
            100 * share, phrase_count(LARGEST_FRAME).text,
            kind == LOG_OF_REQUESTS ? "`--model users` asks a server for the whole replies"
            : workload_has_conversations(workload)
                ? "`--model flows` sends them over connections"
                : "if the rows are flows or requests, give their log to `--model "
                  "flows` or `--model users`");
}

void list_log_omissions(const struct log_entries *log, struct fitted_model *model)
{
    if (log->is_cut)
        json_add_sentence(model->left_out,
                          "The end of the log, whose compressed stream ends early");
    if (log->skipped > 0)
        json_add_sentence(model->left_out, "Lines that are cut or unreadable: %s",
                          phrase_count(log->skipped).text);
    if (log->lacks_bytes)
        json_add_sentence(model->left_out, "The flows' bytes, which the log does not give");
    if (log->lacks_durations)
        json_add_sentence(model->left_out, "The flows' durations, which the log does not give");
}

void list_omissions(const struct workload *workload, struct fitted_model *model)
{
    if (!workload_has_times(workload)) {
        json_add_sentence(model->left_out, "Times and sizes, of which the table has none");
        return;
    }
    list_cut_bytes(workload, model);
    list_flows(workload, model);
    list_headers(workload, model);
    list_sizes(workload, model);
    if (workload->log.kind != LOG_NONE)
        json_add_sentence(model->left_out,
                          "The packets behind each row of the log, which counts as one");
    if (workload->log.kind == LOG_OF_REQUESTS)
        json_add_sentence(model->notes,
                          "To send these requests to a server, give `--model users`.");
    json_add_sentence(model->left_out, "Addresses, ports and payloads");
}

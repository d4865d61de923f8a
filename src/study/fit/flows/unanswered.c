/* Flows that got no answer, or are neither TCP nor UDP, as a source of plain packets. */
#include <math.h>
#include <stdlib.h>

#include "net/packet/wire.h"
#include "report/report.h"
#include "study/fit/flows/flow_class.h"
#include "util/json_build.h"

#define WEIGHTY_SHARE 0.1 /* of the trace's packets, from which their timing matters to a queue */
#define LEAST_TO_CHOOSE 100
#define NEARLY_ONE 1.2 /* packets in a flow */

static struct workload captured_packets(const struct flow_study *study, struct flow_class class,
                                        size_t count)
{
    const struct workload *trace = study->request->workload;
    bool *is_member = must_allocate(study->flows.count, sizeof *is_member);
    struct sample times = sample_room(count), sizes = sample_room(count);
    for (size_t i = 0; i < class.count; i++)
        is_member[class.members[i] - study->timings] = true;
    for (size_t i = 0; i < trace->times.count; i++)
        if (study->flows.of_packet[i] != NO_CONVERSATION && is_member[study->flows.of_packet[i]]) {
            times.at[times.count++] = trace->times.at[i];
            sizes.at[sizes.count++] = trace->sizes.count ? trace->sizes.at[i] : 0;
        }
    free(is_member);
    struct workload part = workload_in_a_circle(times, study->duration, trace->resolution);
    part.name = trace->name;
    part.sizes = sizes;
    return part;
}

static double packets_of(const struct conversation *flow)
{
    double counted = flow->packets[FROM_CLIENT] + flow->packets[FROM_SERVER];
    return counted > 0 ? counted : fmax(ceil(conversation_bytes(flow) / FULL_PAYLOAD), 1);
}

/* A log has no packets, so they all get the mean size. */
static struct workload logged_packets(struct framing framing, double payload)
{
    struct workload part = {.sizes = sample_make(1)};
    part.sizes.at[0] = round(framing_header_bytes(framing) + payload);
    return part;
}

static json_t *fit_packets(const struct flow_study *study, const struct workload *part,
                           struct framing framing, double packets)
{
    const struct fit_request *request = study->request;
    struct fit_target target = {.request = {part, 0, request->seed, .deadline = request->deadline},
                                .framing = framing};
    struct error unused;
    json_t *notes = json_array(), *source;
    framing_hold_sizes(framing, part->sizes, notes);
    bool is_weighty = part->times.count >= LEAST_TO_CHOOSE &&
                      packets >= WEIGHTY_SHARE * (double)request->workload->times.count;
    struct fitted_model *model = is_weighty ? choose_model(&target, true, &unused) : NULL;
    if (model) {
        source = json_incref(json_array_get(model->sources, 0));
        json_object_del(source, "name");
    } else {
        source = json_pack("{s{ss so}}", "arrivals", "model", "poisson", "rate",
                           json_rounded(packets / study->duration, 6));
        framing_apply(framing, false, part->sizes, source, notes);
    }
    fitted_model_free(model);
    json_decref(notes);
    return source;
}

json_t *class_plain_source(const struct flow_study *study, struct flow_class class, size_t place)
{
    const struct conversation *first = class.members[0]->flow;
    struct framing framing =
        framing_of_flow(&(struct traced_flow){.key = first->key, .dscp = first->dscp});
    double packets = 0, payload = 0;
    for (size_t i = 0; i < class.count; i++) {
        packets += packets_of(class.members[i]->flow);
        payload += conversation_bytes(class.members[i]->flow);
    }
    struct workload part = study->flows.of_packet ? captured_packets(study, class, (size_t)packets)
                                                  : logged_packets(framing, payload / packets);
    json_t *source = fit_packets(study, &part, framing, packets);
    workload_free(&part);
    json_object_update_missing_new(source, json_pack("{s{}}", "packet"));
    json_t *packet = json_object_get(source, "packet");
    /* An address of its own, or two sources would share their flows. */
    report_set(
        packet, "src",
        host_address(framing.is_ipv6, false, MOST_HOSTS + 1 + place % (UINT16_MAX - MOST_HOSTS)));
    /* Where each flow is one packet, new ones must keep coming however long the run. */
    size_t flows = packets <= NEARLY_ONE * (double)class.count ? UINT16_MAX : class.count;
    if (framing.carrier == CARRIER_ICMP) {
        report_set(packet, "dst", host_range(framing.is_ipv6, true, class.count));
        return source;
    }
    framing_spread(source, flows);
    json_t *ports = class_ports(study, class);
    /* Ports that were picked at random would multiply the flows. */
    json_t *values = json_object_get(ports, "values");
    json_object_set(packet, "dst_port",
                    values && flows == class.count
                        ? json_array_get(values, json_array_size(values) / 2)
                        : ports);
    json_decref(ports);
    if (framing.carrier == CARRIER_TCP && payload == 0)
        report_set(packet, "tcp_flags", json_string("SYN"));
    return source;
}

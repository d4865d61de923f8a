/* The figures of a trace's flows, as a device's table of them would see it. */
#include <math.h>
#include <netinet/in.h>
#include <string.h>

#include "study/compare/traits.h"
#include "study/stats/conversations.h"

#define LEAST_PORT_USES 3 /* and this share of the flows make a high port a service */
#define LEAST_PORT_SHARE 0.02

static void add_shares(const struct conversation *flow, double weight, double *shares)
{
    shares[0] += flow->key.protocol == IPPROTO_TCP ? weight : 0;
    shares[1] += flow->key.protocol == IPPROTO_UDP ? weight : 0;
    shares[2] += flow->key.version == 6 ? weight : 0;
}

static void measure_distribution(const struct conversations *flows, enum flow_quantity quantity,
                                 double *quantiles)
{
    struct sample sample = conversations_sample(flows, quantity);
    quantiles_of(sample, quantiles);
    sample_free(&sample);
}

/* The error is that of a Poisson stream of such flows, so a heavy tail makes it large. */
static void measure_bytes(struct traits *traits, const struct conversations *flows, double duration)
{
    for (enum way way = FROM_CLIENT; way < WAYS; way++) {
        double sum = 0, squares = 0;
        for (size_t i = 0; i < flows->count; i++) {
            sum += flows->at[i].payload[way];
            squares += flows->at[i].payload[way] * flows->at[i].payload[way];
        }
        sum = fmax(sum, LEAST_FLOW_BYTES * (double)flows->count);
        traits->at[TRAIT_CLIENT_BYTES + way] = sum / duration;
        traits->bytes_error[way] = fmax(sqrt(squares) / sum, 1 / sqrt((double)flows->count));
    }
}

/* Unlike the number of servers, this does not grow with the length of a trace. One pair is added,
 * or a few flows with none would seem to have endless servers. */
static double share_with_same_server(const struct conversations *flows)
{
    struct flow_table servers = {0};
    double count = 0, pairs = 0;
    for (const struct conversation *flow = flows->at; flow < flows->at + flows->count; flow++) {
        if (!conversation_is_connection(flow))
            continue;
        struct flow_key key = {.version = flow->key.version};
        memcpy(key.dst, flow->key.dst, sizeof key.dst);
        uint32_t place = flow_table_place(&servers, &key);
        pairs += (double)servers.at[place].packets++;
        count++;
    }
    flow_table_free(&servers);
    return count > 1 ? (pairs + 1) / (count * (count - 1) / 2 + 1) : NAN;
}

/* A peer's own port tells nothing, so all those count as one. */
static void measure_ports(const struct conversations *flows, double *quantiles)
{
    struct sample ports = sample_room(flows->count);
    for (size_t i = 0; i < flows->count; i++)
        if (conversation_is_connection(&flows->at[i]))
            ports.at[ports.count++] = flows->at[i].key.dst_port;
    sample_sort(&ports);
    double least_uses = fmax(LEAST_PORT_USES, LEAST_PORT_SHARE * (double)ports.count);
    for (size_t first = 0, end = 0; first < ports.count;) {
        while (end < ports.count && ports.at[end] == ports.at[first])
            end++;
        bool is_service =
            ports.at[first] < FIRST_REGISTERED_PORT || (double)(end - first) >= least_uses;
        for (; first < end; first++)
            ports.at[first] = is_service ? ports.at[first] : OTHER_PORT;
    }
    quantiles_of(ports, quantiles);
    sample_free(&ports);
}

void traits_measure_flows(struct traits *traits, const struct workload *workload, double duration)
{
    struct conversations flows = conversations_of(workload);
    double count = (double)flows.count;
    double by_flows[3] = {0}, by_packets[3] = {0}, packets = 0, answered = 0, busy = 0;
    for (const struct conversation *flow = flows.at; flow < flows.at + flows.count; flow++) {
        double own = flow->packets[FROM_CLIENT] + flow->packets[FROM_SERVER];
        add_shares(flow, 1, by_flows);
        add_shares(flow, own, by_packets);
        packets += own;
        answered += flow->is_answered;
        busy += flow->last - flow->first;
    }
    if (flows.count > 0) {
        traits->flows = count;
        traits->at[TRAIT_FLOW_RATE] = count / duration;
        traits->at[TRAIT_ACTIVE_FLOWS] = busy / duration;
        traits->at[TRAIT_TWO_WAY] = answered / count;
        for (size_t i = 0; i < LENGTH(by_flows); i++) {
            traits->at[TRAIT_TCP + i] = by_flows[i] / count;
            traits->at[TRAIT_TCP_PACKETS + i] = by_packets[i] / packets;
        }
        measure_distribution(&flows, FLOW_BYTES, traits->flow_bytes);
        measure_distribution(&flows, FLOW_DURATION, traits->flow_durations);
        if (workload_measures(workload, FLOW_BYTES))
            measure_bytes(traits, &flows, duration);
        traits->at[TRAIT_SAME_SERVER] = share_with_same_server(&flows);
        if (!isnan(traits->at[TRAIT_SAME_SERVER]))
            measure_ports(&flows, traits->ports);
    }
    for (size_t i = 0; i < QUANTILES; i++) {
        if (workload->log.lacks_bytes)
            traits->flow_bytes[i] = NAN;
        if (workload->log.lacks_durations)
            traits->flow_durations[i] = traits->at[TRAIT_ACTIVE_FLOWS] = NAN;
    }
    conversations_free(&flows);
}

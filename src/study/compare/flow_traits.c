/* The figures of a trace's flows, as a device's table of them would see it. */
#include <math.h>
#include <netinet/in.h>

#include "study/compare/traits.h"
#include "study/stats/conversations.h"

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
    }
    for (size_t i = 0; i < QUANTILES; i++) {
        if (workload->log.lacks_bytes)
            traits->flow_bytes[i] = NAN;
        if (workload->log.lacks_durations)
            traits->flow_durations[i] = traits->at[TRAIT_ACTIVE_FLOWS] = NAN;
    }
    conversations_free(&flows);
}

/* A capture's flows, and its mix of protocols. */
#include <stdlib.h>
#include <string.h>

#include "study/describe/parts.h"

#define MOST_LISTED 10
#define MOST_PROTOCOLS 16

struct protocol {
    const char *name;
    json_int_t flows, packets, bytes;
};

static int most_packets_first(const void *one, const void *other)
{
    const struct protocol *a = one, *b = other;
    return a->packets != b->packets ? (a->packets < b->packets ? 1 : -1) : strcmp(a->name, b->name);
}

static json_t *describe_protocols(const struct workload *workload)
{
    struct protocol protocols[MOST_PROTOCOLS] = {{0}};
    size_t count = 0;
    for (size_t i = 0; i < workload->flows.count; i++) {
        const struct traced_flow *flow = &workload->flows.at[i];
        const char *name = flow_protocol_name(&flow->key);
        size_t at = 0;
        while (at < count && strcmp(protocols[at].name, name) != 0)
            at++;
        if (flow->packets == 0 || at == MOST_PROTOCOLS)
            continue;
        count += at == count;
        protocols[at].name = name;
        protocols[at].flows++;
        protocols[at].packets += (json_int_t)flow->packets;
        protocols[at].bytes += (json_int_t)flow->bytes;
    }
    qsort(protocols, count, sizeof *protocols, most_packets_first);
    json_t *list = json_array();
    for (const struct protocol *each = protocols; each < protocols + count; each++)
        json_array_append_new(
            list, json_pack("{ss sI sI sI sf}", "name", each->name, "flows", each->flows, "packets",
                            each->packets, "bytes", each->bytes, "share",
                            (double)each->packets / (double)workload->times.count));
    return list;
}

static json_t *describe_largest(const struct flow_table *flows)
{
    const struct traced_flow *largest[MOST_LISTED + 1] = {0};
    for (const struct traced_flow *flow = flows->at; flow < flows->at + flows->count; flow++) {
        size_t at = MOST_LISTED;
        for (; at > 0 && (!largest[at - 1] || largest[at - 1]->bytes < flow->bytes); at--)
            largest[at] = largest[at - 1];
        largest[at] = flow;
    }
    json_t *list = json_array();
    for (size_t i = 0; i < MOST_LISTED && largest[i] && largest[i]->packets > 0; i++) {
        char name[FLOW_NAME_BYTES];
        flow_name(&largest[i]->key, name);
        json_array_append_new(list, json_pack("{ss sI sI sf}", "name", name, "packets",
                                              (json_int_t)largest[i]->packets, "bytes",
                                              (json_int_t)largest[i]->bytes, "duration",
                                              largest[i]->last - largest[i]->first));
    }
    return list;
}

static json_t *describe_spread(struct sample sample)
{
    struct sample sorted = sample_sorted(sample);
    json_t *spread =
        FIGURES({"mean", sample_mean(sorted)}, {"median", sorted_quantile(sorted, 0.5)},
                {"max", sorted_quantile(sorted, 1)});
    sample_free(&sorted);
    return spread;
}

void analysis_add_flows(struct analysis *analysis)
{
    const struct flow_table *flows = &analysis->workload->flows;
    struct sample room = sample_make(3 * flows->count);
    double *packets = room.at, *bytes = packets + flows->count, *lengths = bytes + flows->count;
    size_t count = 0;
    for (const struct traced_flow *flow = flows->at; flow < flows->at + flows->count; flow++) {
        packets[count] = (double)flow->packets;
        bytes[count] = (double)flow->bytes;
        lengths[count] = flow->last - flow->first;
        count += flow->packets > 0;
    }
    json_object_set_new(analysis->report, "flows",
                        json_pack("{sI so so so sf so}", "count", (json_int_t)count, "packets",
                                  describe_spread((struct sample){packets, count}), "bytes",
                                  describe_spread((struct sample){bytes, count}), "duration",
                                  describe_spread((struct sample){lengths, count}), "rtp_share",
                                  workload_rtp_share(analysis->workload), "largest",
                                  describe_largest(flows)));
    json_object_set_new(analysis->report, "protocols", describe_protocols(analysis->workload));
    sample_free(&room);
}

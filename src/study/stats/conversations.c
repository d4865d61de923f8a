#include "study/stats/conversations.h"

#include <math.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>

#define LASTING 0.75
#define MANY_FLOWS 10

/* Records of one key that are further apart than this belong to two flows. */
#define RECORD_TIMEOUT 60

/* For each one-way flow: the conversation that it is part of now, plus 1, and which way it runs. */
struct membership {
    uint32_t conversation;
    uint8_t way;
};

/* Without a handshake to go by, the server is the end whose port is less like a client's. */
static bool comes_from_server(const struct flow_key *key, uint8_t tcp_flags)
{
    if (tcp_flags & TH_SYN)
        return tcp_flags & TH_ACK;
    if (key->protocol == IPPROTO_TCP && key->dst_port >= FIRST_PRIVATE_PORT)
        return key->src_port < FIRST_PRIVATE_PORT;
    return key->src_port < FIRST_REGISTERED_PORT && key->dst_port >= FIRST_REGISTERED_PORT;
}

static void begin(struct conversations *all, const struct flow_table *flows,
                  struct membership *members, uint32_t place, uint8_t tcp_flags, double time)
{
    const struct traced_flow *flow = &flows->at[place];
    uint32_t reverse = flow_table_reverse(flows, place);
    bool is_turned = reverse != place && comes_from_server(&flow->key, tcp_flags);
    all->at = must_reserve(all->at, &all->capacity, all->count + 1, sizeof *all->at);
    all->at[all->count++] = (struct conversation){.key = flows->at[is_turned ? reverse : place].key,
                                                  .dscp = flow->dscp,
                                                  .first = time,
                                                  .last = time};
    members[reverse] = (struct membership){(uint32_t)all->count, !is_turned};
    members[place] = (struct membership){(uint32_t)all->count, is_turned};
}

static void add_packets(const struct workload *workload, struct conversations *all)
{
    struct membership *members = must_allocate(workload->flows.count + 1, sizeof *members);
    all->of_packet = must_allocate(workload->times.count + 1, sizeof *all->of_packet);
    all->way_of_packet = must_allocate(workload->times.count + 1, 1);
    for (size_t i = 0; i < workload->times.count; i++) {
        uint32_t place = workload->flow_of[i];
        const struct membership *member = &members[place];
        uint8_t flags = workload->details[i].tcp_flags;
        all->of_packet[i] = NO_CONVERSATION;
        if (!workload->flows.at[place].key.version)
            continue;
        bool opens = (flags & (TH_SYN | TH_ACK)) == TH_SYN;
        if (!member->conversation || (opens && all->at[member->conversation - 1].is_closed))
            begin(all, &workload->flows, members, place, flags, workload->times.at[i]);
        struct conversation *own = &all->at[member->conversation - 1];
        own->last = workload->times.at[i];
        own->packets[member->way]++;
        own->payload[member->way] += workload->details[i].payload;
        own->is_answered |= member->way == FROM_SERVER && !(flags & TH_RST);
        own->is_reset |= (flags & TH_RST) && !own->is_closed;
        own->is_closed |= (flags & (TH_FIN | TH_RST)) != 0;
        all->of_packet[i] = member->conversation - 1;
        all->way_of_packet[i] = member->way;
    }
    free(members);
}

static void add_records(const struct workload *workload, struct conversations *all)
{
    struct flow_table flows = {0};
    uint32_t *places = must_allocate(workload->log.count, sizeof *places);
    for (size_t i = 0; i < workload->log.count; i++)
        places[i] = flow_table_place(&flows, &workload->log.at[i].flow.key);
    struct membership *members = must_allocate(flows.count, sizeof *members);
    for (size_t i = 0; i < workload->log.count; i++) {
        const struct logged_flow *record = &workload->log.at[i].flow;
        const struct membership *member = &members[places[i]];
        double time = workload->times.at[i];
        bool is_whole = !workload->log.lists_directions;
        if (is_whole || !member->conversation ||
            time > all->at[member->conversation - 1].last + RECORD_TIMEOUT)
            begin(all, &flows, members, places[i], is_whole ? TH_SYN : 0, time);
        struct conversation *own = &all->at[member->conversation - 1];
        for (int way = 0; way < WAYS; way++) {
            own->payload[way ^ member->way] += record->payload[way];
            own->packets[way ^ member->way] += record->packets[way];
        }
        bool is_refusal = record->is_reset && record->packets[0] <= 1;
        own->last = fmax(own->last, time + record->duration);
        own->is_answered |= record->is_answered || (member->way == FROM_SERVER && !is_refusal);
        own->is_reset |= record->is_reset;
    }
    free(members);
    free(places);
    flow_table_free(&flows);
}

struct conversations conversations_of(const struct workload *workload)
{
    struct conversations all = {.at = must_allocate(1, sizeof *all.at), .capacity = 1};
    if (workload->details)
        add_packets(workload, &all);
    else if (workload->log.kind == LOG_OF_FLOWS)
        add_records(workload, &all);
    return all;
}

void conversations_free(struct conversations *conversations)
{
    free(conversations->at);
    free(conversations->of_packet);
    free(conversations->way_of_packet);
    *conversations = (struct conversations){0};
}

size_t conversations_answered(const struct conversations *conversations)
{
    size_t answered = 0;
    for (size_t i = 0; i < conversations->count; i++)
        answered += conversations->at[i].is_answered;
    return answered;
}

bool conversations_last(const struct conversations *conversations, const struct workload *workload)
{
    double busy = 0;
    for (size_t i = 0; i < conversations->count; i++)
        busy += conversations->at[i].last - conversations->at[i].first;
    return busy >= LASTING * workload_duration(workload) * (double)conversations->count;
}

bool conversations_need_model(const struct conversations *conversations,
                              const struct workload *workload)
{
    return conversations_answered(conversations) > 0 ||
           (conversations->count >= MANY_FLOWS && !conversations_last(conversations, workload));
}

double conversations_top_share(const struct conversations *conversations)
{
    double all = 0, first = 0, second = 0;
    for (size_t i = 0; i < conversations->count; i++) {
        const struct conversation *flow = &conversations->at[i];
        double bytes = conversation_bytes(flow);
        all += bytes;
        if (conversation_is_connection(flow)) {
            second = fmax(second, fmin(first, bytes));
            first = fmax(first, bytes);
        }
    }
    return first > 0 ? (first + second) / all : 0;
}

struct sample conversations_sample(const struct conversations *conversations,
                                   enum flow_quantity quantity)
{
    struct sample sample = sample_room(conversations->count + 1);
    for (size_t i = quantity == FLOW_GAPS; i < conversations->count; i++) {
        const struct conversation *each = &conversations->at[i];
        /* A difference of two times has their rounding, and would hide the clock's step. */
        double span =
            quantity == FLOW_GAPS ? each->first - each[-1].first : each->last - each->first;
        sample.at[sample.count++] =
            quantity == FLOW_BYTES ? conversation_bytes(each) : round(span * 1e9) / 1e9;
    }
    return sample;
}

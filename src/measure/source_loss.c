#include "measure/source_loss.h"

int64_t source_missing(const struct metered_source *source, const struct sent_source *sent)
{
    struct flow_counts counts = source ? source->reception.counts : (struct flow_counts){0};
    if (!sent)
        return counts.missing;
    int64_t absent = greater((int64_t)sent->packets - (counts.packets - counts.duplicates), 0);
    if (!sent->is_running)
        return absent;
    int64_t recent = source ? (int64_t)recent_since(&source->gaps.recent, sent->settled) : 0;
    int64_t overdue = (int64_t)sent->packets - (int64_t)sent->in_flight -
                      (counts.packets - counts.duplicates - recent);
    /* The sender's own drops leave gaps too. */
    return greater(greater(counts.missing - (int64_t)sent->dropped, overdue), 0);
}

int64_t source_inexcusable(const struct sent_source *sent, int64_t missing, uint64_t own_drops)
{
    if (!sent)
        return 0;
    uint64_t last = sent->drops.has_last ? sent->drops.last : own_drops;
    if (sent->drops.first == 0 && last == own_drops)
        return 0;
    return greater(missing - (int64_t)count_since(last, sent->drops.first), 0);
}

const struct flow *source_flow(const struct metered_source *source, size_t copy)
{
    static const struct flow unheard;
    bool is_heard = source && copy < source->flow_capacity && source->flows[copy];
    return is_heard ? source->flows[copy] : &unheard;
}

static int64_t head_of(const struct flow *flow, const struct sent_source *sent)
{
    return sent ? greater(flow->lowest, 0) : 0;
}

static bool knows_tails(const struct sent_source *sent)
{
    return sent && sent->copies > 0 && !sent->is_running;
}

static int64_t tail_of(const struct flow *flow, const struct sent_source *sent, size_t copy)
{
    if (!knows_tails(sent) || copy >= sent->copies)
        return 0;
    return greater((int64_t)sent->numbered[copy] - (flow->counts.packets ? flow->highest + 1 : 0),
                   0);
}

static void add_run(struct flow_counts *counts, int64_t *longest, int64_t length)
{
    counts->missing += length;
    counts->bursts += length > 0;
    *longest = greater(*longest, length);
}

struct flow_counts flow_with_ends(const struct metered_source *source,
                                  const struct sent_source *sent, size_t copy, int64_t *longest)
{
    const struct flow *flow = source_flow(source, copy);
    struct flow_counts counts = flow->counts;
    *longest = flow_longest_gap(flow);
    add_run(&counts, longest, head_of(flow, sent));
    add_run(&counts, longest, tail_of(flow, sent, copy));
    return counts;
}

/* The flows that have gone silent share `lost`, so one of them has lost its part in a row. */
static void add_silent_flow(struct tail *tail, const struct metered_source *source,
                            const struct sent_source *sent, int64_t lost)
{
    struct flow_tail longest = {0};
    int64_t silent = 0;
    for (size_t copy = 0; copy < sent->flows || copy < source->flow_capacity; copy++) {
        const struct flow *flow = source_flow(source, copy);
        if (flow->highest_sent >= tail->end || (copy >= sent->flows && flow->counts.packets == 0))
            continue;
        if (silent++ == 0 || flow->highest_sent < longest.flow->highest_sent)
            longest = (struct flow_tail){flow, .copy = (uint32_t)copy};
    }
    longest.lost = silent > 0 ? lost / silent : 0;
    if (longest.lost > 0 && silent < (int64_t)sent->flows)
        tail_add(tail, longest);
}

void source_add_ends(struct metered_source *source, const struct sent_source *sent,
                     struct reception *reception, struct outages *outages, struct loss_line *losses)
{
    struct sent_source offered;
    if (sent && sent->link_down > 0) {
        offered = *sent;
        offered.packets += sent->link_down;
        offered.dropped -= sent->link_down;
        sent = &offered;
    }
    int64_t missing = source_missing(source, sent);
    if (missing == 0)
        return;
    struct tail tail;
    bool has_tail =
        source && sent &&
        tail_begin(&tail, &source->gaps, sent->is_running ? sent->settled : NEVER, outages, losses);
    size_t heard = source ? source->flow_capacity : 0;
    for (size_t copy = 0; copy < heard || (knows_tails(sent) && copy < sent->copies); copy++) {
        const struct flow *flow = source_flow(source, copy);
        int64_t last = tail_of(flow, sent, copy);
        reception->longest_burst = greater(reception->longest_burst, flow_longest_gap(flow));
        add_run(&reception->counts, &reception->longest_burst, head_of(flow, sent));
        add_run(&reception->counts, &reception->longest_burst, last);
        if (has_tail && last > 0)
            tail_add(&tail, (struct flow_tail){flow, (uint32_t)copy, last,
                                               sent->spans ? &sent->spans[copy] : NULL});
    }
    if (!sent || knows_tails(sent))
        return;
    /* While it runs, only the sum of its flows' tails is known. */
    int64_t rest = missing - greater(reception->counts.missing - (int64_t)sent->dropped, 0);
    if (rest <= 0)
        return;
    int64_t flows = greater(reception->flow_count, 1);
    flows = flows < rest ? flows : rest;
    reception->counts.missing += rest;
    reception->counts.bursts += flows;
    reception->longest_burst = greater(reception->longest_burst, (rest + flows - 1) / flows);
    if (!has_tail)
        return;
    tail_add(&tail, (struct flow_tail){.lost = rest});
    add_silent_flow(&tail, source, sent, rest);
}

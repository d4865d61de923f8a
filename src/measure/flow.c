#include "measure/flow.h"

static uint64_t *word_of(struct flow *flow, int64_t number)
{
    return &flow->seen[(uint64_t)number % FLOW_WINDOW / 64];
}

static uint64_t bit_of(int64_t number)
{
    return UINT64_C(1) << (uint64_t)number % 64;
}

static bool is_in_window(const struct flow *flow, int64_t number)
{
    return flow->highest - number < FLOW_WINDOW;
}

static bool is_missing(struct flow *flow, int64_t number)
{
    return number > flow->lowest && is_in_window(flow, number) &&
           !(*word_of(flow, number) & bit_of(number));
}

static void open_gap(struct flow *flow, int64_t start, int64_t length, struct flow_counts *change)
{
    change->missing = length;
    change->bursts = length > 0;
    if (!is_in_window(flow, flow->open_gap_start + flow->open_gap)) {
        flow->closed_gap = flow_longest_gap(flow);
        flow->open_gap = 0;
    }
    if (length > flow->open_gap) {
        flow->open_gap_start = start;
        flow->open_gap = length;
    }
}

static void advance(struct flow *flow, int64_t number, struct flow_counts *change)
{
    int64_t first_missing = flow->highest + 1;
    flow->highest = number;
    if (number == first_missing)
        return;
    for (int64_t each = number - 1; each >= first_missing && is_in_window(flow, each); each--)
        *word_of(flow, each) &= ~bit_of(each);
    open_gap(flow, first_missing, number - first_missing, change);
}

static void fill_gap(struct flow *flow, int64_t number, struct flow_counts *change)
{
    change->missing = -1;
    if (is_in_window(flow, number))
        change->bursts = is_missing(flow, number - 1) + is_missing(flow, number + 1) - 1;
    else if (flow->counts.bursts == flow->counts.missing) /* so each is one long */
        change->bursts = -1;
    int64_t before = number - flow->open_gap_start;
    int64_t after = flow->open_gap - before - 1;
    if (before >= 0 && after >= 0) {
        flow->open_gap_start = after > before ? number + 1 : flow->open_gap_start;
        flow->open_gap = after > before ? after : before;
    }
}

/* RFC 4737: a packet is reordered when a higher number has come before it. */
static void take_earlier(struct flow *flow, int64_t number, struct flow_counts *change)
{
    change->reordered = 1;
    if (number < flow->lowest) {
        open_gap(flow, number + 1, flow->lowest - number - 1, change);
        flow->lowest = number;
    } else if (is_in_window(flow, number) ? is_missing(flow, number) : flow->counts.missing > 0) {
        fill_gap(flow, number, change);
    } else {
        change->reordered = 0;
        change->duplicates = 1;
    }
}

/* A sender that starts again with the same seed uses old numbers in new packets. */
static bool has_restarted(struct flow *flow, const struct stamp *stamp, int64_t number)
{
    bool is_old = number < flow->highest && !is_missing(flow, number) &&
                  (number >= flow->lowest || !is_in_window(flow, number));
    bool went_round = number > flow->highest && stamp->sequence < FLOW_WINDOW &&
                      number - flow->highest > INT32_MAX / 2;
    return (is_old || went_round) && stamp_time_between(flow->highest_sent, stamp->sent) > 0;
}

struct flow_counts flow_add(struct flow *flow, const struct stamp *stamp, nanos transit,
                            struct flow_step *step)
{
    struct flow_counts change = {.packets = 1};
    int64_t number = flow->highest + (int32_t)(stamp->sequence - (uint32_t)flow->highest);
    *step =
        (struct flow_step){STEP_AHEAD, .sent = stamp->sent, .neighbour_sent = flow->highest_sent};
    if (flow->counts.packets == 0 ||
        (number != flow->highest + 1 && has_restarted(flow, stamp, number))) {
        step->kind = flow->counts.packets ? STEP_RESTART : STEP_FIRST;
        number = flow->lowest = flow->highest = stamp->sequence;
        flow->closed_gap = flow_longest_gap(flow);
        flow->open_gap = 0;
        flow->last_transit = NEVER;
        memset(flow->seen, 0, sizeof flow->seen);
    } else if (number > flow->highest) {
        advance(flow, number, &change);
    } else {
        step->kind = STEP_LATE;
        step->neighbour_sent = flow->lowest_sent;
        take_earlier(flow, number, &change);
    }
    step->number = number;
    step->missing = change.missing;
    if (!change.duplicates) {
        if (is_in_window(flow, number))
            *word_of(flow, number) |= bit_of(number);
        if (number == flow->highest)
            flow->highest_sent = stamp->sent;
        if (number == flow->lowest)
            flow->lowest_sent = stamp->sent;
        change.timed = transit != NEVER;
        change.jitter = change.timed ? flow_take_transit(flow, transit) : 0;
    }
    flow_counts_add(&flow->counts, &change);
    return change;
}

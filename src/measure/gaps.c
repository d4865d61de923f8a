#include "measure/gaps.h"

#include <math.h>
#include <stdlib.h>

#include "util/memory.h"

#define MOST_WAITING 16384
#define LONGEST_WAIT (10 * SECOND)

/* Fewer in a row of one flow, while its source gets through, are ordinary loss. */
#define LEAST_FLOW_OUTAGE 3

/* A gap of more than this many usual ones is idle time. */
#define IDLE_GAPS 4
#define GAPS_AVERAGED 32

/* How far an end of the sending lies inside the window that stands for it. */
#define EDGE (5 * MICROSECOND)

/* Between a stamp and the time that the log has for its packet. */
#define MOST_STAMP_ERROR (100 * MICROSECOND)

struct gap {
    struct source_gaps *source;
    const struct flow *flow;
    struct turns turns;
    uint64_t lower;             /* one more than the serial of the flow's gap before, or 0 */
    int64_t first;              /* of its numbers */
    struct loss_window own;     /* `lost` is 0 once it is filled or settled */
    struct loss_window silence; /* the source's longest in it, with what all flows lost there */
    nanos flow_gap, source_gap; /* the usual ones before it */
    bool is_alone, is_head, is_tail;
};

/* How a flow or a source usually spaces its packets. 0 is unknown. */
struct spacing {
    nanos gap;     /* without idle time */
    nanos mean;    /* with it */
    int64_t burst; /* the packets between two idle times */
};

static nanos length_of(struct loss_window window)
{
    return window.to - window.from;
}

static struct loss_window shifted(struct loss_window window, nanos by)
{
    return (struct loss_window){window.from + by, window.to + by, window.lost};
}

bool source_gaps_extent(struct source_gaps *source, struct send_extent *extent)
{
    if (!source->log || !send_log_extent(source->log, extent))
        return false;
    source->zero = extent->zero_date -= source->lead;
    extent->first += source->zero;
    extent->last += source->zero;
    return true;
}

static bool has_log(struct source_gaps *source)
{
    return source->zero || source_gaps_extent(source, &(struct send_extent){0});
}

void source_gaps_free(struct source_gaps *source)
{
    send_log_release(source->log);
    outages_free(&source->outages);
    free(source->silences);
}

static void push_silence(struct silences *silences, nanos from, nanos to)
{
    while (silences->count == MOST_SILENCES ||
           (silences->count > 0 && length_of(silences->items[silences->count - 1]) <= to - from))
        silences->count--;
    silences->items[silences->count++] = (struct loss_window){from, to, 0};
}

/* A packet from within has come after all. The longer side remains. */
static void split_silence(struct loss_window *silence, nanos sent)
{
    if (sent > silence->from && sent < silence->to)
        *(sent - silence->from > silence->to - sent ? &silence->to : &silence->from) = sent;
}

/* Adds a flow's loss to the longest silence in which it may have been. */
static struct loss_window blame_silence(struct silences *silences, struct loss_window own)
{
    struct loss_window *longest = NULL;
    for (struct loss_window *each = silences->items; each < silences->items + silences->count;
         each++)
        if (each->from >= own.from && each->to <= own.to &&
            (!longest || length_of(*each) > length_of(*longest)))
            longest = each;
    nanos guess = own.from + length_of(own) / (own.lost + 1);
    if (!longest)
        return (struct loss_window){guess, guess, own.lost};
    longest->lost += own.lost;
    return *longest;
}

/* Only a loss of several bursts must have had idle time inside it. */
static nanos expected_gap(struct spacing usual, int64_t lost)
{
    return usual.burst > 0 && lost / 2 >= usual.burst ? nanos_max(usual.mean, usual.gap)
                                                      : usual.gap;
}

/* Spreads the lost packets evenly, unless they are too few for that: the rest was idle time. */
static struct outage estimate(struct loss_window window, struct spacing usual, bool is_at_end)
{
    nanos gap = length_of(window) / (window.lost + 1);
    nanos expected = expected_gap(usual, window.lost);
    if (expected > 0 && gap / 2 > expected)
        gap = usual.mean > 0 ? nanos_min(expected, usual.mean) : expected;
    nanos duration = gap * window.lost;
    return (struct outage){is_at_end ? window.to - duration : window.from + gap, duration,
                           .packets = window.lost};
}

static struct stretches find_stretches(struct source_gaps *source, struct loss_window window,
                                       struct outage estimated)
{
    struct stretches one = {{estimated}, 1, true};
    if (!has_log(source))
        return one;
    struct stretches found = send_log_stretches(source->log, shifted(window, -source->zero));
    if (found.is_rough && estimated.duration < length_of(window) / 2)
        return one;
    for (size_t i = 0; i < found.count; i++)
        found.items[i].start += source->zero;
    return found.count ? found
                       : (struct stretches){{{window.from, 0, .packets = window.lost}}, 1, false};
}

static int64_t own_drops(struct source_gaps *source, struct loss_window window)
{
    return has_log(source) ? send_log_drops(source->log, shifted(window, -source->zero)) : 0;
}

static struct spacing spacing_of(nanos gap, const struct cadence *cadence, nanos span,
                                 int64_t steps)
{
    return (struct spacing){gap > 0 ? gap : (nanos)cadence->gap, steps > 0 ? span / steps : 0,
                            cadence->idles > 0 ? cadence->gaps / cadence->idles : 0};
}

/* Most sources' flows are alike, and one flow alone may have shown too little. */
static struct spacing spacing_of_flow(const struct gap *gap)
{
    const struct flow *flow = gap->flow;
    const struct cadence *all = &gap->source->within_flows;
    if (!flow)
        return (struct spacing){0};
    if (flow->counts.packets == 0)
        return spacing_of(gap->flow_gap, all, (nanos)all->span, all->gaps);
    struct spacing usual = spacing_of(gap->flow_gap, all, flow->highest_sent - flow->lowest_sent,
                                      turns_position(gap->turns, flow->highest) -
                                          turns_position(gap->turns, flow->lowest));
    if (gap->source->has_unlike_flows && !gap->is_alone)
        usual.gap = nanos_max(usual.gap, usual.mean);
    return usual;
}

/* By the copy's positions, of which a flow that takes turns has only some. */
static struct outage estimate_own(const struct gap *gap, struct spacing usual)
{
    int64_t before = turns_position(gap->turns, gap->first - 1);
    int64_t first = turns_position(gap->turns, gap->first);
    int64_t last = turns_position(gap->turns, gap->first + gap->own.lost - 1);
    int64_t after =
        gap->is_tail ? last + 1 : turns_position(gap->turns, gap->first + gap->own.lost);
    struct loss_window window = {gap->own.from, gap->own.to, after - before - 1};
    /* Such a flow may have begun long after its source. */
    if (gap->is_head && !gap->is_alone && gap->source->has_unlike_flows && usual.gap > 0)
        window.from = nanos_max(window.from, window.to - usual.gap * (window.lost + 1));
    struct outage between = estimate(window, usual, gap->is_head);
    nanos step = between.duration / between.packets;
    return (struct outage){between.start + step * (first - before - 1), step * (last - first + 1),
                           .packets = last - first + 1};
}

static struct spacing spacing_of_source(const struct gap *gap)
{
    const struct source_gaps *source = gap->source;
    return spacing_of(gap->source_gap, &source->cadence, source->latest - source->earliest,
                      source->arrivals + source->missing - 1);
}

/*
 * Whether the flow was cut off for clearly longer than its source was, as on one path of many. The
 * less regular its gaps are, the less a count of them proves.
 */
static bool outlasts(struct outage own, struct spacing usual, struct loss_window silence,
                     const struct cadence *cadence)
{
    nanos gap = own.duration / own.packets;
    gap = usual.gap > 0 ? nanos_min(gap, usual.gap) : gap; /* its idle time proves nothing */
    double silent = (double)length_of(silence);
    double irregularity = cadence->gap > 0 ? fmin(2 * cadence->deviation / cadence->gap, 1) : 1;
    double margin = fmin((0.5 + 7.5 * irregularity) * (double)gap, 3 * silent);
    return own.packets >= LEAST_FLOW_OUTAGE && (double)(gap * (own.packets - 1)) > silent + margin;
}

static void plot(const struct stretches *stretches, int64_t lost, struct loss_line *losses)
{
    double all = 0;
    for (size_t i = 0; i < stretches->count; i++)
        all += (double)stretches->items[i].duration + 1;
    for (size_t i = 0; i < stretches->count; i++)
        loss_line_add(losses, stretches->items[i],
                      (double)lost * ((double)stretches->items[i].duration + 1) / all);
}

/* `own_losses` may be NULL. */
static void place(const struct gap *gap, struct outages *outages, struct loss_line *losses,
                  struct loss_line *own_losses)
{
    struct source_gaps *source = gap->source;
    struct spacing usual = spacing_of_flow(gap);
    struct outage own = estimate_own(gap, usual);
    struct loss_window window = gap->is_alone ? gap->own : gap->silence;
    struct outage estimated =
        gap->is_alone ? own : estimate(window, spacing_of_source(gap), gap->is_head);
    bool is_own = !gap->is_alone && outlasts(own, usual, gap->silence, &source->within_flows);
    if (is_own) {
        estimated = own;
        window =
            (struct loss_window){nanos_max(own.start - own.duration / own.packets, gap->own.from),
                                 nanos_min(own.start + own.duration, gap->own.to), own.packets};
    }
    int64_t lost = window.lost - own_drops(source, window);
    if (lost <= 0)
        return;
    struct stretches stretches = find_stretches(source, window, estimated);
    /* An estimate for the source is right only once all flows have added their loss to it. */
    const struct stretches *plotted =
        stretches.is_rough ? &(struct stretches){{own}, 1, true} : &stretches;
    lost = lost < gap->own.lost ? lost : gap->own.lost;
    plot(plotted, lost, losses);
    if (own_losses)
        plot(plotted, lost, own_losses);
    for (struct outage *each = stretches.items; each < stretches.items + stretches.count; each++) {
        each->start = nanos_max(
            each->start - (source->zero ? source->zero + source->report_start : losses->origin), 0);
        if (is_own && gap->turns.lanes > 1) {
            each->part_of = (uintptr_t)source + gap->turns.copy;
            each->reach = LEAST_FLOW_OUTAGE * own.duration / own.packets;
        }
        if (each->duration > 0) /* or it went out together with a packet that arrived */
            outages_add(outages, *each);
    }
}

static struct gap *gap_at(const struct gaps *gaps, uint64_t serial)
{
    return &gaps->ring[serial % MOST_WAITING];
}

static void settle(struct gap *gap, struct loss_line *losses)
{
    if (gap->own.lost == 0)
        return;
    place(gap, &gap->source->outages, losses, gap->source->own_losses);
    gap->own.lost = 0;
    gap->source->waiting--;
}

/* Puts it in a flow's chain, which runs from the highest numbers down. */
static void insert(struct gaps *gaps, uint64_t *link, struct gap gap)
{
    if (!gaps->ring)
        gaps->ring = must_allocate(MOST_WAITING, sizeof *gaps->ring);
    gap.lower = *link;
    gap.source->waiting++;
    *gap_at(gaps, gaps->next++) = gap;
    *link = gaps->next;
}

/* The link to the flow's highest gap that starts at or below `number`, or else the chain's end. */
static uint64_t *find_link(const struct gaps *gaps, struct flow *flow, int64_t number)
{
    uint64_t *link = &flow->last_gap_serial;
    while (*link > gaps->oldest && gap_at(gaps, *link - 1)->first > number)
        link = &gap_at(gaps, *link - 1)->lower;
    return link;
}

static void narrow(struct gap *gap, int64_t first, struct loss_window own)
{
    gap->first = first;
    gap->silence.lost -= gap->own.lost - own.lost;
    gap->own = own;
    gap->silence.from = nanos_min(nanos_max(gap->silence.from, own.from), own.to);
    gap->silence.to = nanos_max(nanos_min(gap->silence.to, own.to), gap->silence.from);
}

static void fill(struct gaps *gaps, uint64_t *link, const struct flow_step *step)
{
    struct gap *gap = gap_at(gaps, *link - 1);
    struct gap upper = *gap;
    int64_t below = step->number - gap->first;
    int64_t above = gap->own.lost - below - 1;
    nanos sent = nanos_min(nanos_max(step->sent, gap->own.from), gap->own.to);
    narrow(&upper, step->number + 1, (struct loss_window){sent, gap->own.to, above});
    upper.is_head = false;
    narrow(gap, gap->first, (struct loss_window){gap->own.from, sent, below});
    if (below > 0 && above > 0) {
        insert(gaps, link, upper);
    } else if (above > 0) {
        *gap = upper;
    } else if (below == 0) {
        gap->source->waiting--;
        *link = gap->lower;
    }
}

static struct gap make_gap(struct source_gaps *source, struct silences *silences,
                           const struct flow *flow, struct turns turns, struct loss_window own)
{
    own.to = nanos_max(own.to, own.from);
    return (struct gap){.source = source,
                        .flow = flow,
                        .turns = turns,
                        .own = own,
                        .silence = silences ? blame_silence(silences, own) : own,
                        .flow_gap = (nanos)source->within_flows.gap,
                        .source_gap = (nanos)source->cadence.gap,
                        .is_alone = !silences};
}

static bool was_idle(struct source_gaps *source, nanos from, nanos to)
{
    struct loss_window window = {from, to, 1};
    return to - from > MILLISECOND && (double)(to - from) > IDLE_GAPS * source->cadence.gap &&
           has_log(source) &&
           send_log_stretches(source->log, shifted(window, -source->zero)).count == 0;
}

static void note_silence(struct source_gaps *source, nanos sent)
{
    struct silences *silences = source->silences;
    if (sent < source->latest) {
        for (size_t i = silences->count; i-- > 0 && silences->items[i].to > sent;)
            split_silence(&silences->items[i], sent);
    } else if (sent > source->latest && !was_idle(source, source->latest, sent)) {
        push_silence(silences, source->latest, sent);
    }
}

static void note_flow(struct source_gaps *source, nanos sent)
{
    struct send_extent extent;
    if (++source->flows == 1)
        source->earliest = source->latest = sent;
    if (source->flows != 2)
        return;
    source->silences = must_allocate(1, sizeof *source->silences);
    if (source_gaps_extent(source, &extent) && extent.first < source->earliest)
        push_silence(source->silences, extent.first - EDGE, source->earliest);
}

static void take_first(struct gaps *gaps, struct source_gaps *source, struct flow *flow,
                       struct turns turns, const struct flow_step *step)
{
    struct send_extent extent;
    if (step->number == 0 || !source_gaps_extent(source, &extent))
        return;
    struct gap gap = make_gap(source, source->silences, flow, turns,
                              (struct loss_window){extent.first - EDGE, step->sent, step->number});
    gap.is_head = true;
    insert(gaps, &flow->last_gap_serial, gap);
}

static void take_late(struct gaps *gaps, struct source_gaps *source, struct flow *flow,
                      struct turns turns, const struct flow_step *step)
{
    uint64_t *link = find_link(gaps, flow, step->number);
    const struct gap *gap = *link > gaps->oldest ? gap_at(gaps, *link - 1) : NULL;
    if (gap && step->number < gap->first + gap->own.lost) {
        fill(gaps, link, step);
    } else if (step->missing > 0 && !source->log) { /* it is before the flow's first */
        struct gap before =
            make_gap(source, source->silences, flow, turns,
                     (struct loss_window){step->sent, step->neighbour_sent, step->missing});
        before.first = step->number + 1;
        insert(gaps, link, before);
    }
}

static void make_room(struct gaps *gaps, nanos now, struct loss_line *losses)
{
    while (gaps->oldest < gaps->next) {
        struct gap *gap = gap_at(gaps, gaps->oldest);
        if (gap->own.lost > 0 && gaps->next - gaps->oldest < MOST_WAITING &&
            now - gap->own.to < LONGEST_WAIT)
            return;
        settle(gap, losses);
        gaps->oldest++;
    }
}

static void follow(struct cadence *cadence, nanos gap)
{
    double most = IDLE_GAPS * cadence->gap;
    bool is_idle = cadence->gaps++ > 0 && (double)gap > most;
    double weight = cadence->gaps < GAPS_AVERAGED ? 1 / (double)cadence->gaps : 1.0 / GAPS_AVERAGED;
    cadence->idles += is_idle;
    double step = (is_idle ? most : (double)gap) - cadence->gap;
    cadence->gap += step * weight;
    cadence->deviation += (fabs(step) * (cadence->gaps > 1) - cadence->deviation) * weight;
    cadence->span += (double)gap;
}

void gaps_add(struct gaps *gaps, struct source_gaps *source, struct flow *flow, uint32_t copy,
              const struct flow_step *step, struct timeline *timeline)
{
    struct turns turns = turns_of(source->split, copy);
    make_room(gaps, step->sent, &timeline->losses);
    if (flow->counts.packets == 1)
        note_flow(source, step->sent);
    if (source->silences)
        note_silence(source, step->sent);
    if (step->kind == STEP_RESTART) {
        flow->last_gap_serial = 0;
    } else if (step->kind == STEP_FIRST) {
        take_first(gaps, source, flow, turns, step);
    } else if (step->kind == STEP_LATE) {
        take_late(gaps, source, flow, turns, step);
    } else if (step->missing > 0) {
        struct gap gap =
            make_gap(source, source->silences, flow, turns,
                     (struct loss_window){step->neighbour_sent, step->sent, step->missing});
        gap.first = step->number - step->missing;
        insert(gaps, &flow->last_gap_serial, gap);
    } else if (step->sent > step->neighbour_sent &&
               (turns.lanes == 1 || step->number % TURN_PACKETS > 0)) {
        follow(&source->within_flows, step->sent - step->neighbour_sent);
    }
    if (step->sent > source->latest && step->missing == 0)
        follow(&source->cadence, step->sent - source->latest);
    if (has_log(source))
        recent_add(&source->recent, step->sent - source->zero - MOST_STAMP_ERROR, 1);
    source->arrivals++;
    source->missing += step->missing;
    source->earliest = nanos_min(source->earliest, step->sent);
    source->latest = nanos_max(source->latest, step->sent);
}

void gaps_preview(const struct gaps *gaps, struct loss_line *losses)
{
    for (uint64_t serial = gaps->oldest; serial < gaps->next; serial++) {
        const struct gap *gap = gap_at(gaps, serial);
        if (gap->own.lost > 0 && gap->source->preview)
            place(gap, gap->source->preview, losses, gap->source->own_preview);
    }
}

void gaps_close(struct gaps *gaps, struct source_gaps *source, struct loss_line *losses)
{
    for (uint64_t serial = gaps->oldest; serial < gaps->next && source->waiting > 0; serial++)
        if (gap_at(gaps, serial)->own.lost > 0 && gap_at(gaps, serial)->source == source)
            settle(gap_at(gaps, serial), losses);
}

void gaps_free(struct gaps *gaps)
{
    free(gaps->ring);
}

bool tail_begin(struct tail *tail, struct source_gaps *source, nanos settled,
                struct outages *outages, struct loss_line *losses)
{
    struct send_extent extent;
    if (!source_gaps_extent(source, &extent))
        return false;
    *tail = (struct tail){.source = source,
                          .start = extent.first - EDGE,
                          .end = nanos_min(extent.last + EDGE, nanos_add(source->zero, settled)),
                          .outages = outages,
                          .losses = losses};
    if (source->silences)
        tail->silences = *source->silences;
    nanos from = source->arrivals ? source->latest : tail->start;
    if (tail->end > from)
        push_silence(&tail->silences, from, tail->end);
    return true;
}

void tail_add(struct tail *tail, struct flow_tail last)
{
    struct source_gaps *source = tail->source;
    const struct flow *flow = last.flow;
    bool is_heard = flow && flow->counts.packets > 0;
    nanos from = is_heard                    ? flow->highest_sent
                 : !flow && source->arrivals ? source->latest
                                             : tail->start;
    struct turns turns = turns_of(flow ? source->split : (struct split){0}, last.copy);
    struct gap gap = make_gap(source, flow ? &tail->silences : NULL, flow, turns,
                              (struct loss_window){from, tail->end, last.lost});
    gap.first = is_heard ? flow->highest + 1 : 0;
    gap.is_tail = true;
    if (last.span && last.lost >= LEAST_FLOW_OUTAGE) {
        nanos first = last.span->first - source->lead;
        nanos end = last.span->last - source->lead;
        gap.flow_gap = (end - first) / (gap.first + last.lost - 1);
        gap.own.from = is_heard ? from : nanos_max(first - gap.flow_gap, from);
        gap.own.to = nanos_max(nanos_min(end + gap.flow_gap, tail->end), gap.own.from);
    }
    place(&gap, tail->outages, tail->losses, source->own_preview);
}

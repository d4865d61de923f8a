#include "study/fit/loss_runs.h"

#include <math.h>
#include <stdlib.h>

#define RTP_MOST_DROPOUT 3000 /* RFC 3550 takes a longer jump for a restart */

struct numbered {
    uint64_t stream;
    int64_t number; /* the packet's place in the capture, and then its sequence number */
    size_t place;
};

static int in_order(const void *one, const void *other)
{
    const struct numbered *a = one, *b = other;
    if (a->stream != b->stream)
        return a->stream < b->stream ? -1 : 1;
    return (a->number > b->number) - (a->number < b->number);
}

static size_t list_numbered(const struct workload *workload, struct numbered *packets)
{
    size_t count = 0;
    for (size_t i = 0; i < workload->times.count; i++) {
        const struct packet_detail *detail = &workload->details[i];
        uint32_t flow = workload->flow_of[i];
        bool is_rtp = detail->sequence_bits == 16 && flow_is_rtp(&workload->flows.at[flow]);
        /* A stamp names its own stream, whose ports may vary. */
        if (is_rtp || detail->sequence_bits == 32)
            packets[count++] = (struct numbered){
                (uint64_t)(is_rtp ? flow + 1 : 0) << 32 | detail->stream, (int64_t)i, i};
    }
    qsort(packets, count, sizeof *packets, in_order);
    for (size_t i = 0; i < count; i++) {
        const struct packet_detail *detail = &workload->details[packets[i].place];
        bool follows = i > 0 && packets[i - 1].stream == packets[i].stream;
        uint32_t step =
            follows ? detail->sequence - workload->details[packets[i - 1].place].sequence : 0;
        packets[i].number = (follows ? packets[i - 1].number : 0) +
                            (detail->sequence_bits == 16 ? (int16_t)step : (int32_t)step);
    }
    qsort(packets, count, sizeof *packets, in_order);
    return count;
}

struct loss_runs loss_runs_find(const struct workload *workload)
{
    struct loss_runs runs = {.gaps = sample_room(workload->times.count)};
    struct numbered *packets = must_allocate(workload->times.count, sizeof *packets);
    size_t count = workload->details ? list_numbered(workload, packets) : 0;
    for (const struct numbered *each = packets; each < packets + count; each++) {
        bool is_new = each == packets || each[-1].stream != each->stream;
        uint64_t step = is_new ? 0 : (uint64_t)(each->number - each[-1].number);
        if (!is_new && step == 0)
            continue;
        runs.streams += is_new;
        if (step > 1 &&
            (step <= RTP_MOST_DROPOUT || workload->details[each->place].sequence_bits == 32)) {
            runs.at[runs.count - 1].lost = step - 1;
            runs.lost += (double)(step - 1);
        }
        if (step == 1) {
            runs.gaps.at[runs.gaps.count++] =
                fabs(workload->times.at[each->place] - workload->times.at[each[-1].place]);
        } else {
            runs.at = must_reserve(runs.at, &runs.capacity, runs.count + 1, sizeof *runs.at);
            runs.at[runs.count++] = (struct loss_run){0};
        }
        runs.at[runs.count - 1].received++;
        runs.received++;
    }
    free(packets);
    return runs;
}

void loss_runs_free(struct loss_runs *runs)
{
    free(runs->at);
    sample_free(&runs->gaps);
}

/* Cuts a trace into the slots of a `series`. */
#include "study/fit/arrivals/series.h"

#include <complex.h>
#include <math.h>

#include "study/stats/drift.h"
#include "study/stats/optimise.h"
#include "study/stats/trace_queue.h"

#define SEARCH_BINS (1 << 17)
#define PHASE_CELLS 4096
#define BEND_GAPS 4
#define MOST_SLOTS 2e6
#define LEAST_SLOT 2e-7
#define QUEUE_PACKETS 50000
#define QUEUE_TOLERANCE 0.15

/* What shows that a slot ended during a gap, from the surest sign to the weakest. */
enum sign {
    SIGN_SHORT_FRAME,
    SIGN_NEW_PACE,
    SIGN_BEND, /* a new pace that a coarse clock shows only over several gaps */
    SIGN_PAUSE,
    SIGN_ANY_GAP,
    SIGNS
};

/* The gaps that have a sign. */
struct marks {
    struct sample starts, ends;
};

/* How much longer or shorter the gaps after this one are than those before it. */
static double bend_at(struct sample times, size_t i)
{
    if (i < BEND_GAPS || i + 1 + BEND_GAPS >= times.count)
        return 0;
    const double *time = times.at + i;
    return fabs(time[1 + BEND_GAPS] - time[1] - (time[0] - time[-BEND_GAPS]));
}

static bool is_sharpest_bend(struct sample times, size_t i, double slack)
{
    double bend = bend_at(times, i);
    bool is_sharpest = bend > slack && i >= BEND_GAPS;
    for (size_t away = 1; away < BEND_GAPS && is_sharpest; away++)
        is_sharpest = bend > bend_at(times, i - away) && bend >= bend_at(times, i + away);
    return is_sharpest;
}

static struct marks find_marks(const struct workload *workload, enum sign sign, double full_size)
{
    const double *time = workload->times.at;
    size_t count = workload->times.count, found = 0;
    struct marks marks = {sample_make(count), sample_make(count)};
    double slack = 1.5 * workload->resolution, pause = 1.5 * workload_mean_gap(workload);
    for (size_t i = 1; i + 2 < count; i++) {
        double gap = time[i + 1] - time[i];
        bool shows[SIGNS] = {
            [SIGN_SHORT_FRAME] = full_size > 0 && full_size > workload->sizes.at[i],
            [SIGN_NEW_PACE] = fabs(time[i] - time[i - 1] - gap) > slack &&
                              fabs(time[i + 2] - time[i + 1] - gap) > slack,
            [SIGN_BEND] = sign == SIGN_BEND && is_sharpest_bend(workload->times, i, slack),
            [SIGN_PAUSE] = gap > pause,
            [SIGN_ANY_GAP] = gap > 0};
        if (shows[sign]) {
            marks.starts.at[found] = time[i];
            marks.ends.at[found++] = time[i + 1];
        }
    }
    marks.starts.count = marks.ends.count = found;
    return marks;
}

/* 1 where the times all have one phase, and near 0 where they have any. */
static double coherence(struct sample times, double period)
{
    double complex sum = 0;
    size_t stride = times.count / 8192 + 1, count = 0;
    for (size_t i = 0; i < times.count; i += stride, count++)
        sum += cexp(2 * M_PI * I * fmod(times.at[i] / period, 1));
    return cabs(sum) / (double)count;
}

/* The strongest line in the spectrum of the first times, or 0. Cuts `times` to those. */
static double rough_period(struct sample *times, double tick)
{
    double origin = times->at[0], span = times->at[times->count - 1] - origin;
    double bin = tick * ceil(span / (double)times->count / 16 / tick);
    struct sample signal = sample_make((size_t)fmin(span / bin + 2, SEARCH_BINS));
    size_t used = 0;
    /* Sharing a time between two bins keeps high harmonics from passing for low ones. */
    for (; used < times->count; used++) {
        double place = (times->at[used] - origin) / bin;
        if (place + 1 >= (double)signal.count)
            break;
        signal.at[(size_t)place] += 1 - fmod(place, 1);
        signal.at[(size_t)place + 1] += fmod(place, 1);
    }
    times->count = used;
    struct cycle cycles[MOST_CYCLES];
    bool is_found = signal.count >= CYCLES_LEAST_COUNT && cycles_find(signal, cycles) > 0;
    sample_free(&signal);
    return is_found ? cycles[0].period * bin : 0;
}

struct tuning {
    struct sample times;
    double period, slip; /* the change of period that moves the last time by a whole one */
};

static double incoherence(void *context, const double *x)
{
    const struct tuning *tuning = context;
    return -coherence(tuning->times, tuning->period + *x * tuning->slip);
}

/* The period with the fewest digits, in itself or its frequency, that is within the slack. */
static double roundest(double period, double slack)
{
    for (int digits = 0; digits < 9; digits++) {
        double unit = pow(10, floor(log10(period)) - digits), plain = unit * round(period / unit);
        if (fabs(plain - period) <= slack)
            return plain;
        unit = pow(10, floor(-log10(period)) - digits);
        plain = 1 / (unit * round(1 / period / unit));
        if (fabs(plain - period) <= slack && digits < 3)
            return plain;
    }
    return period;
}

/* The period of the grid that the times keep to, or 0. Each round looks four times as far. */
static double find_period(struct sample times, double tick, double least_coherence)
{
    if (times.count < SERIES_LEAST_SLOTS || times.at[times.count - 1] <= times.at[0])
        return 0;
    struct tuning tuning = {.times = times};
    tuning.period = rough_period(&tuning.times, tick);
    if (tuning.period < LEAST_SLOT || tuning.times.count < SERIES_LEAST_SLOTS)
        return 0;
    for (;;
         tuning.times.count = (size_t)fmin(4 * (double)tuning.times.count, (double)times.count)) {
        double span = fmax(times.at[tuning.times.count - 1] - times.at[0], tuning.period), x = 0;
        tuning.slip = tuning.period * tuning.period / span;
        struct optimisation search = {
            incoherence, &tuning, 1, (double[]){-0.5}, (double[]){0.5}, 0.1, 1e-4, 30, false};
        if (-optimise(&search, &x) < least_coherence)
            return 0;
        tuning.period += x * tuning.slip;
        if (tuning.times.count == times.count)
            break;
    }
    /* Many marks in each period are a cycle of the rate, and not the edges of slots. */
    double slots = tuning.period / tuning.slip, marks = (double)times.count;
    if (slots < SERIES_LEAST_SLOTS || slots > MOST_SLOTS || marks > 3 * slots || slots > 20 * marks)
        return 0;
    double spread = sqrt(-2 * log(fmin(coherence(times, tuning.period), 1)));
    return roundest(tuning.period, tuning.slip * (0.002 + 2 * spread / sqrt(fmin(marks, 4096))));
}

/* The first edge: the middle of the phases that most of the marked gaps cover. */
static double find_edge(const struct marks *marks, double period)
{
    int cover[PHASE_CELLS + 1] = {0};
    for (size_t i = 0; i < marks->ends.count; i++) {
        if (marks->ends.at[i] - marks->starts.at[i] >= period)
            continue;
        size_t from = (size_t)(fmod(marks->starts.at[i] / period, 1) * PHASE_CELLS);
        size_t to = (size_t)(fmod(marks->ends.at[i] / period, 1) * PHASE_CELLS);
        cover[from]++;
        cover[to]--;
        cover[0] += to < from;
    }
    int most = cover[0];
    for (size_t i = 1; i < PHASE_CELLS; i++) {
        cover[i] += cover[i - 1];
        most = cover[i] > most ? cover[i] : most;
    }
    double complex middle = 0;
    for (size_t i = 0; i < PHASE_CELLS; i++)
        if (cover[i] == most)
            middle += cexp(2 * M_PI * I * ((double)i + 1) / PHASE_CELLS);
    /* One packet in every slot covers all phases alike. */
    double phase =
        cabs(middle) > 0.5 ? carg(middle) / (2 * M_PI) : marks->ends.at[0] / period + 0.5;
    return period * (phase - floor(phase));
}

/* Whether nearly every short frame is the last of its slot. */
static bool is_cut_from_bytes(const struct marks *marks, double edge, double period)
{
    size_t lasts = 0;
    for (size_t i = 0; i < marks->ends.count; i++)
        lasts += floor((marks->starts.at[i] - edge) / period) <
                 floor((marks->ends.at[i] - edge) / period);
    return (double)lasts > 0.9 * (double)marks->ends.count;
}

/* With `is_paced`, the part of a gap that has passed at an edge counts as part of a packet. */
static struct sample amounts_in(const struct workload *workload, const struct slots *slots,
                                double edge, bool is_paced)
{
    const double *time = workload->times.at;
    struct sample amounts =
        sample_make((size_t)((workload_duration(workload) - edge) / slots->length));
    double whole = 0, before = 0;
    for (size_t slot = 0, next = 0; slot <= amounts.count; slot++) {
        double end = edge + (double)slot * slots->length, part = 0;
        for (; next + 1 < workload->times.count && time[next] < end; next++)
            whole += slots->full_size > 0 ? workload->sizes.at[next] : 1;
        if (is_paced && next >= 2) {
            bool has_pace = time[next - 2] >= end - slots->length;
            double gap = has_pace ? time[next - 1] - time[next - 2] : time[next] - time[next - 1];
            part = gap > 0 ? fmin((end - time[next - 1]) / gap, 1) : 0;
        }
        double total = fmax(whole + part, before);
        if (slot > 0)
            amounts.at[slot - 1] = total - before;
        before = total;
    }
    return amounts;
}

static bool find_own_slots(const struct workload *workload, enum sign sign, struct slots *slots)
{
    double full_size = workload->sizes.count ? sample_moments(workload->sizes).most : 0;
    struct marks marks = find_marks(workload, sign, full_size);
    bool is_paced = sign == SIGN_NEW_PACE || sign == SIGN_BEND;
    double period = find_period(marks.ends, workload->resolution, is_paced ? 0.2 : 0.5);
    double edge = period > 0 ? find_edge(&marks, period) : 0;
    bool is_found =
        period > 0 && (sign != SIGN_SHORT_FRAME || is_cut_from_bytes(&marks, edge, period));
    if (is_found) {
        *slots =
            (struct slots){period, true, .full_size = sign == SIGN_SHORT_FRAME ? full_size : 0};
        bool is_crowded = coherence(workload->times, period) > 0.3;
        slots->is_bursty = is_crowded && period > 2 * workload_mean_gap(workload);
        slots->amounts = amounts_in(workload, slots, edge, is_paced && !is_crowded);
    }
    sample_free(&marks.starts);
    sample_free(&marks.ends);
    return is_found;
}

/* The gaps, once each slot's packets are spaced evenly over it. */
static struct sample evened_gaps(struct sample times, double slot)
{
    struct sample gaps = sample_make(times.count);
    double before = 0;
    for (size_t from = 0, to = 0; from < times.count; from = to) {
        double index = window_of(times.at[from], slot);
        while (to < times.count && window_of(times.at[to], slot) == index)
            to++;
        for (size_t i = from; i < to; i++) {
            double time = slot * (index + ((double)(i - from) + 0.5) / (double)(to - from));
            gaps.at[i] = time - before;
            before = time;
        }
    }
    return gaps;
}

/* The longest slot whose even spacing a queue hardly feels, in whole steps of the clock. */
static double choose_slot(const struct workload *workload)
{
    size_t count = (size_t)fmin((double)workload->gaps.count, QUEUE_PACKETS);
    double gap = workload_mean_gap(workload), duration = workload_duration(workload);
    double tick = fmax(workload->resolution, 1e-9);
    double least = fmax(fmax(gap / 2, duration / MOST_SLOTS), LEAST_SLOT), chosen = 0;
    struct queue_response own = queue_response((struct sample){workload->gaps.at, count}, gap);
    for (int doublings = 0; doublings < 12; doublings++) {
        double slot = ldexp(least, doublings);
        slot = tick * fmax(round(roundest(slot, slot / 10) / tick), 1);
        struct sample gaps = evened_gaps((struct sample){workload->times.at, count}, slot);
        double distance = queue_distance(own, queue_response(gaps, gap));
        sample_free(&gaps);
        if (chosen > 0 && (distance > QUEUE_TOLERANCE || duration < 8 * SERIES_LEAST_SLOTS * slot))
            break;
        chosen = slot;
    }
    return chosen;
}

struct slots series_slots(const struct workload *workload)
{
    struct slots slots = {0};
    for (enum sign sign = 0; sign < SIGNS; sign++)
        if (find_own_slots(workload, sign, &slots))
            return slots;
    slots.length = choose_slot(workload);
    slots.amounts = workload_counts(workload, slots.length);
    return slots;
}

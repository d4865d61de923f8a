#include "study/stats/workload.h"

#include <math.h>
#include <stdlib.h>

#include "util/memory.h"
#include "util/random.h"

static double to_double(exact number)
{
    return (double)number / (double)EXACT_ONE;
}

static double common_step(const struct trace *trace)
{
    exact step = 0;
    for (size_t i = 0; i < trace->count; i++)
        for (exact other = trace->rows[i].number; other && (!step || other % step);) {
            exact rest = step % other;
            step = other;
            other = rest;
        }
    return to_double(step);
}

static void take_packets(struct trace *trace, struct workload *workload)
{
    size_t gapless = columns_have_gaps(trace->columns) ? 0 : 1;
    workload->times = sample_make(trace->count);
    workload->gaps = sample_make(trace->count - gapless);
    if (columns_have_sizes(trace->columns))
        workload->sizes = sample_make(trace->count);
    if (trace->flows.count > 0)
        workload->flow_of = must_allocate(trace->count, sizeof *workload->flow_of);
    for (size_t i = 0; i < trace->count; i++) {
        const struct trace_row *row = &trace->rows[i];
        workload->times.at[i] = to_double(row->number);
        if (i >= gapless)
            workload->gaps.at[i - gapless] = to_double(row->number - (i ? row[-1].number : 0));
        if (workload->sizes.at)
            workload->sizes.at[i] = trace->log.at ? trace->log.at[i].size : row->size;
        if (workload->flow_of)
            workload->flow_of[i] = row->flow;
    }
    workload->resolution = common_step(trace);
    workload->flows = trace->flows;
    workload->details = trace->details;
    workload->log = trace->log;
    trace->flows = (struct flow_table){0};
    trace->details = NULL;
    trace->log = (struct log_entries){0};
}

bool workload_read(struct input *input, const char *name, const struct trace_choice *choice,
                   struct workload *workload, struct error *error)
{
    struct trace trace;
    *workload = (struct workload){.name = name};
    if (!trace_read(input, name, choice, &trace, error))
        return false;
    if (trace.columns == COLUMNS_VALUE) {
        workload->values = sample_make(trace.count);
        for (size_t i = 0; i < trace.count; i++)
            workload->values.at[i] = trace.rows[i].value;
    } else {
        take_packets(&trace, workload);
    }
    trace_free(&trace);
    return true;
}

struct workload workload_in_a_circle(struct sample times, double duration, double resolution)
{
    struct workload part = {
        .times = times, .gaps = sample_make(times.count), .resolution = resolution};
    double shift = duration - workload_duration(&part);
    for (size_t i = 0; i < times.count; i++) {
        times.at[i] += shift;
        double gap = times.at[i] - (i ? times.at[i - 1] : 0);
        part.gaps.at[i] = fmax(0, round(gap / resolution) * resolution);
    }
    return part;
}

void workload_free(struct workload *workload)
{
    sample_free(&workload->values);
    sample_free(&workload->times);
    sample_free(&workload->gaps);
    sample_free(&workload->sizes);
    flow_table_free(&workload->flows);
    free(workload->flow_of);
    free(workload->details);
    workload->flow_of = NULL;
    workload->details = NULL;
    log_entries_free(&workload->log);
}

double workload_duration(const struct workload *workload)
{
    return workload->times.count ? workload->times.at[workload->times.count - 1] : 0;
}

static struct sample sum_in_bins(const struct workload *workload, double bin, const double *weights)
{
    assert(bin > 0);
    struct sample counts = sample_make((size_t)window_of(workload_duration(workload), bin));
    for (size_t i = 0; i < workload->times.count; i++) {
        size_t at = (size_t)window_of(workload->times.at[i], bin);
        if (at < counts.count)
            counts.at[at] += weights ? weights[i] : 1;
    }
    return counts;
}

struct sample workload_counts(const struct workload *workload, double bin)
{
    return sum_in_bins(workload, bin, NULL);
}

struct sample workload_bytes(const struct workload *workload, double bin)
{
    return sum_in_bins(workload, bin, workload->sizes.at);
}

struct sample workload_unrounded_times(const struct workload *workload)
{
    struct random random = random_stream(0);
    struct sample times = sample_make(workload->gaps.count + 1);
    size_t origin = times.count - workload->times.count;
    for (size_t i = 0; i < times.count; i++)
        times.at[i] = (i < origin ? 0 : workload->times.at[i - origin]) +
                      workload->resolution * random_uniform(&random);
    sample_sort(&times);
    for (size_t i = times.count; i-- > 0;)
        times.at[i] -= times.at[0];
    return times;
}

struct sample workload_unrounded_gaps(const struct workload *workload)
{
    struct sample gaps = workload_unrounded_times(workload);
    gaps.count--;
    for (size_t i = 0; i < gaps.count; i++)
        gaps.at[i] = gaps.at[i + 1] - gaps.at[i];
    return gaps;
}

static void recount_flows(struct workload *workload)
{
    for (size_t i = 0; i < workload->flows.count; i++)
        workload->flows.at[i].packets = workload->flows.at[i].bytes = 0;
    for (size_t i = 0; i < workload->times.count; i++) {
        struct traced_flow *flow = &workload->flows.at[workload->flow_of[i]];
        flow->last = workload->times.at[i];
        flow->first = flow->packets++ ? flow->first : flow->last;
        flow->bytes += workload->sizes.at ? (uint64_t)workload->sizes.at[i] : 0;
    }
}

size_t workload_splice(struct workload *workload, packet_test *keeps, const void *context)
{
    size_t count = workload->times.count, gapless = count - workload->gaps.count, kept = gapless;
    long double time = 0;
    for (size_t i = gapless; i < count; i++) {
        double gap = workload->gaps.at[i - gapless];
        double size = workload->sizes.at ? workload->sizes.at[i] : 0;
        if (!keeps(context, workload->times.at[i], gap, size))
            continue;
        workload->gaps.at[kept - gapless] = gap;
        time += gap;
        workload->times.at[kept] = (double)time;
        if (workload->sizes.at)
            workload->sizes.at[kept] = size;
        if (workload->flow_of)
            workload->flow_of[kept] = workload->flow_of[i];
        if (workload->details)
            workload->details[kept] = workload->details[i];
        if (workload->log.at)
            workload->log.at[kept] = workload->log.at[i];
        kept++;
    }
    workload->times.count = kept;
    workload->log.count = workload->log.at ? kept : 0;
    workload->gaps.count = kept - gapless;
    workload->sizes.count = workload->sizes.at ? kept : 0;
    if (workload->flow_of)
        recount_flows(workload);
    return count - kept;
}

double workload_rtp_share(const struct workload *workload)
{
    uint64_t packets = 0;
    for (size_t i = 0; i < workload->flows.count; i++)
        packets += flow_is_rtp(&workload->flows.at[i]) ? workload->flows.at[i].packets : 0;
    return (double)packets / (double)workload->times.count;
}

/* The first time from `first` on that lies in a later window than `at`. It gallops, since a long
 * window holds thousands. */
static size_t window_end(struct sample times, size_t first, double window, double at)
{
    size_t step = 1;
    for (; first + step <= times.count && window_of(times.at[first + step - 1], window) <= at;
         step *= 2)
        first += step;
    while ((step /= 2) > 0)
        if (first + step <= times.count && window_of(times.at[first + step - 1], window) <= at)
            first += step;
    return first;
}

double dispersion_index(struct sample times, double window)
{
    double windows = times.count ? window_of(times.at[times.count - 1], window) : 0;
    double sum = 0, squares = 0;
    for (size_t first = 0, end; first < times.count; first = end) {
        double at = window_of(times.at[first], window);
        if (!(at < windows))
            break;
        end = window_end(times, first + 1, window, at);
        sum += (double)(end - first);
        squares += (double)(end - first) * (double)(end - first);
    }
    return windows >= 2 && sum > 0 ? fmax(squares / sum - sum / windows, 0) : NAN;
}

double next_round_scale(double scale)
{
    int exponent = (int)floor(log10(scale * (1 + 1e-9)));
    double leading = scale / pow(10, exponent) * (1 + 1e-9);
    double next = leading < 2 ? 2 : leading < 5 ? 5 : 10;
    return exponent < 0 ? next / pow(10, -exponent) : next * pow(10, exponent);
}

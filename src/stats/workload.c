#include "stats/workload.h"

#include <math.h>
#include <stdlib.h>

#include "base/memory.h"

static double to_double(exact number)
{
    return (double)number / (double)EXACT_ONE;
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
            workload->sizes.at[i] = row->size;
        if (workload->flow_of)
            workload->flow_of[i] = row->flow;
    }
    workload->flows = trace->flows;
    trace->flows = (struct flow_table){0};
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

bool workload_load(const char *path, const struct trace_choice *choice, struct workload *workload,
                   struct error *error)
{
    struct input input;
    return trace_open(path, &input, error) &&
           workload_read(&input, trace_name(path), choice, workload, error);
}

void workload_free(struct workload *workload)
{
    sample_free(&workload->values);
    sample_free(&workload->times);
    sample_free(&workload->gaps);
    sample_free(&workload->sizes);
    flow_table_free(&workload->flows);
    free(workload->flow_of);
    workload->flow_of = NULL;
}

double workload_duration(const struct workload *workload)
{
    return workload->times.count ? workload->times.at[workload->times.count - 1] : 0;
}

/* A time on a bin's edge belongs to the later bin, however the division rounds. */
static size_t bin_of(double time, double bin)
{
    return (size_t)(time / bin * (1 + 0x1p-50));
}

struct sample workload_counts(const struct workload *workload, double bin, bool of_bytes)
{
    struct sample counts = sample_make(bin_of(workload_duration(workload), bin));
    for (size_t i = 0; i < workload->times.count; i++) {
        size_t at = bin_of(workload->times.at[i], bin);
        if (at < counts.count)
            counts.at[at] += of_bytes ? workload->sizes.at[i] : 1;
    }
    return counts;
}

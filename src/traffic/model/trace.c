/* The gaps and sizes of a trace. Each copy goes round it as a ring, once or for ever. */
#include "trace/trace.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "traffic/model/model_private.h"
#include "util/files.h"
#include "util/inputs.h"
#include "util/log.h"

#define LONGEST_SECONDS 4000000000

struct ring {
    const char *file;
    int columns;
    packed_work *times; /* of each packet in a lap */
    uint32_t *sizes;    /* or NULL */
    size_t count;
    packed_work lap;
    bool loops;
};

struct place {
    struct strand strand;
    size_t next, left;
};

static void start(const void *parameters, struct strand *strand, struct birth birth)
{
    const struct ring *ring = parameters;
    struct place *place = (struct place *)strand;
    work from = 0;
    if (birth.count > 1 || birth.copy > 0)
        from = work_of(random_uniform(&strand->random) * work_to_double(ring->lap));
    size_t low = 0;
    for (size_t high = ring->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (ring->times[middle] < from)
            low = middle + 1;
        else
            high = middle;
    }
    place->next = low < ring->count ? low : 0;
    place->left = ring->count;
    strand->mark = ring->times[place->next] + (low == ring->count ? ring->lap : 0) - from;
}

static inline uint32_t arrive(const void *parameters, struct strand *strand)
{
    const struct ring *ring = parameters;
    struct place *place = (struct place *)strand;
    size_t at = place->next;
    uint32_t tag = ring->sizes ? tag_of(ring->sizes[at]) : 0;
    if (!ring->loops && --place->left == 0) {
        strand->mark = WORK_NEVER;
        return tag | TAG_LAST;
    }
    place->next = at + 1 < ring->count ? at + 1 : 0;
    strand->mark += ring->times[place->next] - ring->times[at] + (place->next ? 0 : ring->lap);
    return tag;
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, NULL);
}

static work work_of_exact(exact seconds)
{
    const exact nanosecond = EXACT_ONE / SECOND;
    return seconds / nanosecond * WORK_NANOSECOND +
           seconds % nanosecond * WORK_NANOSECOND / nanosecond;
}

static bool take_times(struct node file, const struct trace *trace, struct ring *ring,
                       struct model *model)
{
    if (trace->columns == COLUMNS_VALUE)
        return node_fail(file, "it holds values, which do not say when packets leave; give gaps "
                               "or times, and name them with \"columns\"");
    exact lap = trace->rows[trace->count - 1].number;
    /* Times do not say what lies between two laps. The mean gap there keeps the rate. */
    if (!columns_have_gaps(trace->columns) && trace->count > 1)
        lap += lap / (exact)(trace->count - 1);
    if (lap > LONGEST_SECONDS * EXACT_ONE)
        return node_fail(file, "it lasts over a century; give seconds, or put the unit in a "
                               "header, such as \"time (ns)\"");
    double seconds = (double)lap / (double)EXACT_ONE;
    if (seconds * LIMIT_RATE < (double)trace->count)
        return node_fail(file, "no time passes in it, or nearly none; give packets at two or more "
                               "different times");
    ring->count = trace->count;
    ring->lap = work_of_exact(lap);
    ring->times = arena_allocate(file.arena, ring->count, sizeof *ring->times);
    for (size_t i = 0; i < ring->count; i++)
        ring->times[i] = work_of_exact(trace->rows[i].number);
    work least = ring->times[0] + ring->lap - ring->times[ring->count - 1];
    for (size_t i = 1; i < ring->count; i++) {
        work gap = ring->times[i] - ring->times[i - 1];
        least = gap < least ? gap : least;
    }
    model->mean_rate = (double)ring->count / seconds;
    model->peak_rate = least > 0 ? 1e9 / work_to_double(least) : INFINITY;
    return true;
}

static void take_sizes(struct node file, const struct trace *trace, const struct rate_basis *basis,
                       struct ring *ring, struct model *model)
{
    size_t changed = 0;
    double total = 0;
    ring->sizes = arena_allocate(file.arena, ring->count, sizeof *ring->sizes);
    for (size_t i = 0; i < ring->count; i++) {
        uint32_t size = trace->rows[i].size;
        size = size < basis->least_size ? basis->least_size : size;
        size = size > basis->most_size ? basis->most_size : size;
        changed += size != trace->rows[i].size;
        total += ring->sizes[i] = size;
        model->most_size = size > model->most_size ? size : model->most_size;
    }
    model->sets_sizes = true;
    model->mean_size = total / (double)ring->count;
    if (changed > 0)
        log_warning("%s: %zu of %zu sizes are clamped to the %u to %u bytes that the headers, the "
                    "stamp and the outputs allow",
                    json_string_value(file.json), changed, ring->count, basis->least_size,
                    basis->most_size);
}

static bool load(struct node file, enum trace_columns columns, struct trace *trace,
                 struct stat *status)
{
    /* Opening a pipe must not hold up the daemon. */
    const int flags = O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY;
    const char *name = json_string_value(file.json);
    char path[PATH_MAX];
    int fd = -1;
    if (file.confined)
        fd = open_inside(file.folder, name, flags);
    else if (path_join(file.folder, name, path))
        fd = open(path, flags);
    if (fd < 0 && errno == EXDEV)
        return node_fail(file, "%s is outside the daemon's folder; move it there", name);
    if (fd < 0)
        return node_fail(file, "cannot open %s: %s; check its name", name, strerrordesc_np(errno));
    if (fstat(fd, status) != 0 || !S_ISREG(status->st_mode)) {
        close(fd);
        return node_fail(file, "%s is not a regular file; save the trace in one", name);
    }
    inputs_note(fd);
    const struct trace_choice choice = {
        .columns = columns, .needs_times = true, .has_plain_seconds = true};
    struct input input;
    input_open(&input, fd, -1);
    return trace_read(&input, name, &choice, trace, file.error) || node_blame(file);
}

static const struct key keys[] = {
    {"file", KEY_TEXT, AT(ring, file), REQUIRED, .help = "a table or a capture"},
    {"columns", KEY_WORD, AT(ring, columns), .words = TRACE_COLUMN_WORDS,
     .help = "what a table holds"},
    {"loop", KEY_BOOL, AT(ring, loops), .help = "go round for ever"},
    {0},
};

static bool parse(const struct node *node, void *parameters, struct model *model)
{
    const struct rate_basis *basis = node->basis;
    struct ring *ring = parameters;
    struct stat *status = arena_allocate(node->arena, 1, sizeof *status);
    struct node file = node_member(node, "file");
    struct trace trace;
    if (!load(file, node_has(node, "columns") ? (enum trace_columns)ring->columns : COLUMNS_UNKNOWN,
              &trace, status))
        return false;
    bool valid = take_times(file, &trace, ring, model);
    if (valid && columns_have_sizes(trace.columns) && !basis->has_size)
        take_sizes(file, &trace, basis, ring, model);
    trace_free(&trace);
    model->file = status;
    model->is_finite = !ring->loops;
    return valid;
}

const struct model_kind trace_model = {
    .name = "trace",
    .keys = keys,
    .parameter_bytes = sizeof(struct ring),
    .strand_bytes = sizeof(struct place),
    .parse = parse,
    .start = start,
    .advance = advance,
};

#include "traffic/replay/replay.h"

#include <math.h>
#include <stdlib.h>

#include "traffic/engine/stream.h"
#include "traffic/replay/recorder.h"
#include "util/clock.h"
#include "util/files.h"
#include "util/log.h"
#include "util/thread.h"

/* Clones start within this, or within one pass if that is shorter. */
#define LONGEST_SPREAD 1e9

/* How soon to look again when the reader has not kept up. */
#define RETRY_INTERVAL (200 * MICROSECOND)

/* Far from any shift that passes reach in practice, for clones added beyond the first count. */
#define ADDED_CLONE_STEPS 1000003

struct replay {
    struct feed feed;
    struct replay_options options;
    struct replay_setting setting;

    /* The schedule. */
    work packet_interval, byte_interval; /* at a fixed rate; 0 otherwise */
    work closing_gap, loop_delay;
    double stagger;

    /* Lanes that slid apart would disagree on where a limit falls among clones or sources. */
    bool never_slides;

    /* The workers'. */
    struct slide {
        _Alignas(CACHE_LINE) work slip; /* how far the lane's schedule has slid */
        counter slid;
    } slides[LIMIT_THREADS];
    atomic_bool has_reached_end;

    struct tape tape;
    struct playlist playlist;
    struct recorder *recorder; /* on the reader's thread, once there is one */
    pthread_t reader;
    bool has_reader;
};

/* Each clone follows the tape on the source's work clock. */
struct clone {
    struct strand strand;
    struct tape_cursor cursor;
    packed_work slip; /* that it has caught up with */
    uint64_t passes;  /* begun */
    uint32_t last_size;
    bool is_cued; /* `mark` is the time of the frame at the cursor, and not of the one before */
};

double replay_turn_of(struct strand *strand, struct birth birth)
{
    return birth.copy < birth.count
               ? birth.copy
               : random_uniform(&strand->random) * (birth.count ? birth.count : 1);
}

/* Delays are real time, and the work clock runs at the multiplier. */
double replay_stagger(const struct replay_options *options, uint32_t count, double pass)
{
    return options->stagger >= 0
               ? (double)options->stagger * options->multiplier
               : round(fmin(pass, LONGEST_SPREAD * options->multiplier) / fmax(count, 1));
}

uint32_t replay_address_shift(const struct replay_options *options, uint32_t count, uint32_t copy,
                              uint64_t pass)
{
    count = count ? count : 1;
    uint64_t steps =
        copy < count || !options->unique_ip ? copy : (uint64_t)copy * ADDED_CLONE_STEPS;
    if (options->unique_ip)
        steps += pass * count;
    return (uint32_t)(steps * options->address_step);
}

static void start(const void *parameters, struct strand *strand, struct birth birth)
{
    const struct replay *replay = parameters;
    strand->mark = work_of(replay_turn_of(strand, birth) * replay->stagger);
    ((struct clone *)strand)->cursor = tape_start(&replay->tape);
}

static work gap_before(const struct replay *replay, const struct clone *clone,
                       const struct recorded *recorded)
{
    bool starts_pass = recorded->flags & RECORDED_STARTS_PASS;
    if (starts_pass && clone->passes == 0)
        return 0;
    work gap = replay->packet_interval + replay->byte_interval * clone->last_size;
    if (gap == 0)
        gap = starts_pass && !replay->tape.streams ? replay->closing_gap
                                                   : work_of_nanos(recorded->gap);
    return starts_pass ? gap + replay->loop_delay : gap;
}

enum cue {
    CUED,
    STARVED,
    ENDED
};

static enum cue cue_next(struct replay *replay, struct clone *clone, uint32_t lane)
{
    struct tape *tape = &replay->tape;
    if (UNLIKELY(clone->cursor.at == clone->cursor.limit)) {
        bool has_ended = atomic_load_explicit(&tape->has_ended, memory_order_acquire);
        if (!tape_find_more(tape, &clone->cursor, lane)) {
            if (!has_ended)
                return STARVED;
            atomic_store_explicit(&replay->has_reached_end, true, memory_order_relaxed);
            if (tape->streams || clone->passes == replay->options.passes)
                return ENDED;
            clone->cursor = tape_start(tape);
            tape_find_more(tape, &clone->cursor, lane);
        }
    }
    const struct recorded *recorded = (const struct recorded *)clone->cursor.at;
    clone->strand.mark += gap_before(replay, clone, recorded);
    clone->passes += (recorded->flags & RECORDED_STARTS_PASS) != 0;
    clone->is_cued = true;
    return CUED;
}

/* The time of the cued frame. One that is too late moves every clone's schedule, so none is
 * skipped. */
static nanos keep_schedule(struct replay *replay, struct clone *clone, uint32_t lane,
                           const struct factor *factor, const struct sweep *sweep)
{
    struct slide *slide = &replay->slides[lane];
    if (clone->strand.ordinal++ > 0) /* a new clone has missed nothing */
        clone->strand.mark += slide->slip - clone->slip;
    clone->slip = slide->slip;
    nanos time = factor_time(factor, clone->strand.mark);
    if (LIKELY(time >= sweep->stale_before) || replay->never_slides)
        return time;
    work late = factor_work(factor, sweep->now) - clone->strand.mark;
    clone->slip = slide->slip += late;
    clone->strand.mark += late;
    counter_add(&slide->slid, (uint64_t)(sweep->now - time));
    return sweep->now;
}

/* Returns when the clone is next due. `*wants_more` says that it only ran out of turns. */
static nanos play(const struct cohort *cohort, struct clone *clone, uint32_t copy, nanos due,
                  struct sweep *sweep, bool *wants_more)
{
    struct replay *replay = (struct replay *)cohort->model->feed;
    uint32_t lane = ((const struct stream *)cohort->owner)->lane.index;
    for (bool is_first = true;; is_first = false) {
        enum cue cue = clone->is_cued ? CUED : cue_next(replay, clone, lane);
        if (cue == STARVED && sweep->now != NEVER && !replay->never_slides)
            return nanos_max(sweep->until, sweep->now + RETRY_INTERVAL);
        if (cue == STARVED) { /* with no clock to keep, time waits for the reader */
            if (is_first)
                clock_sleep(RETRY_INTERVAL);
            return due;
        }
        if (cue == CUED)
            due = nanos_max(due, keep_schedule(replay, clone, lane, cohort->factor, sweep));
        *wants_more = due < sweep->until && !is_first && sweep->spare == 0;
        if (due >= sweep->until || *wants_more)
            return due;
        sweep->spare -= !is_first;
        const struct recorded *recorded =
            cue == CUED ? (const struct recorded *)clone->cursor.at : NULL;
        *sweep->next++ =
            (struct arrival){.time = due,
                             .recorded = recorded,
                             .owner = cohort->owner,
                             .copy = copy,
                             .tag = replay_address_shift(&replay->options, replay->setting.count,
                                                         copy, clone->passes - 1)};
        if (!recorded) {
            clone->strand.mark = WORK_NEVER;
            return NEVER;
        }
        clone->cursor.at += tape_record_bytes(recorded);
        clone->last_size = replay_counted_size(&replay->setting, recorded);
        clone->is_cued = false;
    }
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    for (; sweep->slot < sweep->slots_end && *sweep->slot - cohort->first_slot < cohort->slots;
         sweep->slot++) {
        uint32_t slot = *sweep->slot;
        uint32_t rank = slot - cohort->first_slot;
        bool wants_more = false;
        sweep->dues[slot] = play(cohort, (struct clone *)cohort->strands + rank,
                                 cohort->first_copy + rank * cohort->copy_step, sweep->dues[slot],
                                 sweep, &wants_more);
        if (wants_more)
            *sweep->again++ = slot;
    }
}

const struct model_kind replay_model = {
    .name = "replay",
    .keys = replay_keys,
    .strand_bytes = sizeof(struct clone),
    .start = start,
    .advance = advance,
};

static struct replay *replay_of(const struct source *source)
{
    return (struct replay *)source->model.feed;
}

static void passed(struct feed *feed, const struct recorded *recorded, uint32_t lane,
                   uint64_t batch)
{
    struct replay *replay = (struct replay *)feed;
    if (replay->tape.streams)
        tape_passed(&replay->tape, recorded, lane, batch, replay->setting.count);
}

static bool reads(const struct source *source, const struct stat *file)
{
    return playlist_reads(&replay_of(source)->playlist, file);
}

static nanos furthest_slide(const struct replay *replay)
{
    nanos furthest = 0;
    for (uint32_t lane = 0; lane < LIMIT_THREADS; lane++)
        furthest = nanos_max(furthest, (nanos)counter_read(&replay->slides[lane].slid));
    return furthest;
}

static struct input_stats count_input(const struct source *source)
{
    const struct replay *replay = replay_of(source);
    struct input_stats stats = recorder_count(replay->recorder);
    stats.slid = nanos_to_seconds(furthest_slide(replay));
    stats.streams = replay->tape.streams;
    return stats;
}

static const struct error *failure(const struct source *source)
{
    const struct replay *replay = replay_of(source);
    return replay->has_reached_end && replay->playlist.has_failed ? &replay->playlist.failure
                                                                  : NULL;
}

static void free_replay(struct source *source)
{
    struct replay *replay = replay_of(source);
    if (replay->has_reader) {
        tape_cancel(&replay->tape);
        playlist_cancel(&replay->playlist);
        pthread_join(replay->reader, NULL);
    }
    recorder_free(replay->recorder);
    free(replay->recorder);
    playlist_close(&replay->playlist);
    tape_free(&replay->tape);
    filter_free(replay->options.filter);
    bulk_free(replay, sizeof *replay);
}

static void *read_ahead(void *argument)
{
    struct replay *replay = argument;
    struct recorder *recorder = replay->recorder;
    while (!atomic_load_explicit(&replay->tape.is_cancelled, memory_order_relaxed)) {
        /* No clone needs more than the limit, and a pipe may never bring another record. */
        if (replay->options.limit && recorder->frames >= replay->options.limit)
            break;
        if (recorder_step(recorder))
            continue;
        /* A pass that gave nothing, as when the file has gone, would be repeated for ever. */
        if (replay->playlist.pass + 1 == replay->options.passes || recorder->starts_pass)
            break;
        recorder_rewind(recorder);
    }
    atomic_store_explicit(&replay->tape.has_ended, true, memory_order_release);
    return NULL;
}

static bool start_reader(struct source *source, struct error *error)
{
    struct replay *replay = replay_of(source);
    replay->has_reader =
        replay->tape.streams && thread_start(&replay->reader, "reader", read_ahead, replay, error);
    return replay->has_reader == replay->tape.streams;
}

static void spread_replay(struct source *source, uint32_t lanes, bool shares_limit)
{
    struct replay *replay = replay_of(source);
    replay->never_slides = shares_limit || (source->packets != NO_LIMIT && source->count > 1);
    tape_spread(&replay->tape, lanes);
    if (!replay->tape.streams && source->count == 1 && replay->tape.connections->buckets_used == 1)
        log_warning("--spread leaves \"%s\" on one thread: it has only one connection, which must "
                    "stay in order; add clones with --count",
                    source->name);
}

static const struct source_kind replay_kind = {
    .frames = FRAMES_RECORDED,
    .is_drawn_once = true,
    .needs_one_worker = true,
    .never_skips = true,
    .why_not_drawn = "replays a capture; compare with that capture itself",
    .spread = spread_replay,
    .start = start_reader,
    .reads = reads,
    .failure = failure,
    .count_input = count_input,
    .free = free_replay,
};

/* Holds small captures whole, and the start of the others. */
static bool load(struct replay *replay, struct error *error)
{
    recorder_init(replay->recorder, &replay->playlist, &replay->tape);
    bool rewinds = playlist_can_rewind(&replay->playlist);
    bool holds_all = replay->options.preloads || (!rewinds && replay->options.passes != 1);
    double most_blocks =
        holds_all ? memory_available() * 0.9 / (double)TAPE_BLOCK_BYTES : TAPE_READ_AHEAD_BLOCKS;
    /* A pipe may be a live capture, which must not be waited for. */
    bool is_live = !rewinds && !holds_all;
    bool has_more = true;
    while (has_more && (double)replay->tape.last->number < most_blocks &&
           !(is_live && replay->recorder->frames > 0))
        has_more = recorder_step(replay->recorder);
    if (replay->recorder->frames == 0)
        return recorder_explain_emptiness(replay->recorder, error);
    if (has_more && holds_all)
        return fail_input(error, "%s: does not fit in memory; replay it from a file, without -K",
                          replay->playlist.tracks->name);
    replay->tape.streams = has_more;
    replay->tape.has_ended = !has_more;
    for (uint64_t block = replay->tape.last->number; block < TAPE_READ_AHEAD_BLOCKS; block++)
        sem_post(&replay->tape.room);
    return true;
}

static void plan_schedule(struct replay *replay, struct source *source)
{
    struct model *model = &source->model;
    const struct replay_options *options = &replay->options;
    const struct recorder *recorder = replay->recorder;
    double frames = (double)recorder->frames;
    double pass = recorder->span + (double)recorder_closing_gap(recorder);
    if (options->pps > 0) {
        replay->packet_interval = work_between(options->pps);
        pass = frames / options->pps * 1e9;
    } else if (options->bps > 0) {
        replay->byte_interval = work_between(options->bps / 8);
        pass = 8 * (double)recorder->bytes / options->bps * 1e9;
    }
    replay->stagger =
        replay_stagger(options, replay->setting.count, replay->tape.streams ? INFINITY : pass);
    replay->loop_delay = work_of((double)options->loop_delay * options->multiplier);
    replay->closing_gap = work_of_nanos(recorder_closing_gap(recorder));

    model->parameters = replay;
    model->speed = options->multiplier;
    model->mean_rate =
        frames * 1e9 /
        (pass +
         (replay->tape.streams || options->passes == 1 ? 0 : work_to_double(replay->loop_delay)));
    model->peak_rate = options->pps > 0 ? options->pps : INFINITY;
    source->size.mean = (double)recorder->bytes / frames;
    source->ends_by_itself = options->passes != 0;
    if (options->limit && options->limit < source->packets)
        source->packets = options->limit;
    if (replay->tape.streams)
        source->why_count_is_fixed =
            "its capture is streamed, so its clones are fixed; start it with \"preload\": true";
}

bool replay_open(const struct node *node, struct replay_setting setting, struct source *source,
                 bool *has_sides)
{
    struct replay *replay = must_bulk_allocate(sizeof *replay);
    replay->feed.passed = passed;
    replay->setting = setting;
    replay->setting.folder = setting.folder ? arena_copy_text(node->arena, setting.folder) : NULL;
    replay->recorder = must_allocate(1, sizeof *replay->recorder);
    tape_init(&replay->tape);
    source->kind = &replay_kind;
    source->model.feed = &replay->feed;
    if (!replay_options_parse(node, &replay->options))
        return false;
    *has_sides = replay->options.splits;

    if (!playlist_open(&replay->playlist, &replay->options, &replay->setting, node->error) ||
        !load(replay, node->error))
        return node_blame(node_member(node, "file"));
    plan_schedule(replay, source);
    return true;
}

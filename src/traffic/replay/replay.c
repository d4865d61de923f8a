/* Opens a replay, keeps its reader running, and reports on it. */
#include <math.h>
#include <stdlib.h>

#include "traffic/replay/replay_private.h"
#include "util/files.h"
#include "util/text.h"
#include "util/thread.h"

/* Clones start within this, or within one pass if that is shorter. */
#define LONGEST_SPREAD 1e9

static struct replay *replay_of(const struct source *source)
{
    return (struct replay *)source->model.feed;
}

static void passed(struct feed *feed, const struct recorded *recorded, uint64_t batch)
{
    struct replay *replay = (struct replay *)feed;
    if (replay->tape.streams)
        tape_passed(&replay->tape, recorded, batch, replay->setting.count);
}

static bool reads(const struct source *source, const struct stat *file)
{
    const struct replay *replay = replay_of(source);
    for (size_t i = 0; i < replay->options.file_count; i++) {
        const struct stat *own = &replay->playlist.tracks[i].status;
        if (files_are_one(own, file) && (S_ISREG(own->st_mode) || S_ISFIFO(own->st_mode)))
            return true;
    }
    return false;
}

static void describe(const struct source *source, UNUSED bool lists_histograms, json_t *report)
{
    const struct replay *replay = replay_of(source);
    json_t *reasons = json_object();
    json_int_t total = 0;
    for (enum unusable reason = USABLE + 1; reason < UNUSABLES; reason++) {
        json_int_t count = (json_int_t)counter_read(&replay->recorder->unusable[reason]);
        total += count;
        if (count > 0)
            json_object_set_new(reasons, unusable_name(reason), json_integer(count));
    }
    json_object_update_new(
        report, json_pack("{sI so sI sf sb}", "unusable", total, "unusable_reasons", reasons,
                          "filtered", (json_int_t)counter_read(&replay->recorder->filtered), "slid",
                          nanos_to_seconds((nanos)counter_read(&replay->slid)), "streams",
                          replay->tape.streams));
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

static const struct source_kind replay_kind = {
    .frames = FRAMES_RECORDED,
    .is_drawn_once = true,
    .needs_one_worker = true,
    .never_skips = true,
    .why_not_drawn = "replays a capture; compare with that capture itself",
    .start = start_reader,
    .reads = reads,
    .failure = failure,
    .describe = describe,
    .free = free_replay,
};

static bool explain_emptiness(const struct replay *replay, struct error *error)
{
    if (replay->playlist.has_failed) {
        *error = replay->playlist.failure;
        return false;
    }
    char why[600] = "";
    for (enum unusable reason = USABLE + 1; reason < UNUSABLES; reason++) {
        uint64_t count = counter_read(&replay->recorder->unusable[reason]);
        if (count > 0)
            text_append(why, sizeof why, "%s%s unusable (%s)", *why ? ", and " : "",
                        phrase_count(count).text, unusable_meaning(reason));
    }
    uint64_t filtered = counter_read(&replay->recorder->filtered);
    if (filtered > 0)
        text_append(why, sizeof why, "%s%s left out by the filter", *why ? ", and " : "",
                    phrase_count(filtered).text);
    return fail_input(error, "%s%s: nothing in it can be sent: %s%s", replay->playlist.tracks->name,
                      replay->options.file_count > 1 ? " and the rest" : "",
                      *why ? "it has " : "it has no packets", why);
}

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
        return explain_emptiness(replay, error);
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
    /* Delays are real time, and the work clock runs at the multiplier. */
    double spread =
        fmin(replay->tape.streams ? INFINITY : pass, LONGEST_SPREAD * options->multiplier);
    replay->stagger = options->stagger >= 0 ? (double)options->stagger * options->multiplier
                                            : round(spread / fmax(replay->setting.count, 1));
    replay->loop_delay = work_of((double)options->loop_delay * options->multiplier);
    replay->closing_gap = work_of_nanos(recorder_closing_gap(recorder));

    model->parameters = replay;
    model->strand_bytes = sizeof(struct clone);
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

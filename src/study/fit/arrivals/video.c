/*
 * A video as one user who walks its group of pictures. There is a round of states for each level
 * of the scene's bit rate, and a Markov chain picks the level of the next group.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "study/figures.h"
#include "study/fit/arrivals/bins.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/levels.h"
#include "study/fit/arrivals/pictures.h"
#include "study/view.h"

#define LONGEST_GROUP 300
#define LEAST_GROUPS 4
#define GROUPS_PER_LEVEL 6
#define MOST_LEVELS 12
#define MOST_STATES 300
#define TREND_REACH 15 /* pictures each way, over which a scene's own level is taken off */
#define FASTEST_PACE 1e8

struct video {
    struct pictures pictures;
    size_t period, groups, levels;
    uint8_t *level_of; /* each group's */
    double full_size;
};

/* What is left of the logarithm of each picture's size, without the scene's. */
static struct sample without_scenes(const struct pictures *pictures)
{
    struct sample rest = sample_make(pictures->count);
    for (size_t i = 0; i < rest.count; i++) {
        size_t first = i > TREND_REACH ? i - TREND_REACH : 0;
        size_t end = i + TREND_REACH < rest.count ? i + TREND_REACH + 1 : rest.count;
        for (size_t k = first; k < end; k++)
            rest.at[i] +=
                log(pictures->at[i].bytes / pictures->at[k].bytes) / (double)(end - first);
    }
    return rest;
}

/* By BIC, with a mean for each place in the group. */
static size_t find_period(const struct pictures *pictures)
{
    struct sample rest = without_scenes(pictures);
    double n = (double)rest.count, squares = 1e-9, least = INFINITY;
    size_t best = 1;
    for (size_t i = 0; i < rest.count; i++)
        squares += rest.at[i] * rest.at[i];
    for (size_t period = 1; period <= LONGEST_GROUP && period * LEAST_GROUPS <= rest.count;
         period++) {
        double sums[LONGEST_GROUP] = {0}, counts[LONGEST_GROUP] = {0}, left = squares;
        for (size_t i = 0; i < rest.count; i++) {
            sums[pictures->at[i].number % period] += rest.at[i];
            counts[pictures->at[i].number % period]++;
        }
        for (size_t place = 0; place < period; place++)
            left -= counts[place] > 0 ? sums[place] * sums[place] / counts[place] : -INFINITY;
        double bic = n * log(fmax(left, 1e-6 * squares) / n) + (double)period * log(n);
        if (bic < least) {
            least = bic;
            best = period;
        }
    }
    sample_free(&rest);
    return best;
}

static size_t group_of(const struct video *video, size_t picture)
{
    return picture / video->period < video->groups ? picture / video->period : video->groups - 1;
}

static void find_levels(struct video *video)
{
    video->groups = video->pictures.count / video->period;
    struct sample bytes = sample_make(video->groups);
    for (size_t i = 0; i < video->groups * video->period; i++)
        bytes.at[i / video->period] += video->pictures.at[i].bytes;
    video->levels = (size_t)fmax(1, fmin(fmin(MOST_LEVELS, MOST_STATES / (double)video->period),
                                         (double)video->groups / GROUPS_PER_LEVEL));
    video->level_of = levels_of(bytes, video->levels);
    sample_free(&bytes);
}

static const char *state_name(char room[LABEL_BYTES], size_t level, size_t place)
{
    return view_format(room, "scene%zu.picture%zu", level + 1, place + 1);
}

/* The last group leads to the first, so that every level is reached. */
static json_t *next_of(const struct video *video, size_t level, size_t place)
{
    char name[LABEL_BYTES];
    if (place + 1 < video->period)
        return json_string(state_name(name, level, place + 1));
    double moves[MOST_LEVELS] = {0};
    for (size_t group = 0; group < video->groups; group++)
        moves[video->level_of[(group + 1) % video->groups]] += video->level_of[group] == level;
    normalise(moves, video->levels);
    json_t *next = json_object();
    for (size_t to = 0; to < video->levels; to++)
        if (moves[to] > 0)
            json_object_set_new(next, state_name(name, to, 0),
                                json_rounded(moves[to], FITTED_DIGITS));
    return next;
}

/* Where pictures were skipped, a level may lack a place, which then takes that of all levels. */
static struct sample bytes_at(const struct video *video, size_t level, size_t place)
{
    struct sample bytes = sample_room(video->pictures.count);
    for (int takes_all = 0; bytes.count == 0; takes_all++)
        for (size_t i = 0; i < video->pictures.count; i++)
            if (video->pictures.at[i].number % video->period == place &&
                (takes_all || video->level_of[group_of(video, i)] == level))
                bytes.at[bytes.count++] = video->pictures.at[i].bytes;
    sample_sort(&bytes);
    return bytes;
}

static json_t *state_of(const struct video *video, size_t level, size_t place)
{
    struct sample bytes = bytes_at(video, level, place);
    double packets = 0, interval = video->pictures.interval;
    for (size_t i = 0; i < bytes.count; i++)
        packets += ceil(bytes.at[i] / video->full_size) / (double)bytes.count;
    double gap = fmin(video->pictures.packet_gap, interval / packets);
    gap = gap * FASTEST_PACE > 1 ? gap : 0;
    json_t *state = json_pack("{so sI so* so so}", "bytes", bins_fit(bytes, 1), "size",
                              (json_int_t)video->full_size, "rate",
                              gap > 0 ? json_rounded(1 / gap, FITTED_DIGITS) : NULL, "think",
                              json_rounded(fmax(interval - packets * gap, 0), FITTED_DIGITS),
                              "next", next_of(video, level, place));
    sample_free(&bytes);
    return state;
}

/* The size that gives the pictures their number of packets, if they are cut unevenly. */
static double find_full_size(const struct pictures *pictures, struct sample sizes)
{
    struct moments moments = sample_moments(sizes);
    double low = ceil(moments.mean), high = moments.most;
    while (low < high) {
        double size = ceil((low + high) / 2), packets = 0;
        for (size_t i = 0; i < pictures->count; i++)
            packets += ceil(pictures->at[i].bytes / size);
        if (packets >= (double)sizes.count)
            low = size;
        else
            high = size - 1;
    }
    return low;
}

static bool fit(const struct fit_request *request, struct fitted *fitted, struct error *error)
{
    struct video video = {.pictures = pictures_find(request->workload)};
    if (video.pictures.count == 0) {
        free(video.pictures.at);
        return fail_input(
            error, "`video` needs bursts of varying size that begin at a steady interval, and "
                   "there are none; pick one stream with --filter, or give --model trains");
    }
    video.period = find_period(&video.pictures);
    video.full_size = find_full_size(&video.pictures, request->workload->sizes);
    find_levels(&video);
    json_t *states = json_object();
    char name[LABEL_BYTES];
    for (size_t level = 0; level < video.levels; level++)
        for (size_t place = 0;
             place < video.period && memchr(video.level_of, (int)level, video.groups); place++)
            json_object_set_new(states, state_name(name, level, place),
                                state_of(&video, level, place));
    json_object_set_new(fitted->source, "arrivals",
                        json_pack("{ss so}", "model", "users", "states", states));
    json_object_update_new(
        fitted->details, json_pack("{sf sI sI}", "pictures_per_second", 1 / video.pictures.interval,
                                   "pictures_per_group", (json_int_t)video.period, "scene_levels",
                                   (json_int_t)video.levels));
    json_add_sentence(fitted->notes, "A --scale gives that many videos, to the nearest whole one.");
    free(video.level_of);
    free(video.pictures.at);
    return true;
}

const struct fitter video_fitter = {
    .name = "video", .least_gaps = 100, .may_refuse = true, .fit = fit};

#include "study/fit/arrivals/pictures.h"

#include <math.h>

#define LEAST_PICTURES 48
#define SHORTEST_INTERVAL 0.004
#define LONGEST_INTERVAL 1.0
#define SHORTEST_PAUSE 1e-4
#define PAUSE_STEP 1.5
#define JITTER 0.3 /* of an interval */
#define LEAST_STEADY_SHARE 0.85
#define LEAST_SCV 0.01 /* of the bytes; equal bursts are `cbr` or `onoff` */

/* The share of the bursts that begin one usual interval after the last, which it also gives. */
static double steady_share(struct sample times, double pause, double *interval)
{
    struct sample spans = sample_room(times.count);
    double start = times.at[0], share = 0;
    for (size_t i = 1; i < times.count; i++)
        if (times.at[i] - times.at[i - 1] > pause) {
            spans.at[spans.count++] = times.at[i] - start;
            start = times.at[i];
        }
    *interval = spans.count >= LEAST_PICTURES ? sample_median(spans) : 0;
    if (*interval >= SHORTEST_INTERVAL && *interval <= LONGEST_INTERVAL)
        for (size_t i = 0; i < spans.count; i++)
            share += fabs(spans.at[i] / *interval - 1) <= JITTER ? 1 / (double)spans.count : 0;
    sample_free(&spans);
    return share;
}

static struct pictures split(const struct workload *workload, double pause, double interval)
{
    const double *times = workload->times.at;
    struct pictures found = {0};
    size_t capacity = 0, number = 0;
    double start = times[0], inside = 0;
    for (size_t i = 0; i < workload->times.count; i++) {
        if (i == 0 || times[i] - times[i - 1] > pause) {
            number += i ? (size_t)fmin(fmax(round((times[i] - start) / interval), 1), 1e9) : 0;
            start = times[i];
            found.at = must_reserve(found.at, &capacity, found.count + 1, sizeof *found.at);
            found.at[found.count++] = (struct picture){.number = number};
        } else {
            inside += times[i] - times[i - 1];
        }
        found.at[found.count - 1].bytes += workload->sizes.at[i];
        found.at[found.count - 1].packets++;
    }
    found.interval = (start - times[0]) / (double)(found.count - 1);
    found.packet_gap = inside / fmax((double)(workload->times.count - found.count), 1);
    return found;
}

static bool looks_like_video(const struct pictures *pictures, size_t packets)
{
    struct sample bytes = sample_make(pictures->count);
    for (size_t i = 0; i < bytes.count; i++)
        bytes.at[i] = pictures->at[i].bytes;
    double scv = sample_moments(bytes).scv;
    sample_free(&bytes);
    return scv >= LEAST_SCV && packets > pictures->count + pictures->count / 20;
}

struct pictures pictures_find(const struct workload *workload)
{
    double best = LEAST_STEADY_SHARE, pause = 0, interval = 0;
    for (int step = 0; workload->sizes.count > 0; step++) {
        double tried = SHORTEST_PAUSE * pow(PAUSE_STEP, step), own;
        if (tried > LONGEST_INTERVAL)
            break;
        double share = steady_share(workload->times, tried, &own);
        if (share > best) {
            best = share;
            pause = tried;
            interval = own;
        }
    }
    struct pictures found = pause > 0 ? split(workload, pause, interval) : (struct pictures){0};
    if (found.count > 0 && !looks_like_video(&found, workload->times.count))
        found.count = 0;
    return found;
}

#include "util/progress_bar.h"

#include <math.h>
#include <pthread.h>
#include <stdio.h>

#include "util/clock.h"
#include "util/log.h"
#include "util/units.h"

#define SHOW_AFTER (500 * MILLISECOND)
#define REFRESH (100 * MILLISECOND)

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static nanos next_shown;

static void show(const char *line)
{
    nanos now = clock_monotonic();
    pthread_mutex_lock(&lock);
    if (next_shown == 0) {
        next_shown = now + SHOW_AFTER;
    } else if (now >= next_shown) {
        next_shown = now + REFRESH;
        log_progress(line);
    }
    pthread_mutex_unlock(&lock);
}

void progress_bar_show(const char *step, double fraction)
{
    static const char full[] = "##############################";
    int width = (int)sizeof full - 1;
    char line[200];
    double done = fmin(fmax(fraction, 0), 1);
    snprintf(line, sizeof line, "[%-*.*s] %3.0f%% %s", width, (int)(done * width), full, 100 * done,
             step);
    show(isnan(fraction) ? step : line);
}

void progress_bar_count(const char *step, uint64_t count)
{
    char line[200];
    snprintf(line, sizeof line, "%s: %s", step, phrase_count(count).text);
    show(line);
}

void progress_bar_hide(void)
{
    pthread_mutex_lock(&lock);
    log_progress("");
    pthread_mutex_unlock(&lock);
}

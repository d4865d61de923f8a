/* The screen of `freshet top`. It is the only user of ncurses. */
#pragma once

#include <jansson.h>

#include "util/error.h"

struct top_view {
    const char *socket;
    json_t *rates; /* from report_rates(), or NULL before the first report */
    size_t selected, first_shown;
    char message[800]; /* shown in place of the keys, unless it is empty */
};

enum top_action {
    TOP_NOTHING,
    TOP_QUIT,
    TOP_PAUSE,
    TOP_RAISE,
    TOP_LOWER,
    TOP_RESTORE
};

bool top_screen_open(struct error *error);
void top_screen_close(void);
void top_screen_draw(struct top_view *view);

/* Reads keys without waiting, and moves the selection, until one asks for more than that. */
enum top_action top_screen_read(struct top_view *view);

/*
 * What every host is sent: a shell script, the scenario and the files that it reads, end to end.
 * It travels on standard input, so no user's text is ever part of a command line that a login shell
 * reads.
 */
#pragma once

#include <event2/buffer.h>
#include <jansson.h>

#include "util/error.h"
#include "util/nanos.h"

/* Starts each line that the script prints, to tell it from what the programs print. */
#define BUNDLE_MARK "freshet-fleet "

struct fleet_job {
    const char *scenario; /* its path */
    const char *program;  /* on the hosts */
    json_t *arguments;    /* for `run`; {shard} in one stands for the shard's index */
    nanos timeout;        /* after this much silence, each side takes the other for lost */
};

struct bundle {
    struct evbuffer *bytes;
    char command[400]; /* takes the bytes in, and runs the script */
};

/* The caller frees `bytes`, unless this fails. */
bool bundle_make(struct bundle *bundle, const struct fleet_job *job, struct error *error);

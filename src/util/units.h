/* Quantities as people write them: "20ms", "64kB", "1Gbps L1". */
#pragma once

#include <stddef.h>

#include "util/error.h"
#include "util/nanos.h"

enum dimension {
    DIMENSION_NONE,
    DIMENSION_TIME,
    DIMENSION_SIZE
};

/* Gives seconds, bytes or a plain number. */
bool units_parse(const char *text, enum dimension dimension, double *value, struct error *error);

/* A word list for each of its units in turn, and then NULL. */
const char *units_spellings(enum dimension dimension, size_t index);

#define BIT_RATE_UNITS "bps bit bit/s bits/s b/s"
#define PACKET_RATE_UNITS "pps p/s packets/s rps qps"

struct rate {
    double value;
    enum {
        RATE_PACKETS,
        RATE_BITS,
        RATE_LINE_BITS,
        RATE_LINK_SHARE
    } unit;
};

bool units_parse_rate(const char *text, struct rate *rate, struct error *error);

/* The FCS, preamble and gap that each frame takes on the line. */
#define LINE_OVERHEAD 24

/* What is needed to turn any rate into arrivals a second. */
struct rate_basis {
    double mean_size;
    double mean_batch;
    double fragment_overhead; /* on the line, beyond one frame's */
    double link_speed;        /* bits a second, or 0 when it is unknown */

    /* What else a model may need to know of its source. */
    size_t state_count; /* 0 unless each state has a size of its own */
    const double *state_sizes;
    uint32_t least_size, most_size; /* that the headers and the outputs allow */
    bool has_size;                  /* the source gives one */
    uint32_t given_size;            /* where that is a constant */
};

bool rate_to_arrivals(struct rate rate, const struct rate_basis *basis, double *arrivals,
                      struct error *error);

/* RFC 3339 or Unix seconds, as nanoseconds since 1970. */
bool units_parse_date(const char *text, nanos *date, struct error *error);

/* Short text for people, returned by value so that it can be an argument of printf. */
struct phrase {
    char text[40];
};

struct phrase phrase_scaled(double value, const char *unit); /* 1.5 Mpps */
struct phrase phrase_time(double seconds);                   /* 250 us */
struct phrase phrase_count(uint64_t count);                  /* 1,000,000 */

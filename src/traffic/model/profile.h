/* A factor as a function of the time since a source's start: a ramp, or a daily cycle. */
#pragma once

#include "config/keys.h"

/* Straight pieces that cover all time, or one period. */
struct profile {
    struct profile_piece {
        nanos start;
        double value, slope;
        long double area, moment; /* the integrals of f(t) and of t f(t), up to `start` */
    } * pieces;
    size_t count; /* with a period, one more piece marks its end */
    nanos period; /* or 0 */
    double peak;
    double mean; /* in the long run */
};

extern const struct key profile_keys[];

/* `*profile` is NULL where the node is absent. */
bool profile_parse(struct node node, const struct profile **profile);

double profile_value(const struct profile *profile, nanos time);
long double profile_area(const struct profile *profile, nanos time);
long double profile_moment(const struct profile *profile, nanos time);

/* When the area passes this, or NEVER. A stretch at 0 is passed over. */
nanos profile_time(const struct profile *profile, long double area);

/* The end of the piece that `time` is in, or NEVER. */
nanos profile_next_corner(const struct profile *profile, nanos time);

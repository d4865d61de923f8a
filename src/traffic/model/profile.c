#include "traffic/model/profile.h"

#include <math.h>

struct point {
    nanos time;
    double value;
};

static long double area_within(const struct profile_piece *piece, long double span)
{
    return span * (piece->value + piece->slope * span / 2);
}

static long double moment_within(const struct profile_piece *piece, long double span)
{
    return piece->start * area_within(piece, span) +
           span * span * (piece->value / 2 + piece->slope * span / 3);
}

/* The last piece that starts no later than this time and this area. */
static const struct profile_piece *find_piece(const struct profile *profile, nanos time,
                                              long double area)
{
    size_t low = 0;
    for (size_t high = profile->count; high - low > 1;) {
        size_t middle = (low + high) / 2;
        *(profile->pieces[middle].start <= time && profile->pieces[middle].area <= area ? &low
                                                                                        : &high) =
            middle;
    }
    return &profile->pieces[low];
}

struct place {
    const struct profile_piece *piece;
    int64_t periods;
    nanos span; /* into the piece */
};

static struct place locate(const struct profile *profile, nanos time)
{
    time = nanos_max(time, 0);
    int64_t periods = profile->period ? time / profile->period : 0;
    time -= periods * profile->period;
    const struct profile_piece *piece = find_piece(profile, time, INFINITY);
    return (struct place){piece, periods, time - piece->start};
}

double profile_value(const struct profile *profile, nanos time)
{
    struct place at = locate(profile, time);
    return fmin(fmax(at.piece->value + at.piece->slope * (double)at.span, 0), profile->peak);
}

long double profile_area(const struct profile *profile, nanos time)
{
    struct place at = locate(profile, time);
    return at.periods * profile->pieces[profile->count].area + at.piece->area +
           area_within(at.piece, at.span);
}

long double profile_moment(const struct profile *profile, nanos time)
{
    struct place at = locate(profile, time);
    const struct profile_piece *whole = &profile->pieces[profile->count];
    long double periods = at.periods;
    return periods * (whole->moment + (periods - 1) / 2 * profile->period * whole->area) +
           at.piece->moment + moment_within(at.piece, at.span) +
           periods * profile->period * (at.piece->area + area_within(at.piece, at.span));
}

nanos profile_time(const struct profile *profile, long double area)
{
    long double each = profile->pieces[profile->count].area;
    long double turns = profile->period && area > 0 ? area / each : 0;
    if (!(turns * profile->period < NANOS_HORIZON))
        return NEVER;
    int64_t periods = (int64_t)turns;
    area -= periods * each;
    const struct profile_piece *piece = find_piece(profile, NEVER, area > 0 ? area : 0);
    double ahead = fmax((double)(area - piece->area), 0);
    if (piece->value == 0 && piece->slope <= 0) /* only the last piece can be found with no area */
        return profile->period ? nanos_add(periods * profile->period, profile->period) : NEVER;
    double then = sqrt(fmax(piece->value * piece->value + 2 * piece->slope * ahead, 0));
    return nanos_add(periods * profile->period + piece->start,
                     ahead > 0 ? nanos_round(2 * ahead / (piece->value + then)) : 0);
}

nanos profile_next_corner(const struct profile *profile, nanos time)
{
    struct place at = locate(profile, time);
    bool is_last = at.piece + 1 == profile->pieces + profile->count;
    return is_last && !profile->period ? NEVER
                                       : nanos_add(at.periods * profile->period, at.piece[1].start);
}

static const struct key point_keys[] = {
    {"time", KEY_SPAN, .help = "since the source's start"},
    {"factor", KEY_NUMBER, RANGE(0, LIMIT_FACTOR), .help = "at that time"},
    {0},
};

const struct key profile_keys[] = {
    {"points", KEY_TUPLE, .keys = point_keys, LIST(1, LIMIT_PROFILE_POINTS), REQUIRED,
     .help = "pairs of a time and a factor"},
    {"shape", KEY_WORD, .words = "step linear", .help = "between the points"},
    {"period", KEY_SPAN, AT(profile, period), RANGE(1e-6, LIMIT_SECONDS),
     .refusal = "a period needs a length; give at least 1us, or leave it out",
     .help = "after which the points repeat"},
    {0},
};

static bool read_points(struct node list, nanos period, struct point *points)
{
    for (size_t i = 0; i < json_array_size(list.json); i++) {
        struct node pair = node_item(&list, i);
        if (!node_list(pair, 2, 2) ||
            !key_read_value(node_item(&pair, 0), &point_keys[0], &points[i].time) ||
            !key_read_value(node_item(&pair, 1), &point_keys[1], &points[i].value))
            return false;
        if (i > 0 && points[i].time < points[i - 1].time)
            return node_fail(pair,
                             "this point is earlier than the one before; list them in time order");
        if (period && points[i].time > period)
            return node_fail(
                pair, "this point is past the end of the period; move it, or lengthen \"period\"");
    }
    return true;
}

/* Adds the part from time 0 on of the line from one point to the next. */
static void add_piece(struct profile *profile, struct point from, struct point to, bool is_linear)
{
    nanos start = nanos_max(from.time, 0);
    nanos end = profile->period ? nanos_min(to.time, profile->period) : to.time;
    if (end <= start)
        return;
    struct profile_piece *piece = &profile->pieces[profile->count++];
    piece->start = start;
    piece->slope =
        is_linear && end != NEVER ? (to.value - from.value) / (double)(to.time - from.time) : 0;
    piece->value = from.value + piece->slope * (double)(start - from.time);
    if (end != NEVER)
        piece[1] =
            (struct profile_piece){.start = end,
                                   .area = piece->area + area_within(piece, end - start),
                                   .moment = piece->moment + moment_within(piece, end - start)};
    profile->peak = fmax(profile->peak, fmax(from.value, is_linear ? to.value : 0));
}

bool profile_parse(struct node node, const struct profile **result)
{
    if (!node.json)
        return true;
    struct profile *profile = arena_allocate(node.arena, 1, sizeof *profile);
    struct node list = node_member(&node, "points");
    int is_linear = 0;
    if (!keys_parse(node, profile_keys, profile) ||
        !key_read(&node, profile_keys, "shape", &is_linear))
        return false;
    size_t count = json_array_size(list.json);
    struct point *points = arena_allocate(node.arena, count + 2, sizeof *points);
    if (!read_points(list, profile->period, points + 1))
        return false;
    /* A cycle joins its last point to its first; otherwise the ends hold their values. */
    points[0] = profile->period
                    ? (struct point){points[count].time - profile->period, points[count].value}
                    : (struct point){0, points[1].value};
    points[count + 1] = profile->period
                            ? (struct point){points[1].time + profile->period, points[1].value}
                            : (struct point){NEVER, points[count].value};
    profile->pieces = arena_allocate(node.arena, count + 2, sizeof *profile->pieces);
    for (size_t i = 0; i <= count; i++)
        add_piece(profile, points[i], points[i + 1], is_linear);
    if (profile->peak == 0)
        return node_fail(list, "the factor is always 0, so nothing would be sent; raise a point");
    profile->mean = profile->period
                        ? (double)(profile->pieces[profile->count].area / profile->period)
                        : points[count].value;
    *result = profile;
    return true;
}

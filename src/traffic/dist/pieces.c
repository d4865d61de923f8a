#include "traffic/dist/pieces.h"

#include <math.h>

/* A span of pieces with less probability than this is summed as if it were smooth. */
#define SMOOTH_MASS 1e-5

/* Thinning that would keep a smaller share of its draws takes too long. */
#define LEAST_KEPT 1e-3
#define DOUBLINGS 32

/* P(amount > x), for a whole x. */
static double above(const struct whole_dist *amount, double x)
{
    if (x < amount->least || x >= amount->most)
        return x < amount->least;
    return dist_at_least(&amount->dist, x + 0.5);
}

/* The padding of the amounts whose last piece begins at `from`. */
static double padding_at(const struct whole_dist *amount, double from, uint32_t least_piece)
{
    double reached = above(amount, from);
    double padding = 0;
    if (reached > above(amount, from + least_piece))
        for (uint32_t length = 1; length < least_piece; length++)
            padding += reached - above(amount, from + length);
    return padding;
}

struct pieces pieces_make(struct whole_dist amount, uint32_t unit, uint32_t least_piece)
{
    struct pieces pieces = {amount, unit, unit == 1 ? amount.mean : 0, 0};
    double from = 0;
    double span = unit;
    while (unit > 1 && above(&amount, from) > 0) {
        double mass = above(&amount, from) - above(&amount, from + span);
        if (span > unit && (mass > SMOOTH_MASS || from + span > amount.most)) {
            span /= 2;
            continue;
        }
        if (span == unit) {
            pieces.mean_count += above(&amount, from);
            pieces.mean_padding += padding_at(&amount, from, least_piece);
        } else {
            double area = dist_limited_mean(&amount.dist, from + span + 0.5) -
                          dist_limited_mean(&amount.dist, from + 0.5);
            pieces.mean_count +=
                mass > 0 ? area / unit + mass / 2 : above(&amount, from) * span / unit;
            pieces.mean_padding += mass * least_piece * (least_piece - 1.0) / (2.0 * unit);
        }
        from += span;
        span *= 2;
    }
    return pieces;
}

/*
 * The amount before the picked piece, each with a weight of P(amount > it). The remainder of the
 * unrounded amount plus one unit has a density that covers those weights, so it is thinned to them.
 */
static double draw_before(const struct pieces *pieces, struct random *random)
{
    const struct dist *dist = &pieces->amount.dist;
    for (;;) {
        double x = random_uniform(random) * (dist->mean + pieces->unit);
        double cover = 1;
        if (x >= pieces->unit) {
            double remainder = dist_draw_remainder(dist, random);
            cover = dist_survival(dist, remainder);
            x = pieces->unit + remainder;
        }
        double before = floor(x / pieces->unit) * pieces->unit;
        if (random_uniform(random) * cover < above(&pieces->amount, before))
            return before;
    }
}

/* The same, under a cover that is flat over 1, 2, 4... pieces. It keeps at least a third. */
static double draw_before_by_doubling(const struct pieces *pieces, struct random *random)
{
    double covers[DOUBLINGS], sums[DOUBLINGS], sum = 0;
    for (int i = 0; i < DOUBLINGS; i++) {
        covers[i] = above(&pieces->amount, (ldexp(1, i) - 1) * pieces->unit);
        sums[i] = sum += ldexp(covers[i], i);
    }
    while (sum > 0) {
        double x = random_uniform(random) * sum;
        int i = 0;
        while (i < DOUBLINGS - 1 && x >= sums[i])
            i++;
        double before = (ldexp(1, i) - 1 + floor(ldexp(random_uniform(random), i))) * pieces->unit;
        if (random_uniform(random) * covers[i] < above(&pieces->amount, before))
            return before;
    }
    return 0;
}

uint32_t pieces_draw_rest(const struct pieces *pieces, struct random *random)
{
    /* Few are kept where most of the mean is past the limit, or most amounts round to 0. */
    double kept = pieces->mean_count * pieces->unit / (pieces->amount.dist.mean + pieces->unit);
    double before = (kept > LEAST_KEPT ? draw_before : draw_before_by_doubling)(pieces, random);
    /* Bisection inverts the amount's distribution, given that it reaches the picked piece. */
    double target = random_uniform(random) * above(&pieces->amount, before);
    double low = before;
    double high = pieces->amount.most;
    while (high - low > 1) {
        double middle = floor((low + high) / 2);
        *(above(&pieces->amount, middle) > target ? &low : &high) = middle;
    }
    return (uint32_t)fmax(high - before - pieces->unit, 0);
}

#include "lab/trial/bracket.h"

#include <math.h>

#define MOST_HINTS 3
#define HINT_MARGIN 0.02

struct bracket bracket_make(double first, double least, double most, double resolution)
{
    return (struct bracket){.high = INFINITY,
                            .least = least,
                            .most = most,
                            .resolution = resolution,
                            .limited_by = LIMIT_MAX_RATE,
                            .hints = {fmin(first, most)}};
}

static bool is_inside(const struct bracket *bracket, double value)
{
    return value > bracket->low && value < bracket->high && value >= bracket->least &&
           value <= bracket->most;
}

static double settled(const struct bracket *bracket, double value)
{
    return bracket->is_whole ? floor(value) : value;
}

double bracket_next(struct bracket *bracket)
{
    if (bracket->high - bracket->low <= bracket->resolution * bracket->low)
        return 0;
    for (size_t i = 0; i < LENGTH(bracket->hints); i++)
        if (is_inside(bracket, settled(bracket, bracket->hints[i])))
            return settled(bracket, bracket->hints[i]);
    double value = isinf(bracket->high) ? fmin(2 * bracket->low, bracket->most)
                                        : settled(bracket, (bracket->low + bracket->high) / 2);
    return is_inside(bracket, value) ? value : 0;
}

void bracket_record(struct bracket *bracket, double value, enum limit limited_by, double carried)
{
    if (!limited_by) {
        bracket->low = value;
        return;
    }
    bracket->high = value;
    bracket->limited_by = limited_by;
    /* What got through an overload is usually close to the limit, so try either side of it. */
    if (carried > 0 && carried < 1 - 2 * HINT_MARGIN && bracket->hints_taken++ < MOST_HINTS) {
        bracket->hints[0] = value * carried * (1 - HINT_MARGIN);
        bracket->hints[1] = value * carried * (1 + HINT_MARGIN);
    }
}

double bracket_trials_left(const struct bracket *bracket)
{
    double spread = isinf(bracket->high) || bracket->low == 0
                        ? 2
                        : (bracket->high - bracket->low) / bracket->low;
    return fmax(ceil(log2(spread / bracket->resolution)), 1);
}

#include "traffic/dist/whole.h"

#include "traffic/dist/family.h"

/* Past this many values, rounding no longer moves the mean of a smooth distribution. */
#define SUMMED_VALUES 2048

static uint32_t round_and_clamp(double x, uint32_t offset, uint32_t least, uint32_t most)
{
    double raised = x + offset + 0.5;
    int64_t rounded = (int64_t)(fabs(raised) < 0x1p40 ? raised : copysign(0x1p40, raised));
    rounded = rounded < least ? least : rounded;
    return (uint32_t)(rounded > most ? most : rounded);
}

uint32_t whole_dist_draw(const struct whole_dist *whole, struct random *random)
{
    return round_and_clamp(dist_draw(&whole->dist, random), whole->offset, whole->least,
                           whole->most);
}

/* The mean is the least value, plus P(N > k) for every k from there. */
static double true_mean(const struct whole_dist *whole)
{
    const struct dist *dist = &whole->dist;
    bool stepped = dist->family->next_value;
    double mean = whole->least;
    uint32_t k = whole->least;
    while (k < whole->most && (stepped || k - whole->least < SUMMED_VALUES)) {
        double threshold = (double)k - whole->offset + 0.5;
        double above = dist_at_least(dist, threshold);
        if (above < 1e-17)
            return mean;
        uint32_t next = k + 1;
        if (stepped) {
            double value =
                dist->family->next_value(dist->parameters, threshold - dist->shift - 1e-6);
            next = round_and_clamp(value + dist->shift, whole->offset, next, whole->most);
        }
        mean += above * (next - k);
        k = next;
    }
    return mean + (dist_limited_mean(dist, (double)whole->most - whole->offset) -
                   dist_limited_mean(dist, (double)k - whole->offset));
}

struct whole_dist whole_dist_make(struct dist dist, uint32_t offset, uint32_t least, uint32_t most)
{
    struct whole_dist whole = {
        .least = round_and_clamp(dist.least, offset, least, most),
        .most = round_and_clamp(dist.most, offset, least, most),
        .offset = offset,
        .dist = dist,
    };
    whole.mean = true_mean(&whole);
    return whole;
}

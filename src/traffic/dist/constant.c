/* One value. Scenarios write it as a bare quantity. */
#include "traffic/dist/family.h"

static double draw(const void *value, UNUSED struct random *random)
{
    return *(const double *)value;
}

static double survival(const void *value, double x)
{
    return *(const double *)value > x;
}

static double partial_mean(const void *value, double x)
{
    return survival(value, x) > 0 ? 0 : *(const double *)value;
}

static const struct family constant_family = {
    .name = "constant",
    .draw = draw,
    .survival = survival,
    .partial_mean = partial_mean,
};

struct dist dist_constant(struct arena *arena, double value)
{
    return dist_define(arena, &constant_family, &value, sizeof value, value, value);
}

/* The vector step against the plain one. */
#include "test.h"
#include "traffic/model/poisson_lanes.h"
#include "util/variates.h"

#define STRANDS (5 * LANES)

static size_t count_differences(double mean_gap, nanos origin)
{
    struct strand plain[STRANDS] = {0};
    struct strand vector[STRANDS];
    struct arrival arrivals[STRANDS];
    struct factor factor = factor_make(1, origin, NULL);
    CHECK(factor.is_plain);
    for (size_t i = 0; i < STRANDS; i++) {
        plain[i].random = random_stream(i);
        vector[i] = plain[i];
        arrivals[i].lead = &vector[i];
    }
    size_t differences = 0;
    for (int round = 0; round < 2000; round++) {
        nanos times[STRANDS];
        poisson_lanes_step(arrivals, STRANDS, mean_gap, &factor, times);
        for (size_t i = 0; i < STRANDS; i++) {
            plain[i].mark += work_of_draw(mean_gap * random_exponential(&plain[i].random));
            differences += times[i] != factor_time(&factor, plain[i].mark) ||
                           vector[i].mark != plain[i].mark ||
                           vector[i].random.a != plain[i].random.a ||
                           vector[i].random.b != plain[i].random.b;
        }
    }
    return differences;
}

/* The longer gaps are converted another way, and the longest pass the horizon. */
TEST(poisson_steps_are_the_same_in_lanes)
{
    static const double mean_gaps[] = {0.3, 67.2, 1e6, 3e12, 1e16};
    for (size_t i = 0; i < LENGTH(mean_gaps) && lanes_are_supported(); i++) {
        CHECK_EQUAL(count_differences(mean_gaps[i], 0), 0);
        CHECK_EQUAL(count_differences(mean_gaps[i], 123456789012345), 0);
    }
}

#include "study/cluster/flow_features.h"
#include "study/cluster/scaling.h"
#include "study/cluster/suggestion.h"
#include "test.h"

enum {
    FLOWS = 9,
    ROUNDS = 40
};

/* Every third flow sends a large packet in each round; the rest, a small one in each tenth. */
TEST(flows_fall_into_their_kinds)
{
    double times[FLOWS * ROUNDS], sizes[FLOWS * ROUNDS];
    uint32_t flow_of[FLOWS * ROUNDS];
    size_t count = 0;
    for (uint32_t tick = 0; tick < FLOWS * ROUNDS; tick++) {
        uint32_t flow = tick % FLOWS;
        if (flow % 3 != 0 && tick / FLOWS % 10 != 0)
            continue;
        times[count] = tick * 0.001;
        sizes[count] = (flow % 3 == 0 ? 1400 : 80) + flow;
        flow_of[count++] = flow;
    }
    struct workload workload = {.times = {times, count},
                                .sizes = {sizes, count},
                                .flows = {.count = FLOWS},
                                .flow_of = flow_of};
    struct points points = flow_features(&workload);
    points_scale(points, SCALING_LOG, flow_feature_log_offsets);
    size_t classes = suggest_classes(points, NULL, DISTANCE_EUCLIDEAN, 0).classes;
    struct partition suggested = kmeans(points, classes, DISTANCE_EUCLIDEAN, 0);
    struct partition asked = kmeans(points, 4, DISTANCE_EUCLIDEAN, 0);
    points_free(&points);
    CHECK_EQUAL(suggested.classes, 2);
    CHECK_EQUAL(asked.classes, 4);
    for (size_t flow = 0; flow < FLOWS; flow++)
        CHECK_EQUAL(suggested.labels[flow], flow % 3 == 0);
    partition_free(&suggested);
    partition_free(&asked);
}

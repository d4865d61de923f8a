/* Sizes by state, read back as a scenario would read them. */
#include <stdlib.h>

#include "study/fit/arrivals/sizes.h"
#include "test.h"
#include "traffic/dist/dist.h"

#define PACKETS 12000

struct packets {
    struct sample sizes;
    uint16_t states[PACKETS];
};

static struct dist state_size(const json_t *list, size_t state)
{
    char *text = json_dumps(json_array_get(list, state), JSON_ENCODE_ANY);
    struct dist dist;
    if (!text || !dist_parse(test_json("%s", text), DIMENSION_SIZE, &dist))
        test_abandon("a state has no valid size");
    free(text);
    return dist;
}

/* The two states take turns, and each has its own share of small packets, in tenths. */
static void alternate(struct packets *packets, const size_t small[2])
{
    packets->sizes = sample_make(PACKETS);
    for (size_t i = 0; i < PACKETS; i++) {
        packets->states[i] = i % 2;
        packets->sizes.at[i] = i / 2 % 10 < small[i % 2] ? 100 : 1100;
    }
}

TEST(sizes_that_ignore_the_state_get_no_list)
{
    struct packets packets;
    alternate(&packets, (size_t[]){3, 3});
    CHECK(!fit_sizes_by_state(packets.sizes, packets.states, (double[]){0.5, 0.5}, 2));
    sample_free(&packets.sizes);
}

TEST(other_shares_keep_the_overall_sizes_and_the_odds_ratio)
{
    struct packets packets;
    alternate(&packets, (size_t[]){8, 2});
    json_t *list = fit_sizes_by_state(packets.sizes, packets.states, (double[]){0.7, 0.3, 0}, 3);
    double small[3];
    for (size_t state = 0; state < 3; state++) {
        struct dist size = state_size(list, state);
        small[state] = 1 - dist_survival(&size, 100);
    }
    CHECK_NEAR(0.7 * small[0] + 0.3 * small[1], 0.5, 1e-3);
    CHECK_CLOSE(small[0] / (1 - small[0]) / (small[1] / (1 - small[1])), 16, 0.01);
    CHECK_NEAR(small[2], 0.5, 1e-9);
    json_decref(list);
    sample_free(&packets.sizes);
}

TEST(states_with_no_size_in_common_still_keep_the_mean)
{
    struct packets packets = {sample_make(PACKETS), {0}};
    for (size_t i = 0; i < PACKETS; i++) {
        packets.states[i] = i % 2;
        packets.sizes.at[i] = (double)(i % 2 ? 1000 + i % 499 : 60 + i % 201);
    }
    json_t *list = fit_sizes_by_state(packets.sizes, packets.states, (double[]){0.45, 0.55}, 2);
    struct dist first = state_size(list, 0), second = state_size(list, 1);
    CHECK_CLOSE(0.45 * first.mean + 0.55 * second.mean, sample_mean(packets.sizes), 0.005);
    CHECK_CLOSE(first.mean, 160, 0.03);
    json_decref(list);
    sample_free(&packets.sizes);
}

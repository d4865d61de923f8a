/* The outcome of a statistical test. */
#pragma once

#include "util/json_build.h"

struct test_result {
    double statistic, p;
};

static inline json_t *test_result_json(struct test_result test)
{
    return json_pack("{so so}", "statistic", json_figure(test.statistic), "p", json_figure(test.p));
}

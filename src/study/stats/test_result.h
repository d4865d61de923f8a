/* The outcome of a statistical test. */
#pragma once

#include "study/figures.h"

struct test_result {
    double statistic, p;
};

static inline json_t *test_result_json(struct test_result test)
{
    return FIGURES({"statistic", test.statistic}, {"p", test.p});
}

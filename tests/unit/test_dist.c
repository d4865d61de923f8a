#include "dist/whole.h"
#include "sample.h"

/* Means and CDFs are closed forms, or else SciPy's. */
static const struct {
    const char *json;
    double mean, x, cdf;
} cases[] = {
    {"{'dist':'exponential','mean':2}", 2, 1, 0.393469340287},
    {"{'dist':'Exponential','mean':1.15,'shift':0.2}", 1.35, 1, 0.501250929238},
    {"{'dist':'exponential','mean':2,'shift':1,'min':6,'max':9}", 7.13834924963, 7, 0.506480391056},
    {"{'dist':'pareto','shape':1.2,'mean':6}", 6, 3, 0.732419479413},
    {"{'dist':'pareto','shape':0.8,'scale':2,'max':100}", 9.92798863276, 9, 0.731791166402},
    {"{'dist':'pareto','shape':1,'scale':2,'max':100}", 7.98372041924, 9, 0.793650793651},
    {"{'dist':'uniform','low':-1,'high':7}", 3, 2, 0.375},
    {"{'dist':'uniform','low':-1,'high':7,'min':1}", 4, 2, 0.166666666667},
    {"{'dist':'lognormal','mu':0.5,'sigma':1.2}", 3.38718773362, 2, 0.563935965812},
    {"{'dist':'lognormal','mu':0,'sigma':1,'min':20}", 27.6785890016, 25, 0.529947204432},
    {"{'dist':'weibull','shape':0.6,'scale':3}", 4.51372646475, 2, 0.543448002938},
    {"{'dist':'weibull','shape':2.5,'scale':3,'min':1,'max':4}", 2.49807804006, 2, 0.299200314161},
    {"{'dist':'choice','values':[9,1,4,7],'weights':[1,2,5,0]}", 31.0 / 8, 4, 7.0 / 8},
    {"{'dist':'choice','values':[1,2,3,4],'shift':1,'min':3,'max':4}", 3.5, 3, 0.5},
    {"2.5", 2.5, 2.5, 1},
};

static struct dist parse(const char *json)
{
    struct dist dist = {0};
    struct node node = test_json("%s", json);
    if (!dist_parse(node, DIMENSION_NONE, &dist))
        test_abandon(node.error->text);
    return dist;
}

static double own_cdf(const void *dist, double x)
{
    return 1 - dist_survival(dist, x);
}

static double remainder_cdf(const void *dist, double x)
{
    return dist_limited_mean(dist, x) / ((const struct dist *)dist)->mean;
}

TEST(means_and_cdfs_are_right)
{
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct dist dist = parse(cases[i].json);
        CHECK_CLOSE(dist.mean, cases[i].mean, 1e-8);
        CHECK_NEAR(own_cdf(&dist, cases[i].x), cases[i].cdf, 1e-8);
    }
}

TEST(limited_means_are_the_integral_of_the_survival)
{
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct dist dist = parse(cases[i].json);
        double integral = 0;
        for (int step = 0; step < 4000; step++)
            integral += dist_survival(&dist, (step + 0.5) / 4000 * cases[i].x) * cases[i].x / 4000;
        CHECK_CLOSE(dist_limited_mean(&dist, cases[i].x) - dist_limited_mean(&dist, 0), integral,
                    1e-3);
    }
}

TEST(every_sampler_follows_its_cdf)
{
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct dist dist = parse(cases[i].json);
        struct random random = random_stream(i);
        struct sample draws = sample_make(10000);
        for (size_t j = 0; j < draws.count; j++)
            draws.values[j] = dist_draw(&dist, &random);
        CHECK_NEAR(sample_ks(draws, own_cdf, &dist), 0, 1.95);
        CHECK(draws.values[0] >= dist.least && draws.values[draws.count - 1] <= dist.most);
    }
}

TEST(remainders_follow_the_equilibrium_distribution)
{
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct dist dist = parse(cases[i].json);
        struct random random = random_stream(100 + i);
        struct sample draws = sample_make(4000);
        if (dist.least < 0)
            continue;
        for (size_t j = 0; j < draws.count; j++)
            draws.values[j] = dist_draw_remainder(&dist, &random);
        CHECK_NEAR(sample_ks(draws, remainder_cdf, &dist), 0, 1.95);
    }
}

TEST(whole_numbers_report_the_mean_that_they_have)
{
    /* Rounding an exponential of mean m gives a mean of exp(-1/2m) / (1 - exp(-1/m)). */
    CHECK_CLOSE(whole_dist_make(parse("{'dist':'exponential','mean':2}"), 0, 0, 1000000).mean,
                exp(-0.25) / -expm1(-0.5), 1e-9);
    CHECK_CLOSE(whole_dist_make(parse("{'dist':'exponential','mean':5000}"), 0, 60, 65549).mean,
                60 + 5000 * (exp(-60 / 5e3) - exp(-65549 / 5e3)), 1e-7);
    struct whole_dist imix = whole_dist_make(
        parse("{'dist':'choice','values':[60,590,1514],'weights':[7,4,1]}"), 0, 80, 65549);
    CHECK_CLOSE(imix.mean, (7 * 80 + 4 * 590 + 1514) / 12.0, 1e-12);
    struct random random = random_stream(4);
    struct sample draws = sample_make(100000);
    for (size_t i = 0; i < draws.count; i++)
        draws.values[i] = whole_dist_draw(&imix, &random);
    CHECK_CLOSE(sample_mean(draws), imix.mean, 0.012);
}

TEST(impossible_distributions_are_refused)
{
    static const char *const refused[][2] = {
        {"{'dist':'pareto','shape':1,'scale':1}", "infinite mean"},
        {"{'dist':'pareto','shape':0.9,'mean':1}", "infinite mean"},
        {"{'dist':'uniform','low':1,'high':2,'min':3}", "is empty"},
        {"{'dist':'exponential','mean':1,'min':2,'max':1}", "is empty"},
        {"{'dist':'choice','values':[1,5],'min':2,'max':4}", "is empty"},
        {"{'dist':'choice','values':[1,5],'weights':[0,0]}", "all 0"},
        {"{'dist':'exponentail','mean':1}", "did you mean \"exponential\""},
    };
    for (size_t i = 0; i < LENGTH(refused); i++) {
        struct dist dist;
        struct node node = test_json("%s", refused[i][0]);
        CHECK(!dist_parse(node, DIMENSION_NONE, &dist));
        CHECK_CONTAINS(node.error->text, refused[i][1]);
    }
}

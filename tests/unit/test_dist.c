#include "draws.h"
#include "traffic/dist/whole.h"

/* Means, CDFs and densities are closed forms, or else SciPy's. */
static const struct {
    const char *json;
    double mean, x, cdf, density;
} cases[] = {
    {"{'dist':'exponential','mean':2}", 2, 1, 0.393469340287, 0.303265329856},
    {"{'dist':'Exponential','mean':1.15,'shift':0.2}", 1.35, 1, 0.501250929238, 0.433694844141},
    {"{'dist':'exponential','mean':2,'shift':1,'min':6,'max':9}", 7.13834924963, 7, 0.506480391056,
     0.390368262867},
    {"{'dist':'pareto','shape':1.2,'mean':6}", 6, 3, 0.732419479413, 0.107032208235},
    {"{'dist':'pareto','shape':0.8,'scale':2,'max':100}", 9.92798863276, 9, 0.731791166402,
     0.0279060887535},
    {"{'dist':'pareto','shape':1,'scale':2,'max':100}", 7.98372041924, 9, 0.793650793651,
     0.0251952632905},
    {"{'dist':'uniform','low':-1,'high':7}", 3, 2, 0.375, 0.125},
    {"{'dist':'uniform','low':-1,'high':7,'min':1}", 4, 2, 0.166666666667, 0.166666666667},
    {"{'dist':'lognormal','mu':0.5,'sigma':1.2}", 3.38718773362, 2, 0.563935965812, 0.164086642142},
    {"{'dist':'lognormal','mu':0,'sigma':1,'min':20}", 27.6785890016, 25, 0.529947204432,
     0.0655677166957},
    {"{'dist':'weibull','shape':0.6,'scale':3}", 4.51372646475, 2, 0.543448002938, 0.107388245287},
    {"{'dist':'weibull','shape':2.5,'scale':3,'min':1,'max':4}", 2.49807804006, 2, 0.299200314161,
     0.389825898098},
    {"{'dist':'choice','values':[9,1,4,7],'weights':[1,2,5,0]}", 31.0 / 8, 4, 7.0 / 8, 0.625},
    {"{'dist':'choice','values':[1,2,3,4],'shift':1,'min':3,'max':4}", 3.5, 3, 0.5, 0.5},
    {"2.5", 2.5, 2.5, 1, 1},
    {"{'dist':'triangular','low':1,'mode':2,'high':6}", 3, 3, 0.55, 0.3},
    {"{'dist':'triangular','low':1,'mode':2,'high':6,'min':1.5,'max':4}", 2.66666666667, 3,
     0.666666666667, 0.4},
    {"{'dist':'triangular','low':1,'mode':6,'high':6}", 4.33333333333, 3, 0.16, 0.16},
    {"{'dist':'normal','mean':2,'stddev':3}", 2, 3, 0.630558659818, 0.125794409231},
    {"{'dist':'normal','mean':2,'stddev':3,'min':1,'max':7}", 3.43061703237, 3, 0.448063692304,
     0.215856640799},
    {"{'dist':'gamma','shape':0.4,'scale':3}", 1.2, 2, 0.80635480983, 0.0984036179149},
    {"{'dist':'gamma','shape':0.4,'scale':3,'min':1,'max':7}", 2.5993388233, 2, 0.454431939862,
     0.31266136576},
    {"{'dist':'gamma','shape':30,'scale':0.1}", 3, 3, 0.524283013894, 0.726345264716},
    {"{'dist':'loglogistic','shape':2.5,'scale':3}", 3.96391919903, 2, 0.266263652797,
     0.244209149995},
    {"{'dist':'loglogistic','shape':2.5,'scale':3,'min':1,'max':7}", 3.16249694056, 2,
     0.247459730174, 0.293386270558},
    {"{'dist':'loglogistic','shape':0.8,'scale':3,'max':90}", 8.55763199197, 2, 0.447225888229,
     0.103826064547},
    {"{'dist':'pearson5','shape':2.5,'scale':3}", 2, 2, 0.699985835879, 0.231270494706},
    {"{'dist':'pearson5','shape':2.5,'scale':3,'min':1,'max':7}", 2.17126216686, 2, 0.590330931467,
     0.346718123095},
    {"{'dist':'pearson5','shape':1,'scale':3,'max':90}", 8.86163696731, 2, 0.230693182255,
     0.173019886691},
    {"{'dist':'pearson6','shape1':2,'shape2':3.5,'scale':3}", 2.4, 2, 0.598449086665,
     0.210814229501},
    {"{'dist':'pearson6','shape1':2,'shape2':3.5,'scale':3,'min':1,'max':7}", 2.58755267715, 2,
     0.447129489915, 0.332504451425},
    {"{'dist':'pearson6','shape1':2,'shape2':0.7,'scale':3,'max':90}", 16.8020501562, 2,
     0.123536366402, 0.078476611972},
    {"{'dist':'beta','shape1':0.7,'shape2':2.5,'low':1,'high':9}", 2.75, 3, 0.647780058435,
     0.172868924782},
    {"{'dist':'beta','shape1':0.7,'shape2':2.5,'low':1,'high':9,'min':2,'max':7}", 3.6557064461, 3,
     0.392033405103, 0.315063933154},
    {"{'dist':'hyperexponential','weights':[0.9,0.1],'means':[1,20]}", 2.9, 2, 0.787714503283,
     0.126325942003},
    {"{'dist':'hyperexponential','weights':[0.9,0.1],'means':[1,20],'min':1,'max':7}",
     2.11464824087, 2, 0.602744187936, 0.35592298235},
    {"{'dist':'hypererlang','weights':[0.6,0.4],'stages':[2,5],'means':[1,4]}", 2.2, 2,
     0.588581875768, 0.154716009556},
    {"{'dist':'hypererlang','weights':[0.6,0.4],'stages':[2,5],'means':[1,4],'min':1,'max':7}",
     2.91730774994, 2, 0.371999778204, 0.251839549843},
    {"{'dist':'phasetype','alpha':[0.3,0.7,0],'t':[[-3,1,1],[0.5,-2,1.5],[0,20,-40]]}",
     1.12958333333, 1.3, 0.685532184561, 0.276944931353},
    {"{'dist':'phasetype','alpha':[0.3,0.7,0],'t':[[-3,1,1],[0.5,-2,1.5],[0,20,-40]],'min':1,"
     "'max':7}",
     2.10634232524, 1.3, 0.233772857184, 0.679369710371},
    {"{'dist':'bernoulli','p':0.3}", 0.3, 1, 1, 0.3},
    {"{'dist':'geometric','p':0.2}", 5, 3, 0.488, 0.128},
    {"{'dist':'geometric','p':0.2,'min':2,'max':7}", 3.86833203227, 3, 0.487900078064,
     0.21684447914},
    {"{'dist':'binomial','n':20,'p':0.3}", 6, 5, 0.416370829447, 0.17886305057},
    {"{'dist':'binomial','n':20,'p':0.3,'min':2,'max':7}", 5.21316983318, 5, 0.534547616607,
     0.233919659346},
    {"{'dist':'negbinomial','n':2.5,'p':0.3}", 5.83333333333, 5, 0.556183734708, 0.0971871180154},
    {"{'dist':'negbinomial','n':2.5,'p':0.3,'min':2,'max':7}", 4.2799593802, 5, 0.727790869106,
     0.168160080861},
    {"{'dist':'poisson','mean':4}", 4, 11, 0.999084770853, 0.00192453697324},
    {"{'dist':'poisson','mean':4,'min':10,'max':14}", 10.4961981317, 11, 0.889637193135,
     0.237236584836},
    {"{'dist':'poisson','mean':10000}", 10000, 9950, 0.310744498074, 0.00352872141431},
    {"{'dist':'zipf','n':1000,'exponent':1}", 133.592130492, 50, 0.60105842667, 0.00267184260985},
    {"{'dist':'zipf','n':1000,'exponent':1,'min':20,'max':300}", 102.745077038, 50, 0.347894714278,
     0.007312816871},
    {"{'dist':'zipf','n':500,'exponent':2.2}", 2.78456088491, 2, 0.817171955424, 0.146059361639},
    {"{'dist':'empirical','values':[4,1,4,9]}", 4.5, 4, 0.75, 0.5},
    {"{'dist':'empirical','values':[4,1,9,2],'interpolate':true}", 3.66666666667, 3, 0.5,
     0.166666666667},
    {"{'dist':'empirical','values':[4,1,9,2],'interpolate':true,'min':1.5,'max':7}", 3.41666666667,
     3, 0.47619047619, 0.238095238095},
    {"{'dist':'empirical','edges':[0,2,3,8],'counts':[5,0,3]}", 2.6875, 4, 0.7, 0.075},
    {"{'dist':'empirical','edges':[0,2,8],'counts':[1,3],'interpolate':false}", 4, 1, 0.25, 0.25},
    {"{'dist':'empirical','edges':[0,8],'counts':[1],'tail':{'dist':'pareto','shape':2,"
     "'scale':6}}",
     5.25, 7, 0.816326530612, 0.0524781341108},
    {"{'dist':'mixture','weights':[0.25,0.75],'parts':[{'dist':'uniform','low':0,'high':8},"
     "{'dist':'exponential','mean':2}]}",
     2.5, 2, 0.536590419121, 0.169204790439},
    {"{'dist':'mixture','weights':[0.25,0.75],'parts':[{'dist':'uniform','low':0,'high':8},"
     "{'dist':'exponential','mean':2}],'min':1,'max':7}",
     3.08327838348, 2, 0.339231026089, 0.273021060298},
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

TEST(means_cdfs_and_densities_are_right)
{
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct dist dist = parse(cases[i].json);
        CHECK_CLOSE(dist.mean, cases[i].mean, 1e-8);
        CHECK_NEAR(own_cdf(&dist, cases[i].x), cases[i].cdf, 1e-8);
        CHECK_CLOSE(dist_density(&dist, cases[i].x), cases[i].density, 1e-8);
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

TEST(quantiles_invert_the_cdf)
{
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct dist dist = parse(cases[i].json);
        for (int step = 0; step < 5; step++) {
            double probability = 0.013 + 0.243 * step;
            double x = dist_quantile(&dist, probability);
            CHECK(own_cdf(&dist, x) >= probability - 1e-9);
            CHECK(1 - dist_at_least(&dist, x - 1e-12) <= probability + 1e-6);
        }
    }
}

TEST(rounded_weights_and_rows_are_accepted)
{
    CHECK_CLOSE(parse("{'dist':'mixture','weights':[0.33,0.33,0.33],'parts':[1,2,6]}").mean, 3,
                1e-12);
    CHECK_CLOSE(parse("{'dist':'phasetype','alpha':[1,0],'t':[[-0.6666,0.6667],[0,-2]]}").mean, 2,
                1e-4);
}

TEST(nesting_is_bounded)
{
    char json[1024] = "1";
    for (int depth = 1; depth <= 9; depth++) {
        struct node node = test_json("{'dist':'mixture','weights':[1],'parts':[%s]}", json);
        struct dist dist;
        CHECK(dist_parse(node, DIMENSION_NONE, &dist) == (depth <= 8));
        json_dumpb(node.json, json, sizeof json - 1, JSON_COMPACT);
    }
}

TEST(every_sampler_follows_its_cdf)
{
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct dist dist = parse(cases[i].json);
        struct random random = random_stream(i);
        struct draws draws = draws_make(10000);
        for (size_t j = 0; j < draws.count; j++)
            draws.values[j] = dist_draw(&dist, &random);
        CHECK_NEAR(draws_ks(draws, own_cdf, &dist), 0, 1.95);
        CHECK(draws.values[0] >= dist.least && draws.values[draws.count - 1] <= dist.most);
    }
}

TEST(remainders_follow_the_equilibrium_distribution)
{
    for (size_t i = 0; i < LENGTH(cases); i++) {
        struct dist dist = parse(cases[i].json);
        struct random random = random_stream(100 + i);
        struct draws draws = draws_make(1000);
        if (dist.least < 0)
            continue;
        for (size_t j = 0; j < draws.count; j++)
            draws.values[j] = dist_draw_remainder(&dist, &random);
        CHECK_NEAR(draws_ks(draws, remainder_cdf, &dist), 0, 1.95);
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
    struct draws draws = draws_make(100000);
    for (size_t i = 0; i < draws.count; i++)
        draws.values[i] = whole_dist_draw(&imix, &random);
    CHECK_CLOSE(draws_mean(draws), imix.mean, 0.012);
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
        {"{'dist':'mixture','weights':[0.5,0.6],'parts':[1,2]}", "sum to 1.1"},
        {"{'dist':'hyperexponential','weights':[1],'means':[1,2]}", "exactly 1"},
        {"{'dist':'phasetype','alpha':[1,0],'t':[[-1,2],[0,-1]]}", "row sums to 1"},
        {"{'dist':'phasetype','alpha':[1,0],'t':[[-1,1],[1,-1]]}", "never ends"},
        {"{'dist':'phasetype','alpha':[1,0],'t':[[-1,-1],[0,-1]]}", "off the diagonal"},
        {"{'dist':'pearson5','shape':1,'scale':1}", "infinite mean"},
        {"{'dist':'pearson6','shape1':1,'shape2':0.5,'scale':1}", "infinite mean"},
        {"{'dist':'loglogistic','shape':1,'scale':1}", "infinite mean"},
        {"{'dist':'triangular','low':1,'mode':5,'high':3}", "at least 5"},
        {"{'dist':'geometric','p':0}", "never come"},
        {"{'dist':'poisson','mean':1e300}", "too many"},
        {"{'dist':'empirical','values':[1],'file':'a'}", "give one of"},
        {"{'dist':'empirical','edges':[1,1],'counts':[1]}", "rising order"},
        {"{'dist':'empirical','values':[1,2],'tail':5}", "starts at 5"},
        {"{'dist':'exponentail','mean':1}", "did you mean \"exponential\""},
    };
    for (size_t i = 0; i < LENGTH(refused); i++) {
        struct dist dist;
        struct node node = test_json("%s", refused[i][0]);
        CHECK(!dist_parse(node, DIMENSION_NONE, &dist));
        CHECK_CONTAINS(node.error->text, refused[i][1]);
    }
}

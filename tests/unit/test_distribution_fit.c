#include <string.h>

#include "report/figure.h"
#include "study/fit/distributions/goodness.h"
#include "study/stats/optimise.h"
#include "test.h"

/* Rounded to the step, unless that is 0. The caller frees it. */
static struct sample draw(const char *text, size_t count, double step, uint64_t seed)
{
    struct dist dist;
    if (!dist_parse(test_json("%s", text), DIMENSION_NONE, &dist))
        test_abandon(text);
    struct sample sample = sample_make(count);
    struct random random = random_stream(seed);
    for (size_t i = 0; i < count; i++) {
        double x = dist_draw(&dist, &random);
        sample.at[i] = step > 0 ? rint(x / step) * step : x;
    }
    return sample;
}

/* The best candidate, which the caller releases. It frees the sample. */
static json_t *best_fit(struct sample sample, struct distribution_options options)
{
    struct error error;
    json_t *report = fit_distribution(sample, &options, &error);
    if (!report)
        test_abandon(error.text);
    json_t *best = json_incref(json_array_get(json_object_get(report, "candidates"), 0));
    json_decref(report);
    sample_free(&sample);
    return best;
}

/* Whether it has just the same members, with numbers that are within this fraction. */
static bool resembles(json_t *found, json_t *truth, double fraction)
{
    if (json_is_number(truth))
        return json_is_number(found) && fabs(json_number_value(found) - json_number_value(truth)) <=
                                            fraction * fabs(json_number_value(truth));
    if (json_is_string(truth))
        return json_equal(found, truth);
    bool alike = json_array_size(found) == json_array_size(truth) &&
                 json_object_size(found) == json_object_size(truth);
    for (size_t i = 0; i < json_array_size(truth); i++)
        alike &= resembles(json_array_get(found, i), json_array_get(truth, i), fraction);
    for (void *at = json_object_iter(truth); at; at = json_object_iter_next(truth, at))
        alike &= resembles(json_object_get(found, json_object_iter_key(at)),
                           json_object_iter_value(at), fraction);
    return alike;
}

static void check_finds(const char *truth, struct sample sample,
                        struct distribution_options options)
{
    json_t *best = best_fit(sample, options);
    char *found = json_dumps(json_object_get(best, "distribution"), JSON_ENCODE_ANY);
    if (!resembles(json_object_get(best, "distribution"), test_json("%s", truth).json, 0.15))
        CHECK_CONTAINS(found, truth);
    CHECK(isfinite(figure_number(best, "bic")));
    free(found);
    json_decref(best);
}

static const struct distribution_options everything = {0};

TEST(the_ranking_finds_each_family_and_its_parameters)
{
    static const char *const truths[] = {
        "{'dist':'exponential','mean':0.002}",
        "{'dist':'exponential','mean':2,'shift':5}",
        "{'dist':'normal','mean':-3,'stddev':2}",
        "{'dist':'normal','mean':1e9,'stddev':1,'min':0}",
        "{'dist':'normal','mean':2,'stddev':2,'min':0}",
        "{'dist':'uniform','low':2,'high':5}",
        "{'dist':'triangular','low':1,'mode':2,'high':5}",
        "{'dist':'gamma','shape':0.3,'scale':4}",
        "{'dist':'weibull','shape':1.5,'scale':4,'shift':-10}",
        "{'dist':'lognormal','mu':3,'sigma':1.2}",
        "{'dist':'loglogistic','shape':3,'scale':7}",
        "{'dist':'pareto','shape':1.5,'scale':100}",
        "{'dist':'pareto','shape':1.5,'scale':4,'shift':-4}",
        "{'dist':'pearson5','shape':3,'scale':2}",
        "{'dist':'pearson6','shape1':0.8,'shape2':2,'scale':5}",
        "{'dist':'beta','shape1':2,'shape2':3,'low':0,'high':1}",
        "{'dist':'beta','shape1':0.7,'shape2':2,'low':10,'high':15}",
        "{'dist':'hyperexponential','weights':[0.8,0.2],'means':[1,20]}",
        "{'dist':'hypererlang','weights':[0.4,0.6],'stages':[3,9],'means':[1,10]}",
        "{'dist':'mixture','weights':[0.3,0.7],'parts':[0,{'dist':'lognormal','mu':2,'sigma':1}]}",
        "{'dist':'bernoulli','p':0.3}",
        "{'dist':'geometric','p':0.2}",
        "{'dist':'geometric','p':0.2,'shift':-1}",
        "{'dist':'poisson','mean':4}",
        "{'dist':'binomial','n':12,'p':0.7}",
        "{'dist':'negbinomial','n':2,'p':0.2}",
        "{'dist':'zipf','n':50,'exponent':1.2}",
        "{'dist':'choice','values':[60,590,1514],'weights':[0.5,0.3,0.2]}",
    };
    for (size_t i = 0; i < LENGTH(truths); i++)
        check_finds(truths[i], draw(truths[i], 5000, 0, i), everything);
}

TEST(each_method_recovers_the_parameters)
{
    static const char *const truths[] = {
        "{'dist':'gamma','shape':2.5,'scale':4}",
        "{'dist':'weibull','shape':1.5,'scale':4}",
        "{'dist':'lognormal','mu':3,'sigma':0.5}",
        "{'dist':'loglogistic','shape':8,'scale':7}",
        "{'dist':'pareto','shape':4,'scale':100}",
        "{'dist':'pearson5','shape':9,'scale':2}",
        "{'dist':'triangular','low':1,'mode':2,'high':5}",
        "{'dist':'beta','shape1':2,'shape2':3,'low':0,'high':1}",
        "{'dist':'binomial','n':12,'p':0.7}",
        "{'dist':'zipf','n':50,'exponent':1.2}",
    };
    for (size_t i = 0; i < LENGTH(truths); i++)
        for (enum fit_method method = FIT_MOMENTS; method <= FIT_PERCENTILES; method++) {
            const char *name =
                json_string_value(json_object_get(test_json("%s", truths[i]).json, "dist"));
            check_finds(truths[i], draw(truths[i], 5000, 0, i),
                        (struct distribution_options){.method = method, .families = name});
        }
}

TEST(rounding_does_not_hide_the_family)
{
    const char *exponential = "{'dist':'exponential','mean':0.002}";
    const char *gamma = "{'dist':'gamma','shape':3,'scale':0.004}";
    check_finds(exponential, draw(exponential, 5000, 0.001, 1), everything); /* a fifth are 0 */
    check_finds(gamma, draw(gamma, 5000, 1.0 / 1024, 2), everything);
    struct sample sample = draw(exponential, 5000, 0, 3);
    for (size_t i = 0; i < sample.count; i++) {
        char text[40];
        snprintf(text, sizeof text, "%.3g", sample.at[i]);
        sample.at[i] = strtod(text, NULL);
    }
    check_finds(exponential, sample, everything);
}

TEST(small_values_beside_a_huge_one_are_not_taken_for_zeros)
{
    double values[] = {0.0123456789, 0.5678912345, 1.2345678912, 1e9};
    CHECK(dist_rounding_step((struct sample){values, LENGTH(values)}, DIMENSION_NONE) == 0);
}

/* The p-value for a fit to 100 values, had the KS distance been this. */
static double ks_p(const struct form *form, double distance)
{
    struct sample sample = draw("{'dist':'normal','mean':50,'stddev':2}", 100, 0, 1);
    struct dist_data data = dist_data_make(sample_sorted(sample), 0);
    struct arena arena = {0};
    struct candidate candidate;
    struct fitted_dist fitted;
    if (!estimate_form(form, false, FIT_MLE, &data, &candidate) ||
        !candidate_finish(&candidate, &data, &arena, &fitted))
        test_abandon(form->name);
    struct goodness goodness = goodness_measure(&fitted.dist, &data);
    goodness.ks.statistic = distance;
    goodness_judge(&goodness, &fitted, &data, 1);
    json_decref(fitted.json);
    arena_free(&arena);
    dist_data_free(&data);
    sample_free(&sample);
    return goodness.ks.p;
}

TEST(p_values_agree_with_the_tables_of_stephens)
{
    static const double levels[] = {0.1, 0.05, 0.01};
    static const double exponential[] = {0.990, 1.094, 1.308}, normal[] = {0.819, 0.895, 1.035};
    for (size_t i = 0; i < LENGTH(levels); i++) {
        double tolerance = 3 * sqrt(levels[i] / 2000);
        CHECK_NEAR(ks_p(&continuous_forms[0], exponential[i] / 10.31 + 0.002), levels[i],
                   tolerance);
        CHECK_NEAR(ks_p(&continuous_forms[1], normal[i] / 10.075), levels[i], tolerance);
    }
}

TEST(the_tests_reject_a_twentieth_of_right_fits)
{
    static const struct {
        const char *truth, *family;
        double step;
        enum fit_method method;
    } cases[] = {
        {"{'dist':'exponential','mean':2}", "exponential", 0.5, FIT_MLE},
        {"{'dist':'weibull','shape':2,'scale':1}", "weibull", 0, FIT_MLE},
        {"{'dist':'gamma','shape':3,'scale':1}", "gamma", 0.5, FIT_MOMENTS},
        {"{'dist':'poisson','mean':9}", "poisson", 0, FIT_MLE},
    };
    static const char *const paths[] = {"chi2.p", "ks.p", "ad.p"};
    double rejected[3] = {0}, sum[3] = {0};
    enum {
        RUNS = 300
    };
    for (size_t run = 0; run < RUNS; run++) {
        size_t i = run % LENGTH(cases);
        json_t *best = best_fit(draw(cases[i].truth, 200, cases[i].step, run),
                                (struct distribution_options){.families = cases[i].family,
                                                              .method = cases[i].method,
                                                              .with_tests = true});
        for (size_t k = 0; k < LENGTH(paths); k++) {
            rejected[k] += figure_number(best, paths[k]) < 0.05;
            sum[k] += figure_number(best, paths[k]);
        }
        json_decref(best);
    }
    for (size_t k = 0; k < LENGTH(paths); k++) {
        CHECK_NEAR(rejected[k] / RUNS, 0.05, 0.03);
        CHECK_NEAR(sum[k] / RUNS, 0.5, 0.06);
    }
}

static double rosenbrock(UNUSED void *context, const double *x)
{
    return x[0] < -1.3 ? NAN : 100 * pow(x[1] - x[0] * x[0], 2) + pow(1 - x[0], 2);
}

TEST(the_search_follows_a_curved_valley_past_a_cliff)
{
    for (int is_rough = 0; is_rough < 2; is_rough++) {
        double x[] = {-1.2, 1};
        struct optimisation problem = {.cost = rosenbrock,
                                       .count = 2,
                                       .first_step = 0.5,
                                       .tolerance = 1e-7,
                                       .most_evaluations = 1000,
                                       .is_rough = is_rough};
        CHECK_NEAR(optimise(&problem, x), 0, 1e-9);
        CHECK_NEAR(x[1], 1, 1e-4);
    }
}

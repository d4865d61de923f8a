/* Simulated traffic gives back the series, the self-similar sum or the profile that made it. */
#include "simulation.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/profile.h"
#include "traffic/model/profile.h"

#define SERIES "'arrivals':{'model':'series','slot':0.04,"
#define POISSON "'arrivals':{'model':'poisson','rate':500}"

static struct workload workload_of(struct node source, double seconds, nanos tick)
{
    struct simulation *simulation = simulate(source, 1, seconds);
    size_t count = simulation->count;
    struct workload workload = {.times = sample_make(count),
                                .gaps = sample_make(count - 1),
                                .sizes = sample_make(count),
                                .resolution = nanos_to_seconds(tick)};
    for (size_t i = 0; i < count; i++) {
        nanos time = (simulation->packets[i].time - simulation->packets[0].time) / tick * tick;
        workload.times.at[i] = nanos_to_seconds(time);
        workload.sizes.at[i] = simulation->packets[i].size;
        if (i > 0)
            workload.gaps.at[i - 1] = workload.times.at[i] - workload.times.at[i - 1];
    }
    simulation_free(simulation);
    return workload;
}

/* It lasts until the test ends. */
static struct node keep(json_t *json)
{
    struct node list = test_json("[]");
    json_array_append_new(list.json, json);
    return node_root(json, list.arena, list.error);
}

/* The source, which is empty after a failure. It frees the workload. */
static struct node fit_with(const struct fitter *fitter, struct workload workload,
                            struct error *error)
{
    struct fitted fitted = {test_json("{}").json, test_json("{}").json, test_json("[]").json};
    struct fit_request request = {&workload, .seed = 1, .deadline = NEVER};
    CHECK(fitter->fit(&request, &fitted, error ? error : &(struct error){0}) == !error);
    workload_free(&workload);
    return keep(json_incref(fitted.source));
}

static json_t *fitted_series(const char *source, nanos tick)
{
    struct workload workload = workload_of(test_json("%s", source), 160, tick);
    return json_object_get(fit_with(&series_fitter, workload, NULL).json, "arrivals");
}

/* A number, or the first of a list. */
static double number(json_t *object, const char *key)
{
    json_t *value = json_object_get(object, key);
    return json_number_value(json_is_array(value) ? json_array_get(value, 0) : value);
}

TEST(a_series_gives_back_its_slot_moments_and_terms)
{
    json_t *arrivals = fitted_series(
        "{" SERIES "'mean':10,'stddev':2,'process':{'ar':[0.7],'ma':[0.4]}}}", MICROSECOND);
    json_t *process = json_object_get(arrivals, "process");
    CHECK_NEAR(number(arrivals, "slot"), 0.04, 0);
    CHECK_CLOSE(number(arrivals, "mean"), 10, 0.03);
    CHECK_CLOSE(number(arrivals, "stddev"), 2, 0.05);
    CHECK(!json_object_get(arrivals, "marginal"));
    CHECK_EQUAL(json_object_size(process), 2);
    CHECK_NEAR(number(process, "ar"), 0.7, 0.04);
    CHECK_NEAR(number(process, "ma"), 0.4, 0.04);
}

TEST(a_series_gives_back_its_long_memory_and_its_season)
{
    json_t *arrivals = fitted_series("{" SERIES "'mean':10,'stddev':2,'process':{'fgn':0.85}}}", 1);
    CHECK_NEAR(number(json_object_get(arrivals, "process"), "fgn"), 0.85, 0.03);
    arrivals = fitted_series(
        "{" SERIES "'mean':10,'stddev':2,'process':{'seasonal':{'period':12,'ar':[0.6]}}}}", 1);
    json_t *season = json_object_get(json_object_get(arrivals, "process"), "seasonal");
    CHECK_EQUAL(number(season, "period"), 12);
    CHECK_NEAR(number(season, "ar"), 0.6, 0.04);
}

TEST(a_coarse_clock_still_shows_the_slot)
{
    json_t *arrivals =
        fitted_series("{" SERIES "'mean':20,'stddev':5,'process':{'ar':[0.8]}}}", MILLISECOND / 2);
    CHECK_NEAR(number(arrivals, "slot"), 0.04, 0);
    CHECK_NEAR(number(json_object_get(arrivals, "process"), "ar"), 0.8, 0.05);
}

TEST(a_series_of_bytes_gives_back_its_marginal)
{
    json_t *arrivals = fitted_series("{" SERIES "'unit':'bytes','marginal':{'dist':'lognormal','mu'"
                                     ":9,'sigma':0.6},'process':{'ar':[0.6]}}}",
                                     1);
    json_t *marginal = json_object_get(arrivals, "marginal");
    CHECK_CONTAINS(json_string_value(json_object_get(arrivals, "unit")), "bytes");
    CHECK_NEAR(number(arrivals, "slot"), 0.04, 0);
    CHECK_NEAR(number(marginal, "mu"), 9, 0.05);
    CHECK_NEAR(number(marginal, "sigma"), 0.6, 0.04);
    CHECK_NEAR(number(json_object_get(arrivals, "process"), "ar"), 0.6, 0.04);
}

TEST(a_series_for_traffic_without_slots_keeps_its_rate)
{
    struct workload workload = workload_of(test_json("{" POISSON "}"), 20, MILLISECOND);
    double gap = workload_mean_gap(&workload);
    struct simulation *simulation = simulate(fit_with(&series_fitter, workload, NULL), 1, 0.1);
    CHECK_CLOSE(simulation_predicted_rate(simulation), 1 / gap, 1e-6);
    simulation_free(simulation);
}

TEST(any_table_gives_a_series_that_runs)
{
    for (int kind = 0; kind < 4; kind++) {
        struct workload table = {.values = sample_make(300)};
        for (size_t i = 0; i < 300; i++)
            table.values.at[i] = (double[]){7, (double)i, (double)(i % 2), i == 9 ? 300 : 0}[kind];
        double mean = sample_mean(table.values);
        struct simulation *simulation = simulate(fit_with(&series_fitter, table, NULL), 1, 1);
        CHECK_CLOSE(simulation_predicted_rate(simulation), mean, 0.002);
        simulation_free(simulation);
    }
}

TEST(a_selfsimilar_sum_gives_back_its_parameters)
{
    static const struct {
        double hurst, sources, on, off;
    } cases[] = {{0.7, 200, 0.01, 0.09}, {0.85, 50, 0.04, 0.04}};
    for (size_t i = 0; i < 2; i++) {
        struct node source = test_json("{'arrivals':{'model':'selfsimilar','rate':3000,'hurst':%g,'"
                                       "sources':%g,'mean_on':%g,'mean_off':%g}}",
                                       cases[i].hurst, cases[i].sources, cases[i].on, cases[i].off);
        struct node fitted =
            fit_with(&selfsimilar_fitter, workload_of(source, 30, MICROSECOND), NULL);
        json_t *arrivals = json_object_get(fitted.json, "arrivals");
        CHECK_NEAR(number(arrivals, "hurst"), cases[i].hurst, 0.05);
        CHECK_CLOSE(number(arrivals, "sources"), cases[i].sources, 0.3);
        CHECK_CLOSE(number(arrivals, "mean_on"), cases[i].on, 0.3);
        CHECK_CLOSE(number(arrivals, "mean_off"), cases[i].off, 0.3);
    }
}

TEST(a_clock_that_hides_the_pace_still_gives_the_hurst_parameter)
{
    struct node source = test_json("{'arrivals':{'model':'selfsimilar','rate':2000}}");
    struct node fitted = fit_with(&selfsimilar_fitter, workload_of(source, 20, MILLISECOND), NULL);
    CHECK_NEAR(number(json_object_get(fitted.json, "arrivals"), "hurst"), 0.8, 0.05);
}

TEST(smooth_traffic_is_not_selfsimilar)
{
    const char *models[] = {"poisson", "cbr"};
    for (size_t i = 0; i < 2; i++) {
        struct error error = {0};
        struct node source = test_json("{'arrivals':{'model':'%s','rate':500}}", models[i]);
        fit_with(&selfsimilar_fitter, workload_of(source, 20, 1), &error);
        CHECK_CONTAINS(error.text, "not self-similar");
    }
}

/* With the profile taken out, Poisson traffic has exponential gaps again. */
static json_t *profile_of(const char *profile)
{
    struct workload workload =
        workload_of(test_json("{" POISSON ",'profile':%s}", profile), 100, 1);
    struct fitted_profile found = fit_profile(&workload);
    if (!found.json)
        test_abandon(profile);
    CHECK_NEAR(sample_moments(found.steady.gaps).scv, 1, 0.06);
    CHECK_CLOSE(workload_duration(&found.steady), workload_duration(&workload), 1e-9);
    CHECK_EQUAL(found.steady.sizes.count, workload.sizes.count);
    json_t *json = keep(json_incref(found.json)).json;
    fitted_profile_free(&found);
    workload_free(&workload);
    return json;
}

static double factor_at(json_t *json, double seconds)
{
    const struct profile *profile;
    if (!profile_parse(keep(json_incref(json)), &profile))
        test_abandon("the profile is not valid");
    return profile_value(profile, nanos_from_seconds(seconds));
}

TEST(a_cycle_becomes_a_profile)
{
    json_t *profile = profile_of("{'period':13.7,'points':[[0,1.5],[6.85,0.5]]}");
    CHECK_CLOSE(number(profile, "period"), 13.7, 0.002);
    CHECK_CLOSE(factor_at(profile, 3) / factor_at(profile, 10), 3, 0.05);
}

TEST(a_trend_becomes_a_profile_that_holds)
{
    json_t *profile = profile_of("{'shape':'linear','points':[[0,0.4],[100,1.6]]}");
    CHECK_NEAR(factor_at(profile, 0), 0.4, 0.04);
    CHECK_NEAR(factor_at(profile, 1000), 1.6, 0.04);
}

TEST(a_growing_cycle_becomes_one_long_period)
{
    json_t *profile = profile_of("{'points':[[0,0.3],[10,0.9],[20,0.4],[30,1.2],[40,0.5],[50,1.5],["
                                 "60,0.6],[70,1.8],[80,0.7],[90,2.1]]}");
    CHECK_CLOSE(number(profile, "period"), 100, 0.005);
    CHECK_NEAR(factor_at(profile, 15), 0.9, 0.1);
    CHECK_NEAR(factor_at(profile, 85), 0.7, 0.1);
}

TEST(steady_traffic_gets_no_profile)
{
    static const char *const sources[] = {
        POISSON, "'count':20,'arrivals':{'model':'speech'}",
        "'arrivals':{'model':'selfsimilar','rate':500,'hurst':0.9}",
        "'arrivals':{'model':'mmpp','rates':[100,900],'generator':[[-1,1],[1,-1]]}",
        "'batch':200,'arrivals':{'model':'cbr','interval':0.2}"};
    for (size_t i = 0; i < sizeof sources / sizeof *sources; i++) {
        struct workload workload = workload_of(test_json("{%s}", sources[i]), 60, 1);
        CHECK(!fit_profile(&workload).json);
        workload_free(&workload);
    }
}

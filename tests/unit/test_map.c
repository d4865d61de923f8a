/* Renewal processes and MAPs against their exact moments. */
#include "draws.h"

static struct draws gaps_of(const char *arrivals, double seconds, double rate)
{
    struct simulation *simulation =
        simulate(test_json("{'arrivals':{'model':%s}}", arrivals), 1, seconds);
    struct draws gaps = draws_of_gaps(simulation);
    CHECK_CLOSE(simulation_predicted_rate(simulation), rate, 1e-6);
    simulation_free(simulation);
    return gaps;
}

TEST(renewal_gaps_are_independent_and_have_their_moments)
{
    struct draws gaps = gaps_of("'renewal','gap':{'dist':'uniform','low':1,'high':3}", 2e5, 0.5);
    CHECK_CLOSE(draws_mean(gaps), 2, 0.003);
    CHECK_CLOSE(draws_scv(gaps), 1.0 / 12, 0.01);
    CHECK_NEAR(draws_autocorrelation(gaps, 1), 0, 0.01);
}

TEST(a_map_can_have_negative_correlation)
{
    struct draws gaps = gaps_of("'map','d0':[[-0.1,0,0],[0,-1,0],[0,0,-10]],'d1':[[0.005,0.09,0."
                                "005],[0.05,0.05,0.9],[9,0.5,0.5]]",
                                2e6, 1 / 3.7);
    CHECK_CLOSE(draws_mean(gaps), 3.7, 0.007);
    CHECK_CLOSE(draws_scv(gaps), 3.918919, 0.015);
    CHECK_NEAR(draws_autocorrelation(gaps, 1), -0.158276, 0.005);
    CHECK_NEAR(draws_autocorrelation(gaps, 2), -0.134534, 0.005);
    CHECK_NEAR(draws_autocorrelation(gaps, 3), 0.228709, 0.005);
}

#define ROUNDED                                                                                    \
    "'d0':[[-20.32941113,0],[0,-0.1744346531]],'d1':[[20.29540213,0.03400900239],[0.001452535396," \
    "0.1729821177]]"
#define ERLANG "'d0':[[-2,2],[0,-2]],'d1':[[0,0],[2,0]]"

TEST(a_rounded_map_keeps_its_slow_decay)
{
    struct draws gaps = gaps_of("'map'," ROUNDED, 2e6, 1);
    CHECK_CLOSE(draws_scv(gaps), 10, 0.06);
    CHECK_NEAR(draws_autocorrelation(gaps, 1), 0.45 * 0.99, 0.01);
    CHECK_NEAR(draws_autocorrelation(gaps, 50), 0.45 * pow(0.99, 50), 0.015);
}

TEST(kronecker_factors_multiply_their_moments)
{
    /* The second moments, 1.5 and 11, multiply and are halved. */
    struct draws gaps = gaps_of("'map','kronecker':[{" ERLANG "},{" ROUNDED "}]", 2e6, 1);
    CHECK_CLOSE(draws_scv(gaps), 1.5 * 11 / 2 - 1, 0.06);
}

TEST(a_discrete_map_brings_batches_on_its_slots)
{
    struct draws gaps = gaps_of("'map','slot':'1ms','d':[[[0.7]],[[0.2]],[[0]],[[0.1]]]", 200, 500);
    size_t together = 0;
    size_t off_grid = 0;
    for (size_t i = 0; i < gaps.count; i++) {
        together += gaps.values[i] == 0;
        off_grid += nanos_from_seconds(gaps.values[i]) % MILLISECOND != 0;
    }
    CHECK_EQUAL(off_grid, 0);
    CHECK_CLOSE(gaps.count, 100000, 0.015);
    CHECK_CLOSE(together, 40000, 0.02);
}

TEST(renewal_and_map_start_in_their_steady_states)
{
    static const char *const models[] = {"'renewal','gap':{'dist':'pareto','shape':1.5,'mean':1}",
                                         "'map'," ERLANG};
    for (size_t i = 0; i < LENGTH(models); i++) {
        struct simulation *simulation =
            simulate(test_json("{'count':50000,'arrivals':{'model':%s}}", models[i]), 2, 1);
        struct draws counts = draws_of_counts(simulation, 0.25, 1);
        for (size_t bin = 0; bin < counts.count; bin++)
            CHECK_CLOSE(counts.values[bin], 12500, 0.03);
        simulation_free(simulation);
    }
}

TEST(sizes_follow_the_state)
{
    struct simulation *simulation =
        simulate(test_json("{'size':[100,1000],'arrivals':{'model':'mmpp','rates':['80kbps','8Mbps'"
                           "],'generator':[[-100,100],[400,-400]]}}"),
                 3, 200);
    CHECK_CLOSE(simulation_predicted_rate(simulation), 280, 1e-9);
    CHECK_CLOSE(simulation->scenario.sources[0]->size.mean, (80 * 100 + 200 * 1000) / 280.0, 1e-9);
    CHECK_CLOSE(simulation_totals(simulation).bytes, 200 * 208000, 0.03);
    simulation_free(simulation);

    simulation = simulate(test_json("{'size':[100,200],'arrivals':{'model':'map','d0':[[-1e3,0],[0,"
                                    "-1]],'d1':[[0,1e3],[1,0]]}}"),
                          3, 1000);
    double before_small = 0;
    for (size_t i = 1; i < simulation->count; i++)
        before_small +=
            simulation->packets[i].size == 100
                ? (double)(simulation->packets[i].time - simulation->packets[i - 1].time)
                : 0;
    CHECK_CLOSE(before_small, 1e9, 0.15);
    simulation_free(simulation);
}

TEST(invalid_models_are_refused_by_row_or_key)
{
    static const char *const refused[][3] = {
        {"{'model':'map','d0':[[-1,0],[0,-1]],'d1':[[0,1],[2,0]]}", "sum to 0", "d0[1]"},
        {"{'model':'map','d0':[[-1,0],[0,-1]],'d1':[[2,-1],[1,0]]}", "wrong sign", "d1[0][1]"},
        {"{'model':'map','d0':[[-1,0],[0,-1]],'d1':[[1,0],[0,1]]}", "reducible", "d0["},
        {"{'model':'map','slot':1,'d':[[[0.5]],[[0.4]]]}", "sum to 1", "d[0][0]"},
        {"{'model':'map','kronecker':[{" ERLANG "},{" ERLANG "}]}", "only one factor",
         "kronecker[1].d0"},
        {"{'model':'renewal','gap':0}", "all zero", "gap"},
        {"{'model':'poisson','rate':1},'size':[60,70]", "each state", "size"},
    };
    for (size_t i = 0; i < LENGTH(refused); i++) {
        struct scenario scenario;
        struct node root = test_json("{'sources':[{'arrivals':%s}]}", refused[i][0]);
        CHECK(!scenario_read(root.json, &(struct scenario_context){0}, &scenario, root.error));
        CHECK_CONTAINS(root.error->text, refused[i][1]);
        CHECK_CONTAINS(root.error->place, refused[i][2]);
    }
}

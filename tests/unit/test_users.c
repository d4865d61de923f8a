/* Users against closed forms. */
#include "draws.h"
#include "traffic/dist/pieces.h"

#define USERS(count, states)                                                                       \
    "{'count':" #count ",'arrivals':{'model':'users','states':{" states "}}}"

/*
 * A visit has 4 pages. Each has 2 packets in 0.2 s, then 1.5 objects of 3 packets in 0.4 s, and
 * then 1 s of reading. With 2.8 s away, that is 26 packets and 4 * (200 + 1.5 * 2500) bytes in 10
 * s.
 */
#define VISITS                                                                                     \
    "'page':{'packets':2,'size':100,'rate':10,'next':'object'},"                                   \
    "'object':{'bytes':2500,'size':1000,'rate':'80kbps','think':0.1,'next':'read',"                \
    "'repeat':{'dist':'choice','values':[0,6],'weights':[3,1]}},"                                  \
    "'read':{'think':{'dist':'pareto','shape':2.5,'mean':1},'next':{'page':0.75,'away':0.25}},"    \
    "'away':{'think':{'dist':'uniform','low':0,'high':5.6},'next':'page'}"

static double mean_size(const struct simulation *simulation)
{
    double bytes = 0;
    for (size_t i = 0; i < simulation->count; i++)
        bytes += simulation->packets[i].size;
    return bytes / (double)simulation->count;
}

static double predicted_size(const struct simulation *simulation)
{
    return simulation->scenario.sources[0]->size.mean;
}

TEST(users_send_the_load_of_their_graph)
{
    struct simulation *simulation = simulate(test_json(USERS(1, VISITS)), 1, 1e5);
    CHECK_CLOSE(simulation_predicted_rate(simulation), 2.6, 1e-9);
    CHECK_CLOSE(predicted_size(simulation), 15800.0 / 26, 1e-9);
    CHECK_CLOSE(simulation->count, 260000, 0.02);
    CHECK_CLOSE(mean_size(simulation), 15800.0 / 26, 0.01);
    simulation_free(simulation);
}

TEST(users_start_in_their_steady_state)
{
    struct simulation *simulation = simulate(test_json(USERS(40000, VISITS)), 1, 3);
    for (nanos from = 0; from < 3 * SECOND; from += SECOND / 4)
        CHECK_CLOSE(simulation_count_between(simulation, from, from + SECOND / 4), 26000, 0.03);
    simulation_free(simulation);
}

#define DOWNLOAD                                                                                   \
    "'get':{'bytes':{'dist':'exponential','mean':300},'size':200,'rate':10,'next':'get'}"

TEST(bytes_are_cut_into_frames_from_the_first_instant)
{
    /* P(bytes > x) is exp(-(x + 0.5) / 300), so a frame's size has the same law wherever it is. */
    double size = 60;
    for (int x = 60; x < 200; x++)
        size += exp(-x / 300.0);
    struct simulation *simulation = simulate(test_json(USERS(50000, DOWNLOAD)), 1, 0.1);
    CHECK_CLOSE(predicted_size(simulation), size, 1e-5);
    CHECK_CLOSE(mean_size(simulation), size, 0.005);
    CHECK_NEAR(simulation->count, 50000, 1);
    simulation_free(simulation);
}

static double mean_rest(const char *amount, uint32_t most)
{
    const int draws = 4000;
    struct dist dist;
    CHECK(dist_parse(test_json("%s", amount), DIMENSION_NONE, &dist));
    struct pieces pieces = pieces_make(whole_dist_make(dist, 0, 0, most), 1, 1);
    struct random random = random_stream(1);
    double sum = 0;
    for (int i = 0; i < draws; i++)
        sum += pieces_draw_rest(&pieces, &random);
    return sum / draws;
}

TEST(a_burst_is_entered_at_random_however_far_its_mean_is_from_its_count)
{
    /* Of 110 packets, 10 are in a burst of 10, and 100 in one that is cut to 100. */
    CHECK_CLOSE(mean_rest("{'dist':'choice','values':[10,1e12]}", 100),
                (10 * 4.5 + 100 * 49.5) / 110, 0.03);
    CHECK_CLOSE(mean_rest("{'dist':'choice','values':[0,5],'weights':[1,1e-12]}", 100), 2, 0.04);
}

TEST(a_heavy_tailed_burst_has_its_exact_mean)
{
    struct simulation *simulation = simulate(
        test_json(USERS(1, "'get':{'bytes':{'dist':'pareto','shape':1.2,'scale':1000},'size':1000,"
                           "'think':1,'next':'get'}")),
        1, 0);
    double frames = 1;
    for (int k = 1; k < 4000000; k++)
        frames += pow(k + 0.0005, -1.2);
    CHECK_CLOSE(simulation_predicted_rate(simulation), frames, 1e-6);
    simulation_free(simulation);
}

TEST(bursts_and_think_times_give_the_gaps_their_moments)
{
    /* Three gaps in four are 0, and the other is exponential: the SCV is 2 * 4 - 1. */
    struct simulation *simulation = simulate(
        test_json(USERS(1, "'a':{'packets':4,'think':{'dist':'exponential','mean':1},'next':'a'}")),
        1, 5e4);
    struct draws gaps = draws_of_gaps(simulation);
    CHECK_CLOSE(draws_scv(gaps), 7, 0.03);
    CHECK_NEAR(draws_autocorrelation(gaps, 1), -1.0 / 7, 0.01);
    CHECK_NEAR(draws_autocorrelation(gaps, 4), 3.0 / 7, 0.015);
    simulation_free(simulation);
}

TEST(objects_keep_their_sizes_and_are_picked_by_zipfs_law)
{
    struct simulation *simulation = simulate(
        test_json(USERS(1, "'a':{'bytes':{'dist':'uniform','low':100,'high':1500},'think':1,"
                           "'popularity':{'objects':3},'next':'a'}")),
        1, 110000);
    double picks[1501] = {0};
    for (size_t i = 0; i < simulation->count; i++)
        picks[simulation->packets[i].size]++;
    double ranks = 0;
    for (size_t size = 0; size < LENGTH(picks); size++) {
        if (picks[size] == 0)
            continue;
        double rank = round(60000 / picks[size]);
        CHECK_CLOSE(picks[size], 60000 / rank, 0.02);
        ranks += rank;
    }
    CHECK_EQUAL(ranks, 1 + 2 + 3);
    CHECK_CLOSE(mean_size(simulation), predicted_size(simulation), 0.01);
    simulation_free(simulation);
}

TEST(a_factor_changes_the_number_of_users)
{
    struct simulation *simulation =
        simulate(test_json(USERS(10, "'a':{'packets':1,'think':1,'next':'a'}")), 1, 0);
    simulation_rescale(simulation, 5 * SECOND, 10, 2.5, 0);
    simulation_run(simulation, 10 * SECOND);
    size_t of_last_user = 0;
    for (size_t i = 0; i < simulation->count; i++)
        of_last_user += simulation->packets[i].copy == 24;
    CHECK_EQUAL(of_last_user, 5);
    CHECK_EQUAL(simulation->count, 10 * 5 + 25 * 5);
    simulation_free(simulation);
}

TEST(invalid_graphs_are_refused_by_key)
{
    static const char *const refused[][3] = {
        {"'a':{'packets':1,'think':1,'next':{'a':0.9}}", "sum to 0.9", "states.a.next"},
        {"'a':{'packets':1,'next':'b'},'b':{'think':1}", "dead end", "states.b"},
        {"'a':{'packets':1,'next':'b'},'b':{'think':1,'next':'b'}", "dead end", "states.b.next"},
        {"'a':{'packets':1,'next':{'c':1}}", "no state", "states.a.next.c"},
        {"'a':{'packets':1,'next':'a'}", "no time", "states"},
        {"'a':{'think':1,'next':'a'}", "brings a packet", "states"},
        {"'a':{'rate':1,'next':'a'}", "sends nothing", "states.a.rate"},
        {"'a':{'packets':1,'size':20,'next':'a'}", "at least 60", "states.a.size"},
        {"'a':{'repeat':{'dist':'pareto','shape':1,'scale':1},'next':'a'}", "finite mean",
         "states.a.repeat"},
        {"", "1 to 1024", "states"},
    };
    for (size_t i = 0; i < LENGTH(refused); i++) {
        struct scenario scenario;
        struct node root = test_json("{'sources':[" USERS(1, "%s") "]}", refused[i][0]);
        CHECK(!scenario_read(root.json, &(struct scenario_context){0}, &scenario, root.error));
        CHECK_CONTAINS(root.error->text, refused[i][1]);
        CHECK_CONTAINS(root.error->place, refused[i][2]);
    }
}

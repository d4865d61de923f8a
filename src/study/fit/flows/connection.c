/* The `connection` of a class. */
#include <math.h>

#include "report/report.h"
#include "study/fit/arrivals/bins.h"
#include "study/fit/flows/flow_class.h"
#include "util/json_build.h"

#define SLICES 12
#define MOST_SLICES (SLICES + 64)
#define MOST_THINKS 20000 /* that stand for all of a class's */
#define MOST_MESSAGE 1e9
#define LEAST_MSS 64
#define MOST_MSS 65000
#define LEAST_PACE 800
#define MOST_PACE 3e10
#define TIME_STEP 1e-6

/* It frees the sample. */
static json_t *distribution_of(struct sample sample, double step)
{
    for (size_t i = 0; i < sample.count; i++)
        sample.at[i] = round(sample.at[i] / step) * step;
    sample_sort(&sample);
    json_t *distribution = bins_fit(sample, step);
    sample_free(&sample);
    return distribution;
}

/* The means of the same slices for each quantity, so that `together` keeps their products. */
static json_t *slices_of(struct sample rising, const size_t *ends)
{
    json_t *values = json_array(), *weights = json_array();
    for (size_t first = 0; first < rising.count; first = *ends++) {
        json_int_t value = llround(sample_mean((struct sample){rising.at + first, *ends - first}));
        size_t last = json_array_size(values) - 1;
        json_int_t weight = (json_int_t)(*ends - first);
        if (first > 0 && json_integer_value(json_array_get(values, last)) == value) {
            json_t *before = json_array_get(weights, last);
            json_integer_set(before, json_integer_value(before) + weight);
        } else {
            json_array_append_new(values, json_integer(value));
            json_array_append_new(weights, json_integer(weight));
        }
    }
    json_t *result = json_array_size(values) == 1 ? json_incref(json_array_get(values, 0))
                                                  : json_pack("{ss sO sO}", "dist", "choice",
                                                              "values", values, "weights", weights);
    json_decref(values);
    json_decref(weights);
    return result;
}

/* They get thinner towards the heavy end. */
static void find_slices(size_t count, size_t *ends)
{
    size_t width = (count + SLICES - 1) / SLICES;
    for (size_t end = 0; end < count;)
        *ends++ = end += count - end >= 2 * width ? width : (count - end + 1) / 2;
}

/* How the number of exchanges grows with a flow's bytes: 0 for not at all, 1 for in proportion. */
static double growth_of_exchanges(struct flow_class class)
{
    struct sample bytes = sample_make(class.count), exchanges = sample_make(class.count);
    for (size_t i = 0; i < class.count; i++) {
        bytes.at[i] = log1p(conversation_bytes(class.members[i]->flow));
        exchanges.at[i] = log(fmax(class.members[i]->exchanges, 1));
    }
    double slope = sample_correlation(bytes, exchanges) *
                   sqrt(sample_moments(exchanges).variance / sample_moments(bytes).variance);
    sample_free(&bytes);
    sample_free(&exchanges);
    return fmin(fmax(slope, 0), 1);
}

/* For each quantile of the flows' bytes. Together they keep the class's number of exchanges. */
static struct sample exchanges_by_rank(struct flow_class class)
{
    struct sample exchanges = sample_make(class.count);
    double growth = growth_of_exchanges(class), wanted = 0, sum = 0;
    for (size_t i = 0; i < class.count; i++) {
        double bytes = conversation_bytes(class.members[i]->flow);
        exchanges.at[i] = bytes;
        wanted += class.members[i]->exchanges;
        sum += bytes > 0 ? pow(bytes, growth) : 0;
    }
    sample_sort(&exchanges);
    for (double *each = exchanges.at; each < exchanges.at + class.count; each++)
        if (*each > 0)
            *each =
                fmax(fmax(round(pow(*each, growth) * wanted / sum), 1), ceil(*each / MOST_MESSAGE));
    return exchanges;
}

/* The same for one way's messages, which together keep its bytes. */
static struct sample messages_by_rank(struct flow_class class, enum way way,
                                      struct sample exchanges)
{
    struct sample sizes = sample_make(class.count);
    double wanted = 0, sum = 0;
    for (size_t i = 0; i < class.count; i++)
        wanted += sizes.at[i] = class.members[i]->flow->payload[way];
    sample_sort(&sizes);
    for (size_t i = 0; i < class.count; i++)
        sizes.at[i] /= fmax(exchanges.at[i], 1);
    sample_sort(&sizes);
    for (size_t i = 0; i < class.count; i++)
        sum += sizes.at[i] * exchanges.at[i];
    for (size_t i = 0; sum > 0 && i < class.count; i++)
        sizes.at[i] = fmin(sizes.at[i] * wanted / sum, MOST_MESSAGE);
    return sizes;
}

static void add_sizes(struct flow_class class, json_t *connection)
{
    static const char *const keys[WAYS] = {"request", "response"};
    size_t ends[MOST_SLICES] = {0};
    struct sample exchanges = exchanges_by_rank(class);
    find_slices(class.count, ends);
    report_set(connection, "exchanges", slices_of(exchanges, ends));
    for (enum way way = FROM_CLIENT; way < WAYS; way++) {
        struct sample sizes = messages_by_rank(class, way, exchanges);
        report_set(connection, keys[way], slices_of(sizes, ends));
        sample_free(&sizes);
    }
    if (class.count > 1)
        report_set(connection, "together", json_true());
    sample_free(&exchanges);
}

static void add_thinks(struct flow_class class, struct pacing pacing, json_t *connection)
{
    double all = 0, pauses = 0, passed = 0;
    for (size_t i = 0; i < class.count; i++) {
        all += fmax(class.members[i]->exchanges - 1, 0);
        pauses += flow_timing_paced(class.members[i], pacing).pauses;
    }
    if (pauses == 0)
        return;
    double stride = fmax(pauses / MOST_THINKS, 1);
    struct sample thinks = sample_room(MOST_THINKS + 1);
    for (size_t i = 0; i < class.count; i++) {
        passed += flow_timing_paced(class.members[i], pacing).pauses;
        while ((double)thinks.count * stride < passed && thinks.count <= MOST_THINKS)
            thinks.at[thinks.count++] = flow_timing_paced(class.members[i], pacing).pause;
    }
    json_t *think = distribution_of(thinks, TIME_STEP);
    if (pauses < all)
        think = json_pack("{ss s[oo] s[io]}", "dist", "mixture", "weights",
                          json_rounded(1 - pauses / all, 6), json_rounded(pauses / all, 6), "parts",
                          0, think);
    report_set(connection, "think", think);
}

static void add_times(struct flow_class class, struct pacing pacing, json_t *connection)
{
    struct sample holds = sample_make(class.count), rtts = sample_make(class.count);
    struct sample paces = sample_room(class.count);
    double longest_hold = 0;
    for (size_t i = 0; i < class.count; i++) {
        struct flow_timing timing = flow_timing_paced(class.members[i], pacing);
        holds.at[i] = timing.hold;
        longest_hold = fmax(longest_hold, holds.at[i]);
        rtts.at[i] = fmax(timing.rtt, TIME_STEP);
        if (timing.pace > 0)
            paces.at[paces.count++] = fmin(fmax(timing.pace, LEAST_PACE), MOST_PACE);
    }
    report_set(connection, "hold", distribution_of(holds, TIME_STEP));
    if (longest_hold == 0)
        json_object_del(connection, "hold");
    if (paces.count > 0)
        report_set(connection, "pace", distribution_of(paces, 1));
    else
        sample_free(&paces);
    report_set(connection, "rtt", distribution_of(rtts, TIME_STEP));
}

json_t *class_connection(struct flow_class class, struct pacing pacing)
{
    bool is_tcp = class.members[0]->flow->key.protocol == IPPROTO_TCP;
    json_t *connection = json_pack("{ss}", "protocol", is_tcp ? "tcp" : "udp");
    double bytes = 0, segments = 0;
    size_t resets = 0;
    for (size_t i = 0; i < class.count; i++) {
        bytes += conversation_bytes(class.members[i]->flow);
        segments += conversation_bytes(class.members[i]->flow) * class.members[i]->segment;
        resets += class.members[i]->flow->is_reset;
    }
    add_sizes(class, connection);
    add_thinks(class, pacing, connection);
    add_times(class, pacing, connection);
    if (segments > 0)
        report_set(connection, "mss",
                   json_integer(llround(fmin(fmax(segments / bytes, LEAST_MSS), MOST_MSS))));
    if (is_tcp && 2 * resets > class.count)
        report_set(connection, "close", json_string("reset"));
    return connection;
}

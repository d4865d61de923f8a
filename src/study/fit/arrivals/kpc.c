/* Casale, Zhang and Smirni's Kronecker product composition. */
#include <math.h>

#include "study/fit/arrivals/fitter.h"
#include "study/fit/markov/kpc.h"
#include "util/json_build.h"
#include "util/progress_bar.h"

#define MOST_STATES (1 << KPC_MOST_FACTORS)
#define USUAL_MOST_STATES 64
#define STAGES_SLACK 0.85 /* of their SCV, before they are doubled */
#define NOTED_SCV_MISS 0.1
#define NOTED_CORRELATION_MISS 0.05

/* Two moments for stages in a row, or three for a choice of two exponentials. */
static struct kpc_product fit_renewal(const struct kpc_trace *trace,
                                      const struct fit_request *request)
{
    struct kpc_product product = {.stages = 1};
    double most = request->order ? (double)request->order : USUAL_MOST_STATES;
    double noise = 3 * 2 / sqrt((double)request->workload->gaps.count); /* in a Poisson SCV */
    if (trace->scv < 1 - noise)
        product.stages = (size_t)fmin(ceil(1 / fmax(trace->scv, 1 / most)), most);
    if (trace->scv > 1 + noise)
        product.factors[product.count++].variance = (trace->scv - 1) / 2;
    kpc_aim_stages(&product, trace->scv);
    kpc_match_third_order(trace, &product);
    return product;
}

/* Factors only add to the SCV, at least as much as they correlate. The stages make room for that.
 */
static size_t stages_needed(const struct kpc_trace *trace, size_t most)
{
    double strongest = 0;
    for (size_t i = 0; i < trace->lag_count; i++)
        strongest = fmax(strongest, fabs(trace->correlations[i]));
    double room = (1 + trace->scv) / (1 + strongest * trace->scv) - 1;
    size_t stages = 1;
    while (stages < most &&
           (room * (double)stages < STAGES_SLACK || trace->scv * (double)stages < 1))
        stages *= 2;
    return stages;
}

static struct kpc_product fit_correlated(const struct kpc_trace *trace,
                                         const struct fit_request *request)
{
    size_t most = request->order ? request->order : USUAL_MOST_STATES;
    struct kpc_product product = {.stages = stages_needed(trace, most / 2)};
    while ((product.stages << product.count) < most &&
           (request->order || (size_t)1 << product.count < trace->order))
        product.count++;
    kpc_search(trace, request, &product);
    return product;
}

static json_t *statistic(const char *name, double trace, double model)
{
    return json_pack("{ss so so}", "statistic", name, "trace", json_figure(trace), "model",
                     json_figure(model));
}

static void describe(const struct kpc_trace *trace, const struct kpc_product *product,
                     struct fitted *fitted)
{
    size_t states = product->stages << product->count;
    double scv = kpc_scv(product), worst = 0;
    json_object_set_new(fitted->details, "states", json_integer((json_int_t)states));
    json_object_set_new(fitted->details, "factors", kpc_describe(product));
    json_object_set_new(
        fitted->details, "moments",
        json_pack("[oo]", statistic("scv", trace->scv, scv),
                  statistic("third_moment", trace->third_moment, kpc_third_moment(product))));
    if (fabs(scv - trace->scv) > NOTED_SCV_MISS * trace->scv && trace->is_correlated)
        json_add_sentence(fitted->notes,
                          "The model's SCV is %.3g, and the trace's is %.3g; try a higher --order, "
                          "or `map`.",
                          scv, trace->scv);
    if (!trace->is_correlated) {
        json_add_sentence(fitted->notes, "The gaps show no correlation, so the model is a "
                                         "phase-type renewal process.");
        if (trace->scv < (1 - NOTED_SCV_MISS) * scv && product->stages > 1)
            json_add_sentence(fitted->notes,
                              "The gaps are more regular than %zu states can make them; `renewal` "
                              "or `cbr` has no such limit.",
                              states);
        return;
    }
    for (size_t i = 0; i < trace->lag_count; i++)
        worst = fmax(worst, fabs(kpc_autocovariance(product, trace->lags[i]) / scv -
                                 trace->correlations[i]));
    json_set_figure(fitted->details, "worst_autocorrelation_miss", worst);
    if (worst > NOTED_CORRELATION_MISS)
        json_add_sentence(fitted->notes,
                          "The model misses the autocorrelation by up to %.2g; try `map`.", worst);
}

static bool fit(const struct fit_request *request, struct fitted *fitted, struct error *error)
{
    size_t order = request->order;
    if (order == 1 || order > MOST_STATES || (order & (order - 1)) != 0)
        return fail_input(error,
                          "kpc cannot have %zu as its --order; give a power of two from 2 to %d",
                          order, MOST_STATES);
    struct kpc_trace trace;
    json_t *table = json_array();
    progress_bar_show("Measuring the correlations", 0);
    kpc_trace_measure(request->workload->gaps, &trace, table);
    if (trace.is_correlated)
        json_object_set(fitted->details, "orders", table);
    json_decref(table);
    struct kpc_product product =
        trace.is_correlated ? fit_correlated(&trace, request) : fit_renewal(&trace, request);
    json_object_set_new(fitted->source, "arrivals",
                        json_pack("{ss so}", "model", "map", "kronecker",
                                  kpc_matrices(&product, workload_mean_gap(request->workload))));
    describe(&trace, &product, fitted);
    return true;
}

const struct fitter kpc_fitter = {
    .name = "kpc", .least_gaps = 500, .most_order = MOST_STATES, .fit = fit};

#include "study/fit/flows/link_miss.h"

#include <math.h>

#include "study/compare/simulation.h"
#include "study/stats/link_queue.h"
#include "util/parallel.h"

#define LEAST_RUNS 2
#define MOST_RUNS 40
#define PACKETS_OF_RUNS 6e5
#define LEAST_DELAY 0.25 /* in the times of a mean packet */
#define OWN_RUNS 1000    /* keys the seeds, so that `compare` judges by other runs */

/* None is one of `compare`'s. */
#define LOADS 2
static const double utilizations[LOADS] = {0.4, 0.6};

struct trial {
    const struct fit_request *request;
    struct simulation simulation;
    double load, logs[MOST_RUNS];
};

static double log_delay(const struct trial *trial, const struct workload *packets)
{
    double sum = 0, least = LEAST_DELAY * workload_mean_gap(trial->request->workload);
    for (size_t i = 0; i < LOADS; i++) {
        double delay = packets->sizes.count ? link_queue_delay(packets->times, packets->sizes,
                                                               trial->load / utilizations[i])
                                            : 0;
        sum += log(delay + least * utilizations[i]);
    }
    return sum / LOADS;
}

static void run_once(void *context, size_t index)
{
    struct trial *trial = context;
    struct workload run = {0};
    simulation_run(&trial->simulation, random_key(trial->request->seed, OWN_RUNS + index), &run);
    struct workload folded = simulation_fold(&trial->simulation, &run);
    trial->logs[index] = log_delay(trial, &folded);
    workload_free(&folded);
    workload_free(&run);
}

double link_miss(const struct fitted_model *model, const struct fit_request *request)
{
    const struct workload *trace = request->workload;
    struct trial trial = {.request = request};
    struct scenario scenario;
    struct error unused;
    double miss = NAN;
    if (!trace->details || trace->sizes.count == 0 || trace->gaps.count < COMPARE_LEAST_GAPS ||
        fit_is_late(request) || !fitted_model_parse(model, &scenario, &unused))
        return miss;
    if (simulation_plan(&trial.simulation, &scenario, trace, &unused) &&
        trial.simulation.has_connections) {
        size_t runs =
            (size_t)fmax(LEAST_RUNS, fmin(MOST_RUNS, PACKETS_OF_RUNS / (double)trace->times.count));
        trial.load = link_load(trace->times, trace->sizes);
        parallel_for(runs, run_once, &trial);
        miss = sample_median((struct sample){trial.logs, runs}) - log_delay(&trial, trace);
    }
    scenario_free(&scenario);
    return miss;
}

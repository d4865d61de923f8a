/* Chooses a Gaussian process for a series, by Whittle's likelihood and BIC. */
#include "study/fit/arrivals/series.h"

#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "study/stats/optimise.h"
#include "study/stats/periodogram.h"
#include "traffic/model/process.h"
#include "util/parallel.h"

#define USUAL_TERMS 3
#define MOST_PARAMETERS (SERIES_MOST_TERMS + 2)
#define MOST_CANDIDATES (2 * (SERIES_MOST_TERMS + 1) * (SERIES_MOST_TERMS + 2) + 1)
#define LONGEST_SEASON 400
#define WIDEST_BAND (0.1 / LONGEST_SEASON)
#define LISTED 8
#define MISS_WEIGHT 20

enum memory {
    MEMORY_SHORT,
    MEMORY_FARIMA,
    MEMORY_FGN
};

/*
 * `x` has the partial autocorrelations of the AR and then of the MA terms, which keep it
 * stationary, and a seasonal coefficient, all as hyperbolic arctangents. Last is d, or H - 0.5.
 */
struct candidate {
    size_t p, q, season;
    enum memory memory;
    double x[MOST_PARAMETERS];
    double bic;
};

struct search {
    struct periodogram seen;
    double complex *turn; /* the lag operator at each band */
    double *log_difference;
    double noise, length;
    struct candidate candidates[MOST_CANDIDATES];
    size_t count, fitted;
};

static size_t parameter_count(const struct candidate *model)
{
    return model->p + model->q + (model->season > 0) + (model->memory != MEMORY_SHORT);
}

static double memory_of(const struct candidate *model)
{
    return model->memory == MEMORY_SHORT ? 0 : model->x[parameter_count(model) - 1];
}

/* Durbin and Levinson's recursion, for 1 - terms[0] B - terms[1] B^2 and so on. */
static void terms_of(const double *x, size_t count, double *terms)
{
    for (size_t k = 0; k < count; k++) {
        double next[SERIES_MOST_TERMS];
        terms[k] = tanh(x[k]);
        for (size_t j = 0; j < k; j++)
            next[j] = terms[j] - terms[k] * terms[k - 1 - j];
        for (size_t j = 0; j < k; j++)
            terms[j] = next[j];
    }
}

static double gain(const double *terms, size_t count, double complex turn)
{
    double complex sum = 0;
    for (size_t k = count; k-- > 0;)
        sum = (sum + terms[k]) * turn;
    return (1 - creal(sum)) * (1 - creal(sum)) + cimag(sum) * cimag(sum);
}

/* The sum over the aliases, with an integral for all but the nearest. */
static double fgn_aliases(double frequency, double d)
{
    double power = 2 * d + 2, sum = 0;
    for (int k = -3; k <= 3; k++)
        sum += pow(fabs(k + frequency), -power);
    return sum + (pow(3.5 + frequency, 1 - power) + pow(3.5 - frequency, 1 - power)) / (power - 1);
}

/* At each band, with a mean of 1. */
static struct sample spectrum_of(const struct search *search, const struct candidate *model)
{
    struct sample power = sample_make(search->seen.count);
    double ar[SERIES_MOST_TERMS], ma[SERIES_MOST_TERMS], d = memory_of(model), sum = 0, count = 0;
    double seasonal = tanh(model->x[model->p + model->q]);
    terms_of(model->x, model->p, ar);
    terms_of(model->x + model->p, model->q, ma);
    for (size_t i = 0; i < power.count; i++) {
        struct power_band band = search->seen.at[i];
        double value = gain(ma, model->q, search->turn[i]) / gain(ar, model->p, search->turn[i]);
        if (model->season)
            value /= 1 + seasonal * (seasonal -
                                     2 * cos(2 * M_PI * band.frequency * (double)model->season));
        if (model->memory == MEMORY_FARIMA)
            value *= exp(-d * search->log_difference[i]);
        if (model->memory == MEMORY_FGN)
            value *= exp(search->log_difference[i]) * fgn_aliases(band.frequency, d);
        power.at[i] = value;
        sum += band.count * value;
        count += band.count;
    }
    for (size_t i = 0; i < power.count; i++)
        power.at[i] = power.at[i] * count / sum * (1 - search->noise) + search->noise;
    return power;
}

/* The square of how far a spectrum's autocorrelation at one lag is from the series' own. */
static double correlation_miss(const struct search *search, struct sample power, size_t lag)
{
    double seen = 0, seen_total = 0, due = 0, due_total = 0;
    for (size_t i = 0; i < power.count; i++) {
        struct power_band band = search->seen.at[i];
        double wave = cos(2 * M_PI * band.frequency * (double)lag);
        seen += band.count * band.power * wave;
        seen_total += band.count * band.power;
        due += band.count * power.at[i] * wave;
        due_total += band.count * power.at[i];
    }
    return pow(seen / seen_total - due / due_total, 2);
}

struct trial {
    const struct search *search;
    struct candidate model;
};

/* Minus twice the logarithm of the likelihood, at the best variance. */
static double whittle(void *context, const double *x)
{
    struct trial *trial = context;
    for (size_t i = 0; i < parameter_count(&trial->model); i++)
        trial->model.x[i] = x[i];
    struct sample power = spectrum_of(trial->search, &trial->model);
    double ratios = 0, logs = 0, count = 0;
    for (size_t i = 0; i < power.count; i++) {
        struct power_band band = trial->search->seen.at[i];
        ratios += band.count * band.power / power.at[i];
        logs += band.count * log(power.at[i]);
        count += band.count;
    }
    /* A fixed pattern, such as video's, is best predicted by a process that looks nothing like it.
     */
    double miss = trial->model.season ? correlation_miss(trial->search, power, 1) : 0;
    sample_free(&power);
    return 2 * (count * log(ratios / count + 1e-300) + logs) + MISS_WEIGHT * count * miss;
}

static json_t *terms_json(const double *x, size_t count, double sign)
{
    double terms[SERIES_MOST_TERMS];
    terms_of(x, count, terms);
    json_t *list = count ? json_array() : NULL;
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, json_real(round(sign * terms[i] * 1e6) / 1e6));
    return list;
}

static json_t *process_json(const struct candidate *model)
{
    double d = round(memory_of(model) * 1e4) / 1e4;
    if (model->memory == MEMORY_FGN)
        return json_pack("{sf}", "fgn", d + 0.5);
    json_t *season = model->season ? json_pack("{sI so}", "period", (json_int_t)model->season, "ar",
                                               terms_json(model->x + model->p + model->q, 1, 1))
                                   : NULL;
    return json_pack("{so* so* so* so*}", "ar", terms_json(model->x, model->p, 1), "ma",
                     terms_json(model->x + model->p, model->q, -1), "d",
                     d != 0 ? json_real(d) : NULL, "seasonal", season);
}

static bool is_runnable(const struct candidate *model)
{
    struct arena arena = {0};
    struct error unused;
    struct process process;
    json_t *json = process_json(model);
    bool is_valid = process_parse(node_root(json, &arena, &unused), &process);
    json_decref(json);
    arena_free(&arena);
    return is_valid;
}

/* A slow autoregression that the moving average nearly cancels needs a start of its own. */
static void fit_candidate(void *context, size_t index)
{
    struct search *search = context;
    struct candidate *model = &search->candidates[search->fitted + index];
    struct trial trial = {search, *model};
    size_t count = parameter_count(model);
    double least[MOST_PARAMETERS], most[MOST_PARAMETERS];
    for (size_t i = 0; i < count; i++) {
        most[i] = i + 1 == count && model->memory != MEMORY_SHORT ? 0.49 : 4;
        least[i] = -most[i];
    }
    struct optimisation problem = {whittle, &trial, count,           least, most,
                                   0.3,     1e-4,   60 * (int)count, false};
    model->bic = INFINITY;
    for (int start = 0; start < (model->p && model->q ? 2 : 1); start++) {
        double x[MOST_PARAMETERS] = {0};
        x[model->p] = 1.5 * start;
        x[0] = 2 * start;
        double bic = optimise(&problem, x) + (double)count * log(search->length);
        for (size_t i = 0; i < count && bic < model->bic; i++)
            model->x[i] = x[i];
        model->bic = fmin(model->bic, bic);
    }
}

static int least_bic_first(const void *one, const void *other)
{
    const struct candidate *a = one, *b = other;
    return (a->bic > b->bic) - (a->bic < b->bic);
}

/* Adds terms until two more have not helped. It leaves the best candidate first. */
static void add_candidates(struct search *search, size_t season, const struct fit_request *request)
{
    size_t most = request->order ? request->order : USUAL_TERMS;
    for (size_t terms = 0; terms <= most && (search->count == 0 || !fit_is_late(request));
         terms++) {
        if (terms == 0 && season == 0)
            search->candidates[search->count++] = (struct candidate){.memory = MEMORY_FGN};
        for (size_t q = 0; q <= terms; q++)
            for (enum memory memory = MEMORY_SHORT; memory <= MEMORY_FARIMA; memory++)
                search->candidates[search->count++] =
                    (struct candidate){terms - q, q, season, .memory = memory};
        parallel_for(search->count - search->fitted, fit_candidate, search);
        for (; search->fitted < search->count; search->fitted++)
            if (!is_runnable(&search->candidates[search->fitted]))
                search->candidates[search->fitted].bic = INFINITY;
        qsort(search->candidates, search->count, sizeof *search->candidates, least_bic_first);
        if (search->candidates[0].p + search->candidates[0].q + 2 <= terms)
            break;
    }
}

/* The lag at which the best model's residuals are clearly correlated, or 0. */
static size_t find_season(const struct search *search)
{
    struct sample power = spectrum_of(search, &search->candidates[0]);
    double most = fmax(0.1, 4.5 / sqrt(search->length));
    size_t season = 0;
    for (size_t lag = 3; lag <= LONGEST_SEASON && 4 * (double)lag <= search->length; lag++) {
        double sum = 0, total = 0;
        for (size_t i = 0; i < power.count; i++) {
            struct power_band band = search->seen.at[i];
            double residual = band.count * band.power / power.at[i];
            sum += residual * cos(2 * M_PI * band.frequency * (double)lag);
            total += residual;
        }
        /* A fixed pattern is as strong at each multiple of its period. */
        if (fabs(sum) > most * total && (season == 0 || sum > 0)) {
            most = 1.15 * fabs(sum) / total;
            season = lag;
        }
    }
    sample_free(&power);
    return season;
}

static json_t *name_of(const struct candidate *model)
{
    char season[40] = "";
    if (model->season)
        snprintf(season, sizeof season, " with a season of %zu", model->season);
    if (model->memory == MEMORY_FGN || parameter_count(model) == 0)
        return json_string(model->memory == MEMORY_FGN ? "fGn" : "independent");
    return json_sprintf(model->memory == MEMORY_FARIMA ? "FARIMA(%zu,d,%zu)%s" : "ARMA(%zu,%zu)%s",
                        model->p, model->q, season);
}

static void describe(const struct search *search, json_t *details)
{
    json_t *table = json_array();
    for (size_t i = 0; i < search->count && i < LISTED; i++) {
        const struct candidate *model = &search->candidates[i];
        if (isfinite(model->bic))
            json_array_append_new(
                table, json_pack("{so sI sf}", "process", name_of(model), "parameters",
                                 (json_int_t)parameter_count(model), "bic_above_best",
                                 round(10 * (model->bic - search->candidates[0].bic)) / 10));
    }
    json_object_set_new(details, "process", name_of(&search->candidates[0]));
    json_object_set_new(details, "candidates", table);
}

/* From the power law that the spectrum follows below its lowest frequency. */
static double unseen_variance(const struct search *search)
{
    double d = memory_of(&search->candidates[0]);
    if (d <= 0)
        return 0;
    struct sample power = spectrum_of(search, &search->candidates[0]);
    double lowest = power.at[0] / search->length;
    sample_free(&power);
    return lowest * pow(2 * M_PI, 2 * d) * tgamma(1 - 2 * d) * sin(M_PI * d) /
           (M_PI * d * (2 * d + 1));
}

struct fitted_process series_process(struct sample series, double noise,
                                     const struct fit_request *request, json_t *details)
{
    struct search search = {.seen = periodogram_make(series, 0.03, WIDEST_BAND),
                            .noise = noise,
                            .length = (double)series.count};
    search.turn = must_allocate(search.seen.count, sizeof *search.turn);
    search.log_difference = must_allocate(search.seen.count, sizeof *search.log_difference);
    for (size_t i = 0; i < search.seen.count; i++) {
        search.turn[i] = cexp(2 * M_PI * I * search.seen.at[i].frequency);
        search.log_difference[i] = 2 * log(2 * sin(M_PI * search.seen.at[i].frequency));
    }
    add_candidates(&search, 0, request);
    size_t season = find_season(&search);
    if (season)
        add_candidates(&search, season, request);
    describe(&search, details);
    struct fitted_process result = {process_json(&search.candidates[0]), unseen_variance(&search)};
    free(search.seen.at);
    free(search.turn);
    free(search.log_difference);
    return result;
}

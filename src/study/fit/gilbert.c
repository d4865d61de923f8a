/* `fit --model gilbert`: the channel that loses packets as a received capture lost them. */
#include <math.h>

#include "report/report.h"
#include "study/figures.h"
#include "study/fit/fitted_model.h"
#include "study/fit/loss_runs.h"
#include "study/stats/optimise.h"

#define LEAST_PACKETS 50
#define FEW_BURSTS 30
#define MOST_RUNS 50000 /* that the search looks at */
#define RUN_BITS 33
#define MOST_LOGIT 20
#define STEADY_SCV 0.2
#define CHANNEL_DIGITS 6

enum parameter {
    TO_BAD,
    TO_GOOD,
    LOSS_BAD,
    LOSS_GOOD,
    PARAMETERS
};

struct candidate {
    const char *name;
    size_t parameters; /* the first so many are free */
    double at[PARAMETERS], bic;
};

/* A matrix times e to the `scale`, so that long runs do not underflow. */
struct scaled {
    double at[2][2], scale;
};

static struct scaled multiply(const struct scaled *a, const struct scaled *b)
{
    struct scaled product = {.scale = a->scale + b->scale};
    double sum = 0;
    for (int i = 0; i < 2; i++)
        for (int k = 0; k < 2; k++)
            sum += product.at[i][k] = a->at[i][0] * b->at[0][k] + a->at[i][1] * b->at[1][k];
    if (sum > 0 && sum < 1e-50) {
        product.scale += log(sum);
        for (int i = 0; i < 4; i++)
            product.at[i / 2][i % 2] /= sum;
    }
    return product;
}

static void list_powers(const double *channel, bool is_lost, struct scaled *powers)
{
    double good = is_lost ? channel[LOSS_GOOD] : 1 - channel[LOSS_GOOD];
    double bad = is_lost ? channel[LOSS_BAD] : 1 - channel[LOSS_BAD];
    powers[0] = (struct scaled){{{good * (1 - channel[TO_BAD]), good * channel[TO_BAD]},
                                 {bad * channel[TO_GOOD], bad * (1 - channel[TO_GOOD])}},
                                0};
    for (int bit = 1; bit < RUN_BITS; bit++)
        powers[bit] = multiply(&powers[bit - 1], &powers[bit - 1]);
}

static void pass(struct scaled *forward, const struct scaled *powers, uint64_t packets)
{
    for (int bit = 0; packets && bit < RUN_BITS; bit++, packets >>= 1)
        if (packets & 1)
            *forward = multiply(forward, &powers[bit]);
}

static double log_likelihood(const struct loss_runs *runs, const double *channel)
{
    struct scaled received[RUN_BITS], lost[RUN_BITS];
    double bad = channel[TO_BAD] / (channel[TO_BAD] + channel[TO_GOOD]), sum = 0;
    const struct scaled start = {{{1 - bad, bad}}, 0};
    struct scaled forward = start;
    size_t count = runs->count < MOST_RUNS ? runs->count : MOST_RUNS;
    list_powers(channel, false, received);
    list_powers(channel, true, lost);
    for (size_t i = 0; i < count; i++) {
        pass(&forward, received, runs->at[i].received);
        pass(&forward, lost, runs->at[i].lost);
        if (runs->at[i].lost == 0 || i + 1 == count) {
            sum += forward.scale + log(forward.at[0][0] + forward.at[0][1]);
            forward = start;
        }
    }
    return sum;
}

struct search {
    const struct loss_runs *runs;
    struct candidate *candidate;
};

static double cost(void *context, const double *logits)
{
    const struct search *search = context;
    for (size_t i = 0; i < search->candidate->parameters; i++)
        search->candidate->at[i] = 1 / (1 + exp(-logits[i]));
    return -log_likelihood(search->runs, search->candidate->at);
}

static void refine(const struct loss_runs *runs, struct candidate *candidate)
{
    static const double least[PARAMETERS] = {-MOST_LOGIT, -MOST_LOGIT, -MOST_LOGIT, -MOST_LOGIT};
    static const double most[PARAMETERS] = {MOST_LOGIT, MOST_LOGIT, MOST_LOGIT, MOST_LOGIT};
    struct search search = {runs, candidate};
    double logits[PARAMETERS];
    for (size_t i = 0; i < candidate->parameters; i++)
        logits[i] = fmin(fmax(log(candidate->at[i] / (1 - candidate->at[i])), 1 - MOST_LOGIT),
                         MOST_LOGIT - 1);
    optimise(&(struct optimisation){.cost = cost,
                                    .context = &search,
                                    .count = candidate->parameters,
                                    .least = least,
                                    .most = most,
                                    .first_step = 0.7,
                                    .tolerance = 1e-4,
                                    .most_evaluations = 600},
             logits);
    cost(&search, logits);
}

/* The first two have closed forms. BIC picks one, and the table lists them all. */
static struct candidate choose(const struct loss_runs *runs, double bursts, json_t *table)
{
    double sent = runs->received + runs->lost, loss = runs->lost / sent;
    double to_bad = bursts / runs->received, to_good = bursts / runs->lost;
    struct candidate
        best = {.bic = INFINITY},
        candidates[] = {
            {"independent losses", 1, {loss, 1 - loss, 1, 0}, 0},
            {"all packets lost in the bad state", 2, {to_bad, to_good, 1, 0}, 0},
            {"some packets lost in the bad state", 3, {to_bad / 2, to_good / 4, 0.5, 0}, 0},
            {"some packets lost in both states", 4, {to_bad / 4, to_good / 4, 0.5, loss / 4}, 0}};
    if (runs->lost == 0)
        return candidates[0];
    for (struct candidate *each = candidates; each < candidates + LENGTH(candidates); each++) {
        if (each->parameters > 2)
            refine(runs, each);
        each->bic = (double)each->parameters * log(sent) - 2 * log_likelihood(runs, each->at);
        json_array_append_new(
            table, WITH_FIGURES(json_pack("{ss}", "channel", each->name), {"bic", each->bic}));
        if (each == candidates || each->bic < best.bic)
            best = *each;
    }
    return best;
}

static json_t *errors_of(const struct candidate *channel)
{
    static const char *const keys[PARAMETERS] = {"to_bad", "to_good", "loss_bad", "loss_good"};
    bool is_independent = channel->parameters == 1;
    json_t *errors = json_pack("{ss}", "model", is_independent ? "bernoulli" : "gilbert");
    for (size_t i = 0; i < channel->parameters && i < PARAMETERS; i++)
        report_set(errors, is_independent ? "loss" : keys[i],
                   json_rounded(channel->at[i], CHANNEL_DIGITS));
    return errors;
}

static struct fitted_model *build(const struct workload *workload, const struct loss_runs *runs)
{
    double bursts = 0, sent = runs->received + runs->lost;
    for (size_t i = 0; i < runs->count; i++)
        bursts += runs->at[i].lost > 0;
    json_t *table = json_array();
    struct candidate channel = choose(runs, bursts, table);
    bool is_steady = runs->gaps.count > 1 && sample_moments(runs->gaps).scv <= STEADY_SCV;
    json_t *source = json_pack(
        "{ss sI s{ss so} so}", "name", "fitted", "count", (json_int_t)runs->streams, "arrivals",
        "model", is_steady ? "cbr" : "poisson", "rate",
        json_rounded(sent / (double)runs->streams / workload_duration(workload), FITTED_DIGITS),
        "errors", errors_of(&channel));
    struct fitted_model *model = fitted_model_make("gilbert", json_pack("[o]", source));
    framing_apply(framing_of_workload(workload), false, workload->sizes, source, model->notes);
    json_object_update_new(model->details,
                           json_pack("{sI sI sI sI}", "streams", (json_int_t)runs->streams,
                                     "received", (json_int_t)runs->received, "lost",
                                     (json_int_t)runs->lost, "bursts", (json_int_t)bursts));
    WITH_FIGURES(model->details, {"loss", runs->lost / sent}, {"mean_burst", runs->lost / bursts});
    json_object_update(model->details, json_object_get(source, "errors"));
    json_object_del(model->details, "model");
    report_set(model->details, "channels", table);
    model->reason =
        runs->lost > 0
            ? json_sprintf(
                  "The simplest channel that explains the gaps in the sequence numbers has %s.",
                  channel.name)
            : json_string("No sequence number is missing, so the channel loses nothing.");
    if (runs->lost > 0 && bursts < FEW_BURSTS)
        json_add_sentence(
            model->notes,
            "With only %.0f bursts of loss, the channel is a rough guess; give a longer capture.",
            bursts);
    json_add_sentence(
        model->left_out,
        "The timing of the packets, but for their rate; \"errors\" can be copied into any source");
    json_add_sentence(
        model->left_out,
        "Losses before a stream's first packet or after its last, and those that streams share");
    json_add_sentence(model->left_out, "Delay, reordering and duplicates");
    return model;
}

struct fitted_model *fit_gilbert(const struct fit_request *request, struct error *error)
{
    struct loss_runs runs = loss_runs_find(request->workload);
    struct fitted_model *model =
        runs.received >= LEAST_PACKETS ? build(request->workload, &runs) : NULL;
    if (!model)
        error_set(error, STATUS_BAD_INPUT,
                  "`gilbert` needs %d packets with Freshet's stamp or with RTP, and this has %.0f; "
                  "capture whole packets where they are received",
                  LEAST_PACKETS, runs.received);
    loss_runs_free(&runs);
    return model;
}

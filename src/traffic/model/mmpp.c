/* Markov-modulated Poisson arrivals: a chain's state sets the rate. */
#include "traffic/model/markov.h"
#include "traffic/model/model_private.h"
#include "util/stable_math.h"

struct state {
    double mean_gap; /* INFINITY in a silent state */
    uint32_t tag;
    double stay; /* scales an exponential to the sojourn: in nanoseconds, or else in slots */
    struct alias_table next;
};

struct mmpp {
    const struct state *states;
    struct alias_table first;
    nanos slot; /* 0 in continuous time */
};

struct mmpp_strand {
    struct strand strand;
    struct random chain; /* apart from the gaps', so that a factor moves no change of state */
    const struct state *state;
};

static inline nanos draw_sojourn(const struct mmpp *mmpp, struct mmpp_strand *own)
{
    double stay = own->state->stay * random_exponential(&own->chain);
    if (mmpp->slot == 0 || !(stay * (double)mmpp->slot < 1e18))
        return mmpp->slot ? NEVER : nanos_round(stay);
    return ((nanos)stay + 1) * mmpp->slot; /* a floored exponential is geometric */
}

static inline uint32_t arrive(UNUSED const void *parameters, struct strand *strand)
{
    strand->mark += work_of_draw(((struct mmpp_strand *)strand)->state->mean_gap *
                                 random_exponential(&strand->random));
    return ((struct mmpp_strand *)strand)->state->tag;
}

/* Gaps have no memory, so a new state may draw afresh. */
static inline void draw_first_gap(struct mmpp_strand *own, work now)
{
    bool silent = isinf(own->state->mean_gap);
    own->strand.mark = silent ? WORK_NEVER : now;
    if (!silent)
        arrive(NULL, &own->strand);
}

static void start(const void *parameters, struct strand *strand, UNUSED struct birth birth)
{
    const struct mmpp *mmpp = parameters;
    struct mmpp_strand *own = (struct mmpp_strand *)strand;
    own->chain = random_stream(random_bits(&strand->random));
    own->state = &mmpp->states[random_choice(&own->chain, &mmpp->first)];
    strand->change = draw_sojourn(mmpp, own);
    if (strand->change != NEVER)
        strand->change -= (nanos)(random_uniform(&own->chain) * (double)mmpp->slot);
    draw_first_gap(own, 0);
}

static inline void change(const void *parameters, struct strand *strand,
                          const struct factor *factor)
{
    const struct mmpp *mmpp = parameters;
    struct mmpp_strand *own = (struct mmpp_strand *)strand;
    own->state = &mmpp->states[random_choice(&own->chain, &own->state->next)];
    draw_first_gap(own, factor_work(factor, strand->change));
    strand->change = nanos_add(strand->change, draw_sojourn(mmpp, own));
}

static void advance(const struct cohort *cohort, struct sweep *sweep)
{
    sweep_cohort(cohort, sweep, arrive, change);
}

/* Turns a row of the matrix into the state's ways out, and returns how many it takes a second. */
static double define_exits(struct state *state, struct arena *arena, double *row, size_t order,
                           size_t own, nanos slot)
{
    row[own] = 0;
    double leaving = 0;
    for (size_t j = 0; j < order; j++)
        leaving += row[j];
    state->stay = INFINITY;
    if (leaving > 0) {
        state->next = alias_make(arena, row, order);
        state->stay = slot ? -1 / stable_log1p(-fmin(leaving, 1)) : 1e9 / leaving;
    }
    return slot ? leaving / nanos_to_seconds(slot) : leaving;
}

/*
 * Requires rows that sum to `total` (0 for a generator, 1 for transitions) within the rounding of
 * a printed matrix, and no negative entry but on a generator's diagonal.
 */
static bool check_rows(struct node node, const double *matrix, size_t order, double total)
{
    for (size_t i = 0; i < order; i++) {
        struct node row = node_item(&node, i);
        double others = 0;
        for (size_t j = 0; j < order; j++) {
            double entry = matrix[i * order + j];
            if (entry < 0 && (i != j || total > 0))
                return node_fail(node_item(&row, j), "%g is negative; %s", entry,
                                 total > 0 ? "give a probability from 0 to 1"
                                           : "only the diagonal may be");
            others += i == j ? 0 : entry;
        }
        double sum = others + matrix[i * order + i];
        if (fabs(sum - total) <= MARKOV_ROW_TOLERANCE * fmax(others, total))
            continue;
        if (total > 0)
            return node_fail(row, "this row sums to %g; make its probabilities sum to 1", sum);
        return node_fail(row,
                         "this row sums to %g, and must sum to 0; set its diagonal entry to %g",
                         sum, 0 - others);
    }
    return true;
}

static const struct key keys[] = {
    {"rates", KEY_RATE, LIST(1, LIMIT_STATES), RANGE(0, LIMIT_RATE), REQUIRED,
     .help = "one for each state"},
    {"generator", KEY_MATRIX, REQUIRED, .unless = "transitions", .excludes = "transitions slot",
     .alternative = ", or \"transitions\" and \"slot\" for discrete time",
     .help = "the rates between states"},
    {"transitions", KEY_MATRIX, .help = "the chances of each move, in each slot"},
    {"slot", MARKOV_SLOT, AT(mmpp, slot), .help = "the step of discrete time"},
    {0},
};

static bool parse(const struct node *node, void *parameters, struct model *model)
{
    const struct rate_basis *basis = node->basis;
    struct mmpp *mmpp = parameters;
    struct node rates = node_member(node, "rates");
    if (node_has(node, "transitions") && !node_require(node, "slot"))
        return false;
    size_t order = json_array_size(rates.json);
    struct node chain = node_member(node, mmpp->slot ? "transitions" : "generator");
    double *matrix;
    double *shares;
    if (!markov_read_matrix(chain, order, &matrix) ||
        !check_rows(chain, matrix, order, mmpp->slot ? 1 : 0) ||
        !markov_stationary(chain, matrix, order, &shares))
        return false;

    double *packets = arena_allocate(node->arena, order, sizeof *packets);
    model->state_count = order;
    model->state_rates = packets;
    struct state *states = arena_allocate(node->arena, order, sizeof *states);
    for (size_t i = 0; i < order; i++) {
        double rate = 0;
        struct rate_basis own = *basis;
        own.mean_size = i < basis->state_count ? basis->state_sizes[i] : basis->mean_size;
        if (!model_rate(node_item(&rates, i), &own, true, &rate))
            return false;
        states[i].tag = tag_of((uint32_t)i);
        states[i].mean_gap = rate > 0 ? 1e9 / rate : INFINITY;
        model->mean_rate += packets[i] = shares[i] * rate;
        model->change_rate += shares[i] * define_exits(&states[i], node->arena, matrix + i * order,
                                                       order, i, mmpp->slot);
    }
    if (model->mean_rate == 0)
        return node_fail(rates, "every rate is 0, so nothing would be sent; raise one");
    mmpp->states = states;
    mmpp->first = alias_make(node->arena, shares, order);
    return true;
}

const struct model_kind mmpp_model = {
    .name = "mmpp",
    .keys = keys,
    .parameter_bytes = sizeof(struct mmpp),
    .strand_bytes = sizeof(struct mmpp_strand),
    .parse = parse,
    .start = start,
    .advance = advance,
};

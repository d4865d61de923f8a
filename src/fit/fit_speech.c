#include <math.h>

#include "base/json_build.h"
#include "fit/calls.h"
#include "fit/fit_sizes.h"

#define SHORTEST_SPURT 0.015
#define HEADERS 54       /* Ethernet, IPv4, UDP and RTP */
#define LEAST_STAMPED 72 /* the frame that also holds the stamp */
#define RATE_ALLOWED 0.008
#define LONG_SILENCE 6 /* times the mean; a flow that is quiet for longer has ended */
#define UNBROKEN_SPURT "1d"

/* As in RFC 3551, with the model's rate for Opus. Those of one size are in order of preference. */
static const struct codec {
    const char *name;
    int rtp_type;
    double frame, bytes_a_second;
} codecs[] = {
    {"g711a", 8, 125e-6, 8000}, {"g711u", 0, 125e-6, 8000}, {"g722", 9, 125e-6, 8000},
    {"g729", 18, 10e-3, 1000},  {"gsm", 3, 20e-3, 1650},    {"opus", 111, 2.5e-3, 4000},
};

static bool is_multiple(double interval, double frame, double allowed)
{
    return fabs(round(interval / frame) * frame / interval - 1) <= allowed;
}

/* That of most packets, or -1. */
static int usual_rtp_type(const struct flow_table *flows)
{
    uint64_t packets[128] = {0};
    int usual = -1;
    for (const struct traced_flow *flow = flows->at; flow != flows->at + flows->count; flow++) {
        if (!flow_is_rtp(flow))
            continue;
        packets[flow->rtp_type] += flow->packets;
        if (usual < 0 || packets[flow->rtp_type] > packets[usual])
            usual = flow->rtp_type;
    }
    return usual;
}

static const struct codec *find_codec(const struct workload *workload, double interval,
                                      struct fitted *fitted)
{
    int type = workload->flow_of ? usual_rtp_type(&workload->flows) : -1;
    struct sample sizes = sample_sorted(workload->sizes);
    double payload = sizes.count ? sorted_quantile(sizes, 0.5) - HEADERS : NAN;
    sample_free(&sizes);
    for (int by_size = 0; by_size < 2; by_size++)
        for (const struct codec *codec = codecs; codec < codecs + LENGTH(codecs); codec++)
            if (is_multiple(interval, codec->frame, 1e-9) &&
                (by_size ? fabs(codec->bytes_a_second * interval - payload) < 0.5
                         : codec->rtp_type == type))
                return codec;
    json_add_sentence(fitted->notes, "Neither an RTP type nor the size names a codec, so it is "
                                     "taken to be g711a.");
    return codecs;
}

struct population {
    double concurrent; /* calls, on average */
    double spurts;
};

/* A flow that is quiet at an end of the trace is most likely a call in mid-silence. */
static struct population survey(const struct calls *calls, double duration)
{
    const struct pace *pace = &calls->pace;
    double seconds = 0, spurts = (double)pace->silences;
    for (size_t i = 0; i < calls->count; i++) {
        double quiet[] = {calls->first.at[i], duration - calls->last.at[i]};
        seconds += calls->last.at[i] - calls->first.at[i];
        for (size_t end = 0; end < LENGTH(quiet); end++) {
            bool goes_on = quiet[end] < pace->limit + LONG_SILENCE * pace->mean_silence;
            seconds += goes_on ? quiet[end] : (pace->gap + pace->mean_silence) / 2;
            spurts += quiet[end] < pace->limit ? 0 : 0.5;
        }
    }
    return (struct population){seconds / duration, fmax(spurts, 1)};
}

static void set_size(struct sample sizes, struct fitted *fitted)
{
    json_t *size = fit_sizes(sizes);
    json_object_set_new(fitted->source, "size", size);
    if (sample_moments(sizes).least < LEAST_STAMPED)
        json_object_set_new(fitted->source, "stamp", json_false());
}

static bool describe(const struct fit_request *request, const struct calls *calls,
                     struct fitted *fitted, struct error *error)
{
    const struct workload *workload = request->workload;
    double frame = is_multiple(calls->pace.gap, 2.5e-3, RATE_ALLOWED) ? 2.5e-3 : codecs[0].frame;
    double interval = round(calls->pace.gap / frame) * frame;
    const char *codec = find_codec(workload, interval, fitted)->name;
    struct population population = survey(calls, workload_duration(workload));
    double talking = interval / workload_mean_gap(workload);
    double count = fmax(round(population.concurrent), ceil(talking / (1 + RATE_ALLOWED)));

    json_t *arrivals = json_pack("{ss ss so}", "model", "speech", "codec", codec, "interval",
                                 json_rounded(interval, FITTED_DIGITS));
    json_object_set_new(fitted->source, "count", json_integer((json_int_t)count));
    json_object_set_new(fitted->source, "arrivals", arrivals);
    if (workload->sizes.count > 0)
        set_size(workload->sizes, fitted);
    json_object_update_new(fitted->details,
                           json_pack("{sI ss sf ss sf sf}", "calls", (json_int_t)calls->count,
                                     "calls_found_by", calls->found_by, "concurrent_calls",
                                     population.concurrent, "codec", codec, "interval", interval,
                                     "activity", fmin(talking / count, 1)));
    if (talking / count > 1 - RATE_ALLOWED) {
        json_object_update_new(arrivals, json_pack("{ss si}", "on", UNBROKEN_SPURT, "off", 0));
        json_add_sentence(fitted->notes,
                          "There is no silence to speak of, so the calls never pause.");
        return true;
    }
    struct bursts bursts = {.gaps = calls->gaps,
                            .pace = calls->pace,
                            .mean_packets = (double)calls->packets / population.spurts,
                            .activity = talking / count,
                            .shortest = SHORTEST_SPURT,
                            .seed = request->seed};
    return bursts_fit(&bursts, fitted, error);
}

static bool fit(const struct fit_request *request, struct fitted *fitted, struct error *error)
{
    struct calls calls;
    if (!calls_find(request->workload, &calls, error))
        return false;
    size_t others = request->workload->times.count - calls.packets;
    if (others > 0)
        json_add_sentence(fitted->notes,
                          "Packets outside the calls (%zu) count toward the rate and the sizes.",
                          others);
    bool valid = describe(request, &calls, fitted, error);
    calls_free(&calls);
    return valid;
}

const struct fitter speech_fitter = {.name = "speech", .least_gaps = 20, .fit = fit};

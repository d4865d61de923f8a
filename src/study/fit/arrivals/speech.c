#include <math.h>

#include "net/packet/frame.h"
#include "study/fit/arrivals/calls.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/sizes.h"
#include "traffic/model/speech.h"
#include "util/json_build.h"

#define HEADERS 54       /* Ethernet, IPv4, UDP and RTP */
#define LEAST_STAMPED 72 /* the frame that also holds the stamp */
#define RATE_ALLOWED 0.008
#define LONG_SILENCE 6 /* times the mean; a flow that is quiet for longer has ended */
#define UNBROKEN_SPURT "1d"
#define FINEST_FRAME 125e-6
#define ROUND_FRAME 2.5e-3

/* Those of one size are in order of preference. */
static const char *const codecs[] = {"g711a", "g711u", "g722", "g729", "gsm", "opus"};

static double round_interval(double pace)
{
    double interval = round(pace / ROUND_FRAME) * ROUND_FRAME;
    return fabs(interval / pace - 1) <= RATE_ALLOWED ? interval
                                                     : round(pace / FINEST_FRAME) * FINEST_FRAME;
}

static json_t *arrivals_of(const char *codec, double interval)
{
    return json_pack("{ss ss so}", "model", "speech", "codec", codec, "interval",
                     json_rounded(interval, FITTED_DIGITS));
}

/* What the model would send. False if the codec has no such interval. */
static bool media_of(const char *codec, double interval, struct media *media)
{
    json_t *arrivals = arrivals_of(codec, interval);
    struct arena arena = {0};
    struct error unused;
    struct node node = node_root(arrivals, &arena, &unused);
    bool valid = speech_model.parse_media(&node, media);
    arena_free(&arena);
    json_decref(arrivals);
    return valid;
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

static const char *find_codec(const struct workload *workload, double interval,
                              struct fitted *fitted)
{
    int type = workload->flow_of ? usual_rtp_type(&workload->flows) : -1;
    double payload = workload->sizes.count ? sample_median(workload->sizes) - HEADERS : NAN;
    struct media media;
    for (int by_size = 0; by_size < 2; by_size++)
        for (size_t i = 0; i < LENGTH(codecs); i++)
            if (media_of(codecs[i], interval, &media) &&
                (by_size ? media.payload == payload : media.payload_type == type))
                return codecs[i];
    json_add_sentence(fitted->notes,
                      "Neither an RTP type nor the size names a codec, so it is taken to be %s.",
                      codecs[0]);
    return codecs[0];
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
    json_object_set_new(fitted->source, "size", fit_sizes(sizes));
    if (sample_moments(sizes).least < LEAST_STAMPED)
        json_object_set_new(fitted->source, "stamp", json_false());
}

static bool describe(const struct fit_request *request, const struct calls *calls,
                     struct fitted *fitted, struct error *error)
{
    const struct workload *workload = request->workload;
    double interval = round_interval(calls->pace.gap);
    const char *codec = find_codec(workload, interval, fitted);
    struct population population = survey(calls, workload_duration(workload));
    double talking = interval / workload_mean_gap(workload);
    double count = fmax(round(population.concurrent), ceil(talking / (1 + RATE_ALLOWED)));

    json_t *arrivals = arrivals_of(codec, interval);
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

const struct fitter speech_fitter = {
    .name = "speech", .least_gaps = 20, .may_refuse = true, .fit = fit};

#include "study/fit/arrivals/bursts.h"
#include "study/fit/arrivals/fitter.h"
#include "study/fit/arrivals/ties.h"
#include "util/json_build.h"
#include "util/units.h"

/* Silences that are not this many times the jitter's reach are only its tail. */
#define LEAST_CONTRAST 2

static bool find_pace(const struct ties *ties, double step, struct pace *pace, struct error *error)
{
    bool found = pace_find(ties->gaps, step, 0, pace);
    if (!found && ties->is_coarse)
        return fail_input(error,
                          "no steady pace shows on a clock with steps of %s; try --model mmpp or "
                          "series",
                          phrase_time(step).text);
    if (!found)
        return fail_input(error, "the short gaps have no common length, so there is no steady pace "
                                 "while on; try --model poisson, mmpp or map");
    if (pace->mean_silence < LEAST_CONTRAST * (pace->limit - pace->gap))
        return fail_input(error,
                          "no silences stand out from the gaps of about %s; try --model cbr or "
                          "renewal",
                          phrase_time(pace->gap).text);
    return pace->silences >= LEAST_SILENCES ||
           fail_input(error,
                      "onoff needs at least %d silences, and the trace has %zu; give a longer one, "
                      "or try --model cbr",
                      LEAST_SILENCES, pace->silences);
}

static bool fit(const struct fit_request *request, struct fitted *fitted, struct error *error)
{
    struct ties ties = ties_resolve(request->workload, fitted);
    struct bursts bursts = {.gaps = ties.gaps, .seed = request->seed};
    bool valid = find_pace(&ties, request->workload->resolution, &bursts.pace, error);
    if (valid) {
        bursts.mean_packets = (double)ties.gaps.count / (double)bursts.pace.silences;
        bursts.activity = bursts.pace.gap / ties.mean_gap;
        json_object_set_new(fitted->source, "arrivals",
                            json_pack("{ss so}", "model", "onoff", "rate",
                                      json_rounded(1 / bursts.pace.gap, FITTED_DIGITS)));
        json_set_figure(fitted->details, "rate_while_on", 1 / bursts.pace.gap);
        json_set_figure(fitted->details, "activity", bursts.activity);
        if (bursts.pace.scatter > 0.01 * bursts.pace.gap)
            json_add_sentence(fitted->notes,
                              "The gaps within a burst have a standard deviation of %s, which the "
                              "model leaves out.",
                              phrase_time(bursts.pace.scatter).text);
        valid = bursts_fit(&bursts, fitted, error);
    }
    ties_free(&ties);
    return valid;
}

const struct fitter onoff_fitter = {
    .name = "onoff", .least_gaps = 20, .may_refuse = true, .fit = fit};

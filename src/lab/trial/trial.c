#include "lab/trial/trial.h"

#include <math.h>
#include <stdarg.h>

#include "lab/trial/shell_command.h"
#include "lab/trial/short_trial.h"
#include "lab/trial/trial_judge.h"
#include "measure/caveats.h"
#include "util/advice.h"
#include "util/clock.h"
#include "util/json_build.h"
#include "util/log.h"
#include "util/text.h"

#define ATTEMPTS 3

#define LEAST_PACKETS 5
#define MOST_CONFIRMATIONS 20
#define LEAST_CONFIRMING_PACKETS 100
#define MOST_CONFIRMING_PACKETS 1000

/* For the advice on a trial's length, which must be finite and not a hair too short. */
#define LEAST_EVIDENCE 1e-9
#define SPARE_LENGTH 1.1

/* A SYN that was dropped is sent again after a second. */
#define RETRIED_CONNECT 0.95

/* Response times that rose evenly to this share of a trial show a queue. */
#define NOTABLE_WAIT 0.1

/* A warm-up need not wait for connections that hold, or time out. */
#define LONGEST_WARM_UP_END (500 * MILLISECOND)

bool trials_open(struct trials *trials)
{
    trials->clock = "kernel";
    trials->settings.kept_ports = &trials->ports;
    if (!main_loop_open(&trials->loop, &trials->error))
        return false;
    trials->warnings = json_array();
    return true;
}

void trials_close(struct trials *trials)
{
    log_progress("");
    json_decref(trials->flows);
    json_decref(trials->caveats);
    json_decref(trials->warnings);
    kept_ports_close(&trials->ports);
    main_loop_close(&trials->loop);
}

const char *limit_name(enum limit limit)
{
    static const char *const names[] = {[LIMIT_DEVICE] = "device",
                                        [LIMIT_GENERATOR] = "generator",
                                        [LIMIT_RECEIVER] = "receiver",
                                        [LIMIT_MAX_RATE] = "max_rate",
                                        [LIMIT_MIN_RATE] = "min_rate",
                                        [LIMIT_TRIAL] = "trial",
                                        [LIMIT_MAX_CONNECTIONS] = "max_connections"};
    return names[limit];
}

void trials_warn(struct trials *trials, const char *format, ...)
{
    char text[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    json_t *warning = json_sprintf("%s: %s", trials->label, text);
    bool is_new = true;
    for (size_t i = 0; is_new && i < json_array_size(trials->warnings); i++)
        is_new = !json_equal(warning, json_array_get(trials->warnings, i));
    if (is_new) {
        log_warning("%s: %s", trials->label, text);
        json_array_append(trials->warnings, warning);
    }
    json_decref(warning);
}

static struct phrase phrase_rate(const struct trials *trials, const struct trial *trial)
{
    return phrase_scaled(trial->offered_pps,
                         trials->is_both_ways ? "pps each way" : trial->outcomes.rate_unit);
}

void trials_warn_of_last_pass(struct trials *trials)
{
    for (size_t i = 0; i < json_array_size(trials->caveats); i++)
        trials_warn(trials, "%s", json_string_value(json_array_get(trials->caveats, i)));
    json_array_clear(trials->caveats);
}

/* Connections and requests that had to wait for the trial's end have not failed. */
static void warn_of_waiting(struct trials *trials, const struct trial *trial)
{
    const struct percentile_stats *response = &trial->outcomes.response_time;
    if (trial->outcomes.connect_time.p99 > RETRIED_CONNECT)
        trials_warn(trials,
                    "at %s, over 1%% of the connections took a second or more to open, as after a "
                    "dropped SYN; the device may not sustain that rate, so give a timeout under 1s "
                    "to count them as failed",
                    phrase_rate(trials, trial).text);
    else if (response->p99 > NOTABLE_WAIT * nanos_to_seconds(trials->duration) &&
             fabs(response->p50 / response->p99 - 0.5) < 0.25 &&
             trials->settings.expect.latency < 0)
        trials_warn(trials,
                    "at %s, response times reached %s, as if a queue grew through the trial; that "
                    "rate may not last, so lengthen --trial, or set --max-latency",
                    phrase_rate(trials, trial).text, phrase_time(response->p99).text);
}

void trial_warn_of_queue(struct trials *trials, const struct trial *trial)
{
    if (trial->outcomes.kind)
        warn_of_waiting(trials, trial);
    if (trial->queued > 0)
        trials_warn(trials,
                    "at %s, latency grew through the trial, and %.2g%% of a source's packets were "
                    "still in a queue at its end; %s",
                    phrase_rate(trials, trial).text, 100 * trial->queued,
                    trial->is_failed_by_queue
                        ? "the device cannot sustain that rate, so it failed, and the result may "
                          "still be high; lengthen --trial until the queue is full"
                        : "the device may not sustain that rate, so lengthen --trial until the "
                          "queue is full");
}

void trial_warn_of_few_packets(struct trials *trials, const struct trial *trial)
{
    if (trial->limited_by <= LIMIT_DEVICE && trial->evidence < 1)
        trials_warn(trials,
                    "the %s at %s rests on too few %s to resolve the limit, and may be "
                    "luck; give a --trial of at least %s",
                    trial->limited_by ? "failure" : "pass", phrase_rate(trials, trial).text,
                    trial->outcomes.kind ? trial->outcomes.kind : "packets",
                    phrase_time(nanos_to_seconds(trial->duration) /
                                fmax(trial->evidence, LEAST_EVIDENCE) * SPARE_LENGTH)
                        .text);
}

json_t *trial_describe(const struct trial *trial)
{
    json_t *entry = json_pack(
        "{sf sf sI sI so sI sI sI so sf sb ss?}", "pps", trial->pps, "offered_pps",
        trial->offered_pps, "sent", (json_int_t)trial->sent, "lost", (json_int_t)trial->lost,
        "loss", json_figure(trial->loss), "duplicates", (json_int_t)trial->duplicates, "reordered",
        (json_int_t)trial->reordered, "gaps", (json_int_t)trial->gaps, "latency",
        json_figure(fmax(trial->latency.p99, trial->outcomes.response_time.p99)), "queued",
        trial->queued, "passed", !trial->limited_by, "limited_by", limit_name(trial->limited_by));
    if (trial->was_not_run)
        report_set(entry, "offered_pps", json_null());
    if (!trial->has_packets)
        json_object_update_new(entry, json_pack("{sn sn sn sn sn}", "lost", "duplicates",
                                                "reordered", "gaps", "queued"));
    if (trial->outcomes.kind)
        json_object_update_new(entry, trial_outcomes_describe(&trial->outcomes));
    return entry;
}

static nanos cycle_of(const struct trials *trials)
{
    return trials->settle + (trials->learn ? trials->learning_wait : 0) +
           (trials->own_length ? trials->own_length : trials->duration);
}

static void show_progress(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    const struct trials *trials = argument;
    double each = nanos_to_seconds(cycle_of(trials));
    double left = fmax(
        trials->trials_left * each - nanos_to_seconds(clock_monotonic() - trials->last_ended), 0);
    char line[160] = "";
    text_append(line, sizeof line, "%s: trial %s, about %.0f min %02.0f s left", trials->label,
                phrase_count(trials->number).text, floor(left / 60), floor(fmod(left, 60)));
    log_progress(line);
}

static bool is_uninterrupted(struct trials *trials)
{
    return !trials->loop.was_interrupted ||
           fail_running(&trials->error, "interrupted; the results so far are in the report");
}

static void end_wait(UNUSED evutil_socket_t fd, UNUSED short what, void *base)
{
    event_base_loopbreak(base);
}

/* Until the run ends, if there is one, or a signal comes, or for at most `span`. */
static bool wait_in_loop(struct trials *trials, nanos span)
{
    struct event *deadline = evtimer_new(trials->loop.base, end_wait, trials->loop.base);
    struct timeval longest = clock_timeval(span == NEVER ? 0 : span);
    if (span != NEVER)
        evtimer_add(deadline, &longest);
    struct event *timer = event_new(trials->loop.base, -1, EV_PERSIST, show_progress, trials);
    evtimer_add(timer, &(struct timeval){.tv_sec = 1});
    event_base_dispatch(trials->loop.base);
    event_free(timer);
    event_free(deadline);
    return is_uninterrupted(trials);
}

bool trials_run_command(struct trials *trials)
{
    if (!trials->between_command || shell_command_run(trials->between_command, &trials->error))
        return true;
    error_prefix(&trials->error, "--between-trials");
    event_base_loop(trials->loop.base, EVLOOP_NONBLOCK);
    is_uninterrupted(trials); /* or else that is the error */
    return false;
}

static void keep_flows(struct trials *trials, json_t *flows, const struct trial *trial)
{
    bool has_device_failed = trial->limited_by == LIMIT_DEVICE;
    if (!trials->settings.lists_flows || (trials->has_device_failed && !has_device_failed))
        return;
    trials->has_device_failed = has_device_failed;
    json_decref(trials->flows);
    trials->flows = json_incref(flows);
}

static bool await_end(struct trials *trials, nanos duration, const struct trial *trial)
{
    if (trial->is_warm_up)
        return wait_in_loop(trials, nanos_add(duration, LONGEST_WARM_UP_END));
    if (trials->act &&
        (!wait_in_loop(trials, trials->action_time) || !trials->act(trials->context)))
        return false;
    return wait_in_loop(trials, trials->cut_off ? trials->cut_off : NEVER);
}

static bool measure(struct trials *trials, struct runtime *runtime, nanos duration,
                    struct trial *trial)
{
    bool was_completed = await_end(trials, duration, trial);
    runtime_finish(runtime);
    if (runtime_failure(runtime))
        trials->error = *runtime_failure(runtime);
    if (!was_completed || runtime_failure(runtime))
        return false;
    struct run_stats *whole = runtime_measure(runtime, NULL);
    /* Never the whole run, which would include stragglers from the last trial. */
    struct run_stats *judged = runtime_measure(runtime, trials->judged ? trials->judged : "*");
    trial_judge(trials, whole, judged, duration, trial);
    if (!trial->is_warm_up && trials->review)
        trials->review(trials->context, trial);
    if (!trial->is_warm_up && judged->received)
        keep_flows(trials, judged->received->flows, trial);
    if (!trial->is_warm_up && !trial->limited_by) {
        json_decref(trials->caveats);
        trials->caveats = caveats_find(judged);
    }
    stats_free(run_rows, whole);
    stats_free(run_rows, judged);
    return true;
}

static bool has_room(struct trials *trials, const struct scenario *scenario, struct trial *trial)
{
    const struct run_settings *settings = &trials->settings;
    struct run_extent extent = {scenario->duration, NO_LIMIT,
                                settings->spreads ? 1 : settings->threads};
    struct error why;
    if (scenario_can_hold(scenario, extent, &why))
        return true;
    trial->was_not_run = true;
    trial->limited_by = LIMIT_GENERATOR;
    if (!trials->has_warned_of_room && !trial->is_warm_up)
        trials_warn(trials, "Freshet cannot offer this load: %s", why.text);
    trials->has_warned_of_room |= !trial->is_warm_up;
    return false;
}

static bool run_once(struct trials *trials, scenario_maker *make, struct trial *trial)
{
    struct scenario scenario;
    if (!make(trials->context, &scenario, &trials->error))
        return false;
    bool is_closed_loop = false;
    for (size_t i = 0; i < scenario.source_count; i++) {
        const struct source *source = scenario.sources[i];
        is_closed_loop |= source->model.kind->sleeps;
        double pps = source_packet_rate(source, source_first_load(source));
        trial->pps += pps;
        trial->bps += 8 * pps * source->size.mean;
    }
    trial->loss = NAN;
    trial->latency = NO_TIMES;
    trial->outcomes = trial_outcomes_of(NULL, NULL);
    if (!has_room(trials, &scenario, trial)) {
        scenario_free(&scenario);
        return true;
    }
    trials->settings.stamp_salt = ++trials->count;
    struct runtime *runtime =
        runtime_create(trials->loop.base, &trials->settings, &scenario, false, &trials->error);
    bool measured = runtime && measure(trials, runtime, scenario.duration, trial);
    /* The server sets such a load's pace, so the plan does not know it. */
    if (measured && is_closed_loop && trial->pps > 0) {
        trial->bps *= trial->offered_pps / trial->pps;
        trial->pps = trial->offered_pps;
    }
    if (runtime)
        runtime_free(runtime);
    scenario_free(&scenario);
    trials->last_ended = clock_monotonic();
    return measured;
}

bool trial_warm_up(struct trials *trials, scenario_maker *make, struct trial *trial)
{
    *trial = (struct trial){.is_warm_up = true};
    trials->last_ended = clock_monotonic();
    return run_once(trials, make, trial);
}

/* The phases of RFC 2544, section 23. The run itself waits for the residual frames. */
static bool attempt(struct trials *trials, struct trial *trial)
{
    trials->number++;
    struct trial trickle = {0};
    bool is_ready = trials_run_command(trials) && wait_in_loop(trials, trials->settle) &&
                    (!trials->prepare || trials->prepare(trials->context)) &&
                    (!trials->learn || (trial_warm_up(trials, trials->learn, &trickle) &&
                                        wait_in_loop(trials, trials->learning_wait)));
    *trial = (struct trial){.warm_up_failures = trickle.outcomes.failed};
    return is_ready && run_once(trials, trials->make, trial);
}

static void log_trial(const struct trials *trials, const struct trial *trial, bool repeats)
{
    static const char *const outcomes[] = {
        "passed", "failed", "the generator fell short", "the receiver fell short",
        [LIMIT_MIN_RATE] = "the load is below the rate that must arrive"};
    char figures[200] = "";
    if (trial->was_not_run)
        return;
    if (trial->has_packets)
        text_append(figures, sizeof figures, ", %s lost%s", phrase_count(trial->lost).text,
                    trials->is_both_ways ? " in all" : "");
    if (trial->outcomes.kind)
        text_append(figures, sizeof figures, ", %s of %s %s failed",
                    phrase_count(trial->outcomes.failed).text,
                    phrase_count(trial->outcomes.attempted).text, trial->outcomes.kind);
    double p99 = fmax(trial->latency.p99, trial->outcomes.response_time.p99);
    if (!isnan(p99))
        text_append(figures, sizeof figures, ", p99 %s", phrase_time(p99).text);
    char cause[sizeof trial->cause + 3] = "";
    if (*trial->cause)
        text_append(cause, sizeof cause, " (%s)", trial->cause);
    log_info("%s: %s offered%s%s: %s%s%s; about %.0f s left", trials->label,
             phrase_scaled(trial->offered_pps / (trials->is_both_ways ? 2 : 1),
                           trial->outcomes.rate_unit)
                 .text,
             trials->is_both_ways ? " each way" : "", figures,
             trial->is_failed_by_queue ? "failed, as a queue grew" : outcomes[trial->limited_by],
             cause, repeats ? ", perhaps through a stall, so it is repeated" : "",
             trials->trials_left * nanos_to_seconds(cycle_of(trials)));
}

static bool run_past_stalls(struct trials *trials, struct trial *trial)
{
    struct trial first = {0};
    trials->last_ended = clock_monotonic();
    for (int tries = 1;; tries++) {
        if (!attempt(trials, trial))
            return false;
        bool repeats = trial->may_be_own_fault && tries < ATTEMPTS;
        trials->trials_left = fmax(trials->trials_left - !repeats, 0);
        log_trial(trials, trial, repeats);
        if (!repeats && trial->may_be_own_fault && trial->limited_by == LIMIT_GENERATOR &&
            !trials->has_warned_of_stalls) {
            log_warning(
                "this host keeps stalling the generator; %s, or allow %s",
                advise("cpus", "give it a free core with --cpus", "keep other work off its cores"),
                advise("max-lag tolerance", "more with --max-lag or --tolerance",
                       "still more lag or missed packets"));
            trials->has_warned_of_stalls = true;
        }
        if (trial->duplicates > 0 && !trials->has_warned_of_duplicates)
            trials_warn(trials,
                        "the device duplicates packets; each counts once, and fails no trial");
        trials->has_warned_of_duplicates |= trial->duplicates > 0;
        /* A full load that the device failed says more than a load that fell short. */
        first = first.limited_by == LIMIT_DEVICE ? first : *trial;
        if (repeats)
            continue;
        if (trial->limited_by > LIMIT_DEVICE && first.limited_by == LIMIT_DEVICE)
            *trial = first;
        return true;
    }
}

/*
 * Going down from failures, some small trial would pass any lossy device by luck. So it must pass
 * until that is ruled out.
 */
bool trial_run(struct trials *trials, struct trial *trial)
{
    double evidence = 0;
    uint64_t packets = 0;
    for (int runs = 1;; runs++) {
        if (!run_past_stalls(trials, trial))
            return false;
        if (trial->limited_by || !trials->has_only_failed)
            return true;
        uint64_t judged = trial->received + trial->lost + trial->outcomes.attempted;
        if (judged < LEAST_PACKETS) {
            trials_warn(trials, "so few %s prove nothing; to try such a load, lengthen --trial",
                        trial->outcomes.kind ? trial->outcomes.kind : "packets");
            trial->limited_by = LIMIT_TRIAL;
            return true;
        }
        packets += judged;
        evidence += trial->evidence;
        if ((evidence >= 1 && packets >= LEAST_CONFIRMING_PACKETS) ||
            packets >= MOST_CONFIRMING_PACKETS || runs == MOST_CONFIRMATIONS) {
            trial->evidence = evidence;
            trial->duration *= runs;
            return true;
        }
    }
}

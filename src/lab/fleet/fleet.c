#include "lab/fleet/fleet.h"

#include <event2/bufferevent.h>
#include <inttypes.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "lab/fleet/clush.h"
#include "lab/fleet/merge.h"
#include "report/report.h"
#include "runtime/main_loop.h"
#include "runtime/shard.h"
#include "util/clock.h"
#include "util/json_build.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/text.h"
#include "util/units.h"

#define HEARTBEATS_PER_TIMEOUT 10

/* A host may take this long to connect, and more for the copying, at the slowest likely rate. */
#define CONNECTING (30 * SECOND)
#define COPYING_PER_BYTE MICROSECOND

enum phase {
    PHASE_COPYING,
    PHASE_CLOCKS,
    PHASE_RUNNING
};

struct host {
    const char *name;
    char token[40];
    bool has_clock, has_ended;
    bool was_cancelled;        /* it was stopped before its start, through no fault of its own */
    nanos offset, uncertainty; /* its clock less ours, give or take */
    nanos last_seen;
    int status;
    struct evbuffer *report;
    char last_line[300];
    char failure[400]; /* or empty */
};

struct fleet {
    struct host *hosts; /* by shard */
    size_t count;
    nanos start_at; /* 0 where the run was called off */
    const struct fleet_plan *plan;
    struct event_base *base;
    struct bufferevent *to_hosts, *from_hosts;
    json_t *positions; /* of the hosts, by name */
    enum phase phase;
    size_t answered, ended;
    nanos copying_time;
    nanos asked_at; /* for the clocks, by the wall clock */
    bool is_stopping;
};

/* Only where the measurement is certain. */
static bool host_is_skewed(const struct host *host, nanos limit)
{
    return nanos_max(host->offset, -host->offset) - host->uncertainty > limit;
}

/* Whether it has yet to answer in this phase. Once it runs, it must keep answering. */
static bool is_awaited(const struct fleet *fleet, const struct host *host)
{
    return fleet->phase == PHASE_RUNNING ||
           (fleet->phase == PHASE_COPYING ? !*host->token : !host->has_clock);
}

static void stop_all(struct fleet *fleet)
{
    if (fleet->phase != PHASE_RUNNING)
        event_base_loopbreak(fleet->base);
    else if (!fleet->is_stopping)
        bufferevent_write(fleet->to_hosts, "x", 1);
    fleet->is_stopping = true;
}

/* `failure` is NULL where all went well. Without one host, the load is no longer the scenario's. */
static void end_host(struct fleet *fleet, struct host *host, const char *failure)
{
    if (host->has_ended)
        return;
    host->has_ended = true;
    if (failure) {
        text_append(host->failure, sizeof host->failure, "%s%s%s", failure,
                    *host->last_line ? "; it last said: " : "", host->last_line);
        /* Before the start, wait for the others' answers, so as to name every host at fault. */
        if (fleet->phase == PHASE_RUNNING)
            stop_all(fleet);
        else
            fleet->answered += is_awaited(fleet, host);
    }
    if (++fleet->ended == fleet->count)
        event_base_loopbreak(fleet->base);
}

static void send_start(struct fleet *fleet)
{
    const struct fleet_plan *plan = fleet->plan;
    struct evbuffer *out = bufferevent_get_output(fleet->to_hosts);
    fleet->start_at = plan->start_at ? plan->start_at : clock_read(CLOCK_REALTIME) + plan->lead;
    for (size_t i = 0; i < fleet->count; i++) {
        const struct host *host = &fleet->hosts[i];
        /* A clock that seems right is trusted, because NTP measures it better than ssh can. */
        nanos start = nanos_max(
            nanos_add(fleet->start_at, host_is_skewed(host, plan->max_skew) ? host->offset : 0), 0);
        evbuffer_add_printf(out, "shard %s %zu %zu %" PRId64 ".%09" PRId64 "\n", host->token, i,
                            fleet->count, start / SECOND, start % SECOND);
    }
    evbuffer_add_printf(out, "go\n");
}

static void advance(struct fleet *fleet)
{
    if (fleet->phase == PHASE_RUNNING || fleet->answered < fleet->count)
        return;
    if (fleet->ended > 0 || fleet->is_stopping) {
        stop_all(fleet);
        return;
    }
    fleet->answered = 0;
    for (size_t i = 0; i < fleet->count; i++)
        fleet->hosts[i].last_seen = clock_monotonic();
    if (fleet->phase == PHASE_COPYING) {
        fleet->phase = PHASE_CLOCKS;
        fleet->asked_at = clock_read(CLOCK_REALTIME);
        bufferevent_write(fleet->to_hosts, "clock\n", strlen("clock\n"));
    } else {
        fleet->phase = PHASE_RUNNING;
        send_start(fleet);
    }
}

/* The host read its clock at some time between the question and the answer. */
static void handle_clock(struct fleet *fleet, struct host *host, const char *text)
{
    struct error error;
    nanos date;
    if (!units_parse_date(text, &date, &error)) {
        end_host(fleet, host, "its `date +%s.%N` gave no time");
        return;
    }
    host->uncertainty = (clock_read(CLOCK_REALTIME) - fleet->asked_at) / 2;
    host->offset = date - fleet->asked_at - host->uncertainty;
    host->has_clock = true;
    fleet->answered++;
}

static void handle_exit(struct fleet *fleet, struct host *host, int status)
{
    char failure[64];
    snprintf(failure, sizeof failure, "it exited with %d", status);
    host->status = status;
    host->was_cancelled = fleet->is_stopping && evbuffer_get_length(host->report) == 0 &&
                          (status == 128 + SIGTERM || strstr(host->last_line, SHARD_CALLED_OFF));
    bool is_normal = status == STATUS_DONE || status == STATUS_MISSED || host->was_cancelled;
    end_host(fleet, host, is_normal ? NULL : failure);
}

/* What follows the prefix, or NULL. */
static const char *after(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

static void handle_line(struct fleet *fleet, struct host *host, const char *text)
{
    const char *token = after(text, BUNDLE_MARK "ready ");
    const char *date = after(text, BUNDLE_MARK "clock ");
    const char *report = after(text, BUNDLE_MARK "report ");
    const char *status = after(text, BUNDLE_MARK "exit ");
    host->last_seen = clock_monotonic();
    if (token && *token && !*host->token) {
        text_append(host->token, sizeof host->token, "%s", token);
        fleet->answered++;
    } else if (date && fleet->phase == PHASE_CLOCKS && !host->has_clock) {
        handle_clock(fleet, host, date);
    } else if (report) {
        evbuffer_add_printf(host->report, "%s\n", report);
    } else if (status) {
        handle_exit(fleet, host, (int)strtol(status, NULL, 10));
    } else if (*text && !after(text, BUNDLE_MARK)) {
        snprintf(host->last_line, sizeof host->last_line, "%s", text);
        log_info("%s: %s", host->name, text);
    }
}

/* The host that a line of "HOST: TEXT" names, or NULL. */
static struct host *host_of_line(const struct fleet *fleet, const char *line, const char **text)
{
    const char *colon = line ? strstr(line, ": ") : NULL;
    const json_t *position =
        colon ? json_object_getn(fleet->positions, line, (size_t)(colon - line)) : NULL;
    if (!position)
        return NULL;
    *text = colon + 2;
    return &fleet->hosts[json_integer_value(position)];
}

static void on_lines(struct bufferevent *from_hosts, void *argument)
{
    struct fleet *fleet = argument;
    for (char *line;
         (line = evbuffer_readln(bufferevent_get_input(from_hosts), NULL, EVBUFFER_EOL_CRLF));
         free(line)) {
        const char *text;
        text_make_printable(line);
        struct host *gone = host_of_line(fleet, after(line, "clush: "), &text);
        struct host *host = gone ? NULL : host_of_line(fleet, line, &text);
        if (gone)
            end_host(fleet, gone,
                     fleet->phase == PHASE_RUNNING ? "the connection was lost"
                                                   : "it could not be prepared");
        else if (!host)
            log_info("%s", line);
        else if (!host->has_ended)
            handle_line(fleet, host, text);
        advance(fleet);
    }
}

static void on_closed(UNUSED struct bufferevent *from_hosts, UNUSED short what, void *argument)
{
    struct fleet *fleet = argument;
    for (size_t i = 0; i < fleet->count; i++)
        end_host(fleet, &fleet->hosts[i], "clush ended before it did");
}

static void on_heartbeat(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct fleet *fleet = argument;
    nanos timeout =
        fleet->plan->job.timeout + (fleet->phase == PHASE_COPYING ? fleet->copying_time : 0);
    if (fleet->phase == PHASE_RUNNING)
        bufferevent_write(fleet->to_hosts, ".", 1);
    for (size_t i = 0; i < fleet->count; i++) {
        struct host *host = &fleet->hosts[i];
        if (is_awaited(fleet, host) && clock_monotonic() - host->last_seen > timeout)
            end_host(fleet, host, "the connection was lost: it stopped answering");
    }
    advance(fleet);
}

static void run_hosts(struct fleet *fleet, struct main_loop *loop, const struct clush *clush,
                      struct evbuffer *bundle)
{
    fleet->copying_time =
        CONNECTING + (nanos)(evbuffer_get_length(bundle) * fleet->count) * COPYING_PER_BYTE;
    evutil_make_socket_nonblocking(clush->input);
    evutil_make_socket_nonblocking(clush->output);
    fleet->to_hosts = bufferevent_socket_new(loop->base, clush->input, 0);
    fleet->from_hosts = bufferevent_socket_new(loop->base, clush->output, 0);
    bufferevent_setcb(fleet->from_hosts, on_lines, NULL, on_closed, fleet);
    bufferevent_enable(fleet->from_hosts, EV_READ);
    bufferevent_write_buffer(fleet->to_hosts, bundle);
    struct timeval interval = clock_timeval(fleet->plan->job.timeout / HEARTBEATS_PER_TIMEOUT);
    struct event *heartbeat = event_new(loop->base, -1, EV_PERSIST, on_heartbeat, fleet);
    evtimer_add(heartbeat, &interval);

    main_loop_run(loop);
    if (fleet->phase == PHASE_RUNNING && fleet->ended < fleet->count) {
        log_info("stopping the hosts");
        stop_all(fleet);
        while (fleet->ended < fleet->count && event_base_dispatch(loop->base) == 0)
            continue;
    }
    event_free(heartbeat);
    bufferevent_free(fleet->to_hosts);
    bufferevent_free(fleet->from_hosts);
}

static void add_problem(json_t *problems, const struct host *host, const char *kind, char *text)
{
    text_make_printable(text);
    log_info("%s %s", host->name, text);
    json_array_append_new(problems,
                          json_pack("{ss ss ss}", "host", host->name, "kind", kind, "text", text));
}

static void find_problems(json_t *problems, const struct host *host, double late, nanos limit)
{
    char text[600];
    if (*host->failure) {
        snprintf(text, sizeof text, "failed: %s", host->failure);
        add_problem(problems, host, "failed", text);
    }
    if (host_is_skewed(host, limit)) {
        snprintf(text, sizeof text, "has a skewed clock: %s %s, give or take %s; synchronise it",
                 phrase_time(fabs(nanos_to_seconds(host->offset))).text,
                 host->offset > 0 ? "ahead" : "behind",
                 phrase_time(nanos_to_seconds(host->uncertainty)).text);
        add_problem(problems, host, "skewed", text);
    }
    if (late > nanos_to_seconds(limit)) {
        snprintf(text, sizeof text, "started %s late; allow more time with --lead",
                 phrase_time(late).text);
        add_problem(problems, host, "late", text);
    }
}

static void take_report(struct merge *merge, struct host *host)
{
    struct error error;
    if (evbuffer_get_length(host->report) == 0 &&
        (*host->failure || host->was_cancelled || !host->has_ended))
        return;
    evbuffer_add(host->report, "", 1);
    if (!merge_add(merge, host->name, (const char *)evbuffer_pullup(host->report, -1), &error) &&
        !*host->failure)
        text_append(host->failure, sizeof host->failure, "its report is of no use: %s", error.text);
}

static json_t *describe_host(const struct host *host, size_t shard)
{
    return json_pack("{ss sI sb so so}", "name", host->name, "shard", (json_int_t)shard, "failed",
                     *host->failure != '\0', "clock_offset",
                     json_figure(host->has_clock ? nanos_to_seconds(host->offset) : NAN),
                     "clock_uncertainty",
                     json_figure(host->has_clock ? nanos_to_seconds(host->uncertainty) : NAN));
}

static json_t *merge_reports(struct fleet *fleet, enum status *status)
{
    struct merge merge = {0};
    json_t *hosts = json_array();
    json_t *problems = json_array();
    bool has_failed = fleet->start_at == 0;
    bool has_missed = false;
    for (size_t i = 0; i < fleet->count; i++) {
        struct host *host = &fleet->hosts[i];
        take_report(&merge, host);
        find_problems(problems, host, report_number(json_array_get(merge.shards, i), "late"),
                      fleet->plan->max_skew);
        json_array_append_new(hosts, describe_host(host, i));
        has_failed |= *host->failure != '\0' || host->was_cancelled;
        has_missed |= host->status == STATUS_MISSED;
    }
    if (fleet->start_at == 0)
        log_info("no host was started, so nothing was sent");
    json_t *report = merge_finish(&merge);
    /* A verdict on the sum overrules those on its parts. */
    has_missed &= !report_is_judged(report);
    *status = has_failed                                    ? STATUS_FAILED
              : has_missed || json_array_size(problems) > 0 ? STATUS_MISSED
                                                            : STATUS_DONE;
    report_set(report, "start_at",
               fleet->start_at ? json_real(nanos_to_seconds(fleet->start_at)) : json_null());
    report_set(report, "hosts", hosts);
    report_set(report, "problems", problems);
    return report;
}

static json_t *lead(struct fleet *fleet, const json_t *names, const struct bundle *bundle,
                    enum status *status, struct error *error)
{
    struct main_loop loop;
    struct clush clush;
    if (!main_loop_open(&loop, error))
        return NULL;
    fleet->count = json_array_size(names);
    if (!clush_start(&clush, fleet->plan->nodeset, fleet->count, bundle->command, error)) {
        main_loop_close(&loop);
        return NULL;
    }
    signal(SIGPIPE, SIG_IGN);
    fleet->base = loop.base;
    fleet->positions = json_object();
    fleet->hosts = must_allocate(fleet->count, sizeof *fleet->hosts);
    for (size_t i = 0; i < fleet->count; i++) {
        fleet->hosts[i] = (struct host){.name = json_string_value(json_array_get(names, i)),
                                        .last_seen = clock_monotonic(),
                                        .report = evbuffer_new()};
        json_object_set_new(fleet->positions, fleet->hosts[i].name, json_integer((json_int_t)i));
    }
    run_hosts(fleet, &loop, &clush, bundle->bytes);
    clush_end(&clush);
    main_loop_close(&loop);
    json_t *report = merge_reports(fleet, status);
    for (size_t i = 0; i < fleet->count; i++)
        evbuffer_free(fleet->hosts[i].report);
    free(fleet->hosts);
    json_decref(fleet->positions);
    return report;
}

json_t *fleet_run(const struct fleet_plan *plan, enum status *status, struct error *error)
{
    struct bundle bundle;
    if (!bundle_make(&bundle, &plan->job, error))
        return NULL;
    json_t *names = clush_expand(plan->nodeset, error);
    json_t *report =
        names ? lead(&(struct fleet){.plan = plan}, names, &bundle, status, error) : NULL;
    json_decref(names);
    evbuffer_free(bundle.bytes);
    return report;
}

#include "lab/fleet/fleet.h"

#include <event2/bufferevent.h>
#include <inttypes.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "lab/fleet/clush.h"
#include "runtime/main_loop.h"
#include "runtime/shard.h"
#include "util/clock.h"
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

struct leader {
    struct fleet *fleet;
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

static void stop_all(struct leader *leader)
{
    if (leader->phase != PHASE_RUNNING)
        event_base_loopbreak(leader->base);
    else if (!leader->is_stopping)
        bufferevent_write(leader->to_hosts, "x", 1);
    leader->is_stopping = true;
}

/* `failure` is NULL where all went well. Without one host, the load is no longer the scenario's. */
static void end_host(struct leader *leader, struct host *host, const char *failure)
{
    if (host->has_ended)
        return;
    host->has_ended = true;
    if (failure) {
        text_append(host->failure, sizeof host->failure, "%s%s%s", failure,
                    *host->last_line ? "; it last said: " : "", host->last_line);
        /* Before the start, wait for the others' answers, so as to name every host at fault. */
        if (leader->phase == PHASE_RUNNING)
            stop_all(leader);
        else
            leader->answered += leader->phase == PHASE_COPYING ? !*host->token : !host->has_clock;
    }
    if (++leader->ended == leader->fleet->count)
        event_base_loopbreak(leader->base);
}

static void send_start(struct leader *leader)
{
    struct fleet *fleet = leader->fleet;
    const struct fleet_plan *plan = leader->plan;
    struct evbuffer *out = bufferevent_get_output(leader->to_hosts);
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

static void advance(struct leader *leader)
{
    if (leader->phase == PHASE_RUNNING || leader->answered < leader->fleet->count)
        return;
    if (leader->ended > 0 || leader->is_stopping) {
        stop_all(leader);
        return;
    }
    leader->answered = 0;
    for (size_t i = 0; i < leader->fleet->count; i++)
        leader->fleet->hosts[i].last_seen = clock_monotonic();
    if (leader->phase == PHASE_COPYING) {
        leader->phase = PHASE_CLOCKS;
        leader->asked_at = clock_read(CLOCK_REALTIME);
        bufferevent_write(leader->to_hosts, "clock\n", strlen("clock\n"));
    } else {
        leader->phase = PHASE_RUNNING;
        send_start(leader);
    }
}

/* The host read its clock at some time between the question and the answer. */
static void handle_clock(struct leader *leader, struct host *host, const char *text)
{
    struct error error;
    nanos date;
    if (!units_parse_date(text, &date, &error)) {
        end_host(leader, host, "its `date +%s.%N` gave no time");
        return;
    }
    host->uncertainty = (clock_read(CLOCK_REALTIME) - leader->asked_at) / 2;
    host->offset = date - leader->asked_at - host->uncertainty;
    host->has_clock = true;
    leader->answered++;
}

static void handle_exit(struct leader *leader, struct host *host, int status)
{
    char failure[64];
    snprintf(failure, sizeof failure, "it exited with %d", status);
    host->status = status;
    host->was_cancelled = leader->is_stopping && evbuffer_get_length(host->report) == 0 &&
                          (status == 128 + SIGTERM || strstr(host->last_line, SHARD_CALLED_OFF));
    bool is_normal = status == STATUS_DONE || status == STATUS_MISSED || host->was_cancelled;
    end_host(leader, host, is_normal ? NULL : failure);
}

/* What follows the prefix, or NULL. */
static const char *after(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

static void handle_line(struct leader *leader, struct host *host, const char *text)
{
    const char *token = after(text, BUNDLE_MARK "ready ");
    const char *date = after(text, BUNDLE_MARK "clock ");
    const char *report = after(text, BUNDLE_MARK "report ");
    const char *status = after(text, BUNDLE_MARK "exit ");
    host->last_seen = clock_monotonic();
    if (token && *token && !*host->token) {
        text_append(host->token, sizeof host->token, "%s", token);
        leader->answered++;
    } else if (date && leader->phase == PHASE_CLOCKS && !host->has_clock) {
        handle_clock(leader, host, date);
    } else if (report) {
        evbuffer_add_printf(host->report, "%s\n", report);
    } else if (status) {
        handle_exit(leader, host, (int)strtol(status, NULL, 10));
    } else if (*text && !after(text, BUNDLE_MARK)) {
        snprintf(host->last_line, sizeof host->last_line, "%s", text);
        log_info("%s: %s", host->name, text);
    }
}

/* The host that a line of "HOST: TEXT" names, or NULL. */
static struct host *host_of_line(const struct leader *leader, const char *line, const char **text)
{
    const char *colon = line ? strstr(line, ": ") : NULL;
    const json_t *position =
        colon ? json_object_getn(leader->positions, line, (size_t)(colon - line)) : NULL;
    if (!position)
        return NULL;
    *text = colon + 2;
    return &leader->fleet->hosts[json_integer_value(position)];
}

static void on_lines(struct bufferevent *from_hosts, void *argument)
{
    struct leader *leader = argument;
    for (char *line;
         (line = evbuffer_readln(bufferevent_get_input(from_hosts), NULL, EVBUFFER_EOL_CRLF));
         free(line)) {
        const char *text;
        text_make_printable(line);
        struct host *gone = host_of_line(leader, after(line, "clush: "), &text);
        struct host *host = gone ? NULL : host_of_line(leader, line, &text);
        if (gone)
            end_host(leader, gone,
                     leader->phase == PHASE_RUNNING ? "the connection was lost"
                                                    : "it could not be prepared");
        else if (!host)
            log_info("%s", line);
        else if (!host->has_ended)
            handle_line(leader, host, text);
        advance(leader);
    }
}

static void on_closed(UNUSED struct bufferevent *from_hosts, UNUSED short what, void *argument)
{
    struct leader *leader = argument;
    for (size_t i = 0; i < leader->fleet->count; i++)
        end_host(leader, &leader->fleet->hosts[i], "clush ended before it did");
}

static void on_heartbeat(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct leader *leader = argument;
    nanos timeout =
        leader->plan->job.timeout + (leader->phase == PHASE_COPYING ? leader->copying_time : 0);
    if (leader->phase == PHASE_RUNNING)
        bufferevent_write(leader->to_hosts, ".", 1);
    for (size_t i = 0; i < leader->fleet->count; i++) {
        struct host *host = &leader->fleet->hosts[i];
        bool is_awaited = leader->phase == PHASE_RUNNING ||
                          (leader->phase == PHASE_COPYING ? !*host->token : !host->has_clock);
        if (is_awaited && clock_monotonic() - host->last_seen > timeout)
            end_host(leader, host, "the connection was lost: it stopped answering");
    }
    advance(leader);
}

static void run_hosts(struct leader *leader, struct main_loop *loop, const struct clush *clush,
                      struct evbuffer *bundle)
{
    leader->copying_time =
        CONNECTING + (nanos)(evbuffer_get_length(bundle) * leader->fleet->count) * COPYING_PER_BYTE;
    evutil_make_socket_nonblocking(clush->input);
    evutil_make_socket_nonblocking(clush->output);
    leader->to_hosts = bufferevent_socket_new(loop->base, clush->input, 0);
    leader->from_hosts = bufferevent_socket_new(loop->base, clush->output, 0);
    bufferevent_setcb(leader->from_hosts, on_lines, NULL, on_closed, leader);
    bufferevent_enable(leader->from_hosts, EV_READ);
    bufferevent_write_buffer(leader->to_hosts, bundle);
    struct timeval interval = clock_timeval(leader->plan->job.timeout / HEARTBEATS_PER_TIMEOUT);
    struct event *heartbeat = event_new(loop->base, -1, EV_PERSIST, on_heartbeat, leader);
    evtimer_add(heartbeat, &interval);

    main_loop_run(loop);
    if (leader->phase == PHASE_RUNNING && leader->ended < leader->fleet->count) {
        log_info("stopping the hosts");
        stop_all(leader);
        while (leader->ended < leader->fleet->count && event_base_dispatch(loop->base) == 0)
            continue;
    }
    event_free(heartbeat);
    bufferevent_free(leader->to_hosts);
    bufferevent_free(leader->from_hosts);
}

/* Returns each host's position, by name. */
static json_t *create_hosts(struct fleet *fleet)
{
    json_t *positions = json_object();
    fleet->count = json_array_size(fleet->names);
    fleet->hosts = must_allocate(fleet->count, sizeof *fleet->hosts);
    for (size_t i = 0; i < fleet->count; i++) {
        fleet->hosts[i] = (struct host){.name = json_string_value(json_array_get(fleet->names, i)),
                                        .last_seen = clock_monotonic(),
                                        .report = evbuffer_new()};
        json_object_set_new(positions, fleet->hosts[i].name, json_integer((json_int_t)i));
    }
    return positions;
}

bool fleet_run(struct fleet *fleet, const struct fleet_plan *plan, struct error *error)
{
    struct bundle bundle;
    if (!bundle_make(&bundle, &plan->job, error))
        return false;
    *fleet = (struct fleet){.names = clush_expand(plan->nodeset, error)};
    struct main_loop loop;
    struct clush clush;
    bool has_loop = fleet->names && main_loop_open(&loop, error);
    bool started = has_loop && clush_start(&clush, plan->nodeset, json_array_size(fleet->names),
                                           bundle.command, error);
    if (started) {
        signal(SIGPIPE, SIG_IGN);
        struct leader leader = {
            .fleet = fleet, .plan = plan, .base = loop.base, .positions = create_hosts(fleet)};
        run_hosts(&leader, &loop, &clush, bundle.bytes);
        clush_end(&clush);
        json_decref(leader.positions);
    } else {
        fleet_free(fleet);
    }
    if (has_loop)
        main_loop_close(&loop);
    evbuffer_free(bundle.bytes);
    return started;
}

void fleet_free(struct fleet *fleet)
{
    for (size_t i = 0; i < fleet->count; i++)
        evbuffer_free(fleet->hosts[i].report);
    free(fleet->hosts);
    json_decref(fleet->names);
}

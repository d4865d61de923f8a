/* freshet recv */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/report_files.h"
#include "measure/caveats.h"
#include "measure/receive/receiver.h"
#include "measure/receive/threads.h"
#include "measure/verdict.h"
#include "net/dpdk/device.h"
#include "report/report.h"
#include "runtime/main_loop.h"
#include "trace/pcap/link_types.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/text.h"

#define TICK (20 * MILLISECOND)

struct listener {
    const struct command_line *line;
    struct run_settings settings;
    nanos duration, interval, began, shown;
    struct receiver *receiver;
    struct main_loop loop;
    struct error failure;
};

static bool read_capture(struct listener *listener, nanos *elapsed, struct error *error)
{
    static uint8_t bytes[ETHERNET_FRAME_ROOM];
    const char *path = flags_text(listener->line, "read");
    int fd = strcmp(path, "-") ? open(path, O_RDONLY | O_CLOEXEC) : dup(STDIN_FILENO);
    if (fd < 0)
        return fail_input(error, "cannot open %s: %s; check its name", path, strerror(errno));
    struct capture *capture = capture_open(fd, path, -1, true, error);
    if (!capture)
        return false;
    receive_threads_warn_if_idle(listener->settings.receive_threads, 1,
                                 "one thread reads a capture, so leave the flag out");
    struct meter *meter = receiver_borrow(listener->receiver);
    meter->clock = "capture";
    nanos first = -1;
    for (struct capture_record record;
         meter->stamped < meter->limit && capture_next(capture, &record);) {
        struct ethernet_frame frame = {.bytes = bytes};
        first = first < 0 ? record.time : first;
        if (record.time - first >= listener->duration)
            break;
        *elapsed = nanos_max(*elapsed, record.time - first);
        if (link_to_ethernet(&record, &frame) == USABLE)
            meter_add_frame(meter, bytes, frame.length, frame.size, record.time);
        else
            meter->foreign++;
    }
    receiver_give_back(listener->receiver);
    if (capture_damage(capture))
        listener->failure = *capture_damage(capture);
    capture_close(capture);
    return true;
}

static bool answer_for_addresses(struct listener *listener, struct error *error)
{
    json_t *given = json_object_get(listener->line->every, "address");
    json_t *addresses =
        given ? json_incref(given) : json_pack("[ss]", DEFAULT_DST_IPV4, DEFAULT_DST_IPV6);
    bool valid = true;
    for (size_t i = 0; valid && i < json_array_size(addresses); i++) {
        struct address address;
        valid = node_address(node_root(json_array_get(addresses, i), NULL, error), &address);
        if (valid)
            receiver_answer_for(listener->receiver, NULL, &(struct address_span){address, address},
                                NULL);
        else
            error_prefix(error, "--address");
    }
    json_decref(addresses);
    return valid;
}

static bool open_taps(struct listener *listener, struct error *error)
{
    json_t *interfaces = json_object_get(listener->line->every, "interface");
    json_t *sockets = json_object_get(listener->line->every, "listen");
    if (json_array_size(interfaces) + json_array_size(sockets) > LIMIT_OUTPUTS)
        return fail_input(error, "that is over the limit of %d places to listen on", LIMIT_OUTPUTS);
    if (!dpdk_open_all(interfaces, error))
        return false;
    for (size_t i = 0; i < json_array_size(interfaces); i++)
        if (!receiver_add_interface(listener->receiver,
                                    json_string_value(json_array_get(interfaces, i)), true, error))
            return false;
    for (size_t i = 0; i < json_array_size(sockets); i++) {
        struct endpoint endpoint;
        if (!node_endpoint(node_root(json_array_get(sockets, i), NULL, error), &endpoint) ||
            !receiver_add_socket(listener->receiver, &endpoint, error)) {
            error_prefix(error, "--listen");
            return false;
        }
    }
    if (json_array_size(interfaces) == 0)
        receive_threads_warn_if_idle(listener->settings.receive_threads,
                                     (double)json_array_size(sockets),
                                     "one thread reads each socket; repeat --listen, or use -i");
    return answer_for_addresses(listener, error) && receiver_start(listener->receiver, error);
}

static void on_tick(UNUSED evutil_socket_t fd, UNUSED short what, void *argument)
{
    struct listener *listener = argument;
    nanos elapsed = clock_monotonic() - listener->began;
    receiver_watch(listener->receiver);
    const struct meter *meter = receiver_borrow(listener->receiver);
    uint64_t stamped = meter->stamped;
    uint64_t foreign = meter->foreign;
    receiver_give_back(listener->receiver);
    if (elapsed >= listener->duration || stamped >= listener->settings.packets ||
        receiver_failure(listener->receiver))
        event_base_loopbreak(listener->loop.base);
    if (elapsed - listener->shown < SECOND / 2)
        return;
    char line[128] = "";
    text_append(line, sizeof line, "%.1f s  %s packets  %s foreign", nanos_to_seconds(elapsed),
                phrase_count(stamped).text, phrase_count(foreign).text);
    if (listener->duration != NEVER)
        text_append(line, sizeof line, "  %.0f s left",
                    nanos_to_seconds(listener->duration - elapsed));
    log_progress(line);
    listener->shown = elapsed;
}

static bool listen_live(struct listener *listener, nanos *elapsed, struct error *error)
{
    if (!open_taps(listener, error) || !main_loop_open(&listener->loop, error))
        return false;
    struct event *timer = event_new(listener->loop.base, -1, EV_PERSIST, on_tick, listener);
    struct timeval tick = clock_timeval(TICK);
    evtimer_add(timer, &tick);
    listener->began = clock_monotonic();
    log_info("listening");
    main_loop_run(&listener->loop);
    *elapsed = clock_monotonic() - listener->began;
    log_progress("");
    receiver_stop(listener->receiver);
    if (receiver_failure(listener->receiver))
        listener->failure = *receiver_failure(listener->receiver);
    event_free(timer);
    main_loop_close(&listener->loop);
    return true;
}

static bool configure(struct listener *listener, struct error *error)
{
    const struct command_line *line = listener->line;
    struct node flags = node_root(line->flags, NULL, error);
    if (line->word_count > 0 ||
        flags_has(line, "read") == (flags_has(line, "interface") || flags_has(line, "listen")))
        return fail_input(
            error,
            "say where the packets arrive: -i IFACE or --listen ADDR:PORT, or else -r CAPTURE");
    if (!run_settings_from_flags(line, &listener->settings, error) ||
        !report_files_check(line, error))
        return false;
    double interval = 0.1;
    bool valid = node_span(node_member(&flags, "duration"), &listener->duration) &&
                 node_quantity(node_member(&flags, "interval"), DIMENSION_TIME, 1e-6,
                               LIMIT_SECONDS / 256, &interval);
    listener->interval = nanos_from_seconds(interval);
    return valid || flags_explain(line, error);
}

static int receive(const struct command_line *line)
{
    struct error error;
    struct listener listener = {.line = line, .duration = NEVER};
    nanos elapsed = 0;
    if (!configure(&listener, &error))
        return log_failure(&error);
    command_begin(line, "recv");
    listener.receiver =
        receiver_create(&(struct receiver_options){.interval = listener.interval,
                                                   .packet_limit = listener.settings.packets,
                                                   .timestamps = listener.settings.timestamps,
                                                   .threads = listener.settings.receive_threads,
                                                   .plots_sources = flags_has(line, "html")});
    bool measured =
        (flags_has(line, "read") ? read_capture : listen_live)(&listener, &elapsed, &error);
    struct meter_query query = {.includes_others = true,
                                .lists_flows = listener.settings.lists_flows,
                                .lists_intervals = true};
    struct received_stats *received = measured ? receiver_report(listener.receiver, &query) : NULL;
    receiver_free(listener.receiver);
    if (!measured)
        return command_abort(line, "recv", &error);
    struct verdict *verdict = verdict_create();
    verdict_add_expectations(verdict, NULL, &listener.settings.expect, received, received);
    json_t *report = stats_to_json(received_rows, received);
    caveats_add(report, &(struct run_stats){.received = received, .verdict = verdict});
    stats_free(received_rows, received);
    report_set(report, "elapsed", json_real(nanos_to_seconds(elapsed)));
    report_set(report, "verdict", stats_finish(verdict_rows, verdict));
    if (listener.failure.status)
        command_note_failure(report, listener.failure.text);
    int status = command_conclude(line, "recv", report, report_print_recv, stdout);
    return listener.failure.status ? log_failure(&listener.failure) : status;
}

static const struct flag own_flags[] = {
    {"interface", 'i', "IFACE", "measure what reaches an interface"},
    {"listen", 0, "ADDR:PORT", "or a UDP port, with no privileges"},
    {"read", 'r', "CAPTURE", "or what is in a capture; - is standard input"},
    {"address", 0, "IP", "answer ARP or NDP for this (default 198.19.0.1 and 2001:2:0:1::1)"},
    {"duration", 0, "TIME", "stop after this long"},
    {"packets", 0, "N", "stop after N stamped packets"},
    {"interval", 0, "TIME", "the least length of the report's intervals (default 100ms)"},
    {"timestamps", 0, "SOURCE", "of arrivals: auto (the default), software or hardware"},
    {"receive-threads", 0, "N", "threads that receive (default 1)"},
    {"eal", 0, "ARGS", "more arguments for DPDK, where a port is dpdk:DEVICE"},
    {0},
};

static const struct flag_group groups[] = {{"Input", own_flags},
                                           {"Judging", limit_flags},
                                           {"Other", report_file_flags},
                                           {"", report_flags},
                                           {0}};

const struct command recv_command = {
    .name = "recv",
    .summary = "measure the loss and latency of what arrives",
    .help = {"freshet recv -i IFACE | --listen ADDR:PORT | -r CAPTURE [FLAG...]\n\nMeasures "
             "Freshet's packets by their stamps, until Ctrl-C or a limit.",
             groups,
             "  freshet recv -i lab1 --duration 1min --max-loss 0.1%\n"
             "  freshet recv --listen 127.0.0.1:9000\n"
             "  freshet recv -r far.pcap --flows --json\n"},
    .run = receive,
};

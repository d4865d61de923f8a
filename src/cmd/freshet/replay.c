/* freshet replay: its flags become the keys of one `replay` source. */
#include <math.h>
#include <string.h>

#include "cmd/common/run_flags.h"
#include "cmd/common/scenario_flags.h"
#include "cmd/freshet/commands.h"
#include "cmd/freshet/foreground.h"
#include "cmd/freshet/report_files.h"
#include "traffic/replay/options.h"
#include "util/log.h"
#include "util/text.h"

/* Below 1, so that a replay that sent nothing is never a success. */
#define MOST_TOLERANCE 0.999999

static struct flag pace_flags[32], rewrite_flags[32], stateful_flags[4];

static const struct key *find_flag(const char *flag)
{
    return keys_find_flag(replay_keys, flag);
}

__attribute__((constructor)) static void list_flags(void)
{
    flags_from_keys(
        pace_flags, LENGTH(pace_flags),
        "multiplier pps mbps loop loopdelay-ms limit maxsleep preload merge filter split "
        "unique-ip stagger address-step",
        find_flag);
    flags_from_keys(stateful_flags, LENGTH(stateful_flags), "stateful peer-timeout", find_flag);
    flags_from_keys(rewrite_flags, LENGTH(rewrite_flags),
                    "enet-dmac enet-smac enet-vlan enet-vlan-tag enet-vlan-pri enet-vlan-cfi "
                    "enet-vlan-proto pnat srcipmap dstipmap portmap inner ttl tos tclass dscp "
                    "fixcsum fixlen mtu",
                    find_flag);
}

static const struct flag own_flags[] = {
    {"intf2", 'I', "IFACE", "the interface for servers' packets; it implies --split auto"},
    {"count", 0, "N", "run N staggered clones, each with its own addresses"},
    {"stats", 0, "SECONDS", "print the counters this often"},
    {"quiet", 'q', NULL, "print no progress, and no report but that of --json"},
    {0},
};

static json_t *describe_source(const struct command_line *line)
{
    json_t *files = json_array();
    for (size_t i = 0; i < line->word_count; i++)
        json_array_append_new(files, json_string_nocheck(line->words[i]));
    json_t *arrivals = json_pack("{ss so}", "model", "replay", "file", files);
    for (const struct key *key = replay_keys; key->name; key++) {
        bool adds_up = words_find("pnat srcipmap dstipmap portmap", key->name) >= 0;
        if (key->flag && flags_has(line, key->flag))
            json_object_set(arrivals, key->name,
                            json_object_get(adds_up ? line->every : line->flags, key->flag));
    }
    /* The reader must know the limit too, or it would wait on a silent pipe. */
    if (!flags_has(line, "limit") && flags_has(line, "packets") &&
        strcmp(flags_text(line, "packets"), "0") != 0)
        json_object_set(arrivals, "limit", json_object_get(line->flags, "packets"));
    if (flags_has(line, "intf2") && !flags_has(line, "split"))
        json_object_set_new(arrivals, "split", json_string("auto"));
    return json_pack("{ss so sO*}", "name", "replay", "arrivals", arrivals, "count",
                     json_object_get(line->flags, "count"));
}

static bool check_usage(const struct command_line *line, struct error *error)
{
    if (line->word_count == 0)
        return fail_input(error, "name a capture to replay, or - for standard input; see --help");
    if (flags_has(line, "topspeed") &&
        (flags_has(line, "multiplier") || flags_has(line, "pps") || flags_has(line, "mbps")))
        return fail_input(
            error, "--topspeed ignores the times, so it does not go with -x, -p or -M; remove one");
    struct node flags = node_root(line->flags, NULL, error);
    uint64_t count = 1;
    if (!node_whole(node_member(&flags, "count"), 0, LIMIT_EXACT, &count))
        return false;
    if (count == 0)
        return fail_input(error, "--count 0 would send nothing; give 1 or more");
    if (flags_has(line, "serve") && !flags_has(line, "stateful"))
        return fail_input(error, "--serve answers connections; also give --stateful, or send the "
                                 "servers' captured packets with -I IFACE");
    if (!flags_has(line, "intf2"))
        return true;
    if (flags_has(line, "stateful"))
        return fail_input(error, "-I sends the servers' captured packets; with --stateful, name "
                                 "their interface with --serve");
    json_t *interfaces = json_object_get(line->every, "interface");
    if (json_array_size(interfaces) != 1)
        return fail_input(error, "-I is the servers' interface; name the clients' with one -i");
    json_array_append(interfaces, json_object_get(line->flags, "intf2"));
    return true;
}

static int replay(const struct command_line *line)
{
    struct error error;
    struct run_settings settings;
    struct scenario scenario;
    if (!check_usage(line, &error) || !run_settings_from_flags(line, &settings, &error) ||
        !scenario_of_source(line, describe_source(line), &scenario, &error))
        return command_abort(line, "replay", &error);
    settings.tolerance = fmin(settings.tolerance, MOST_TOLERANCE);
    int status = foreground_run(line, "replay", &settings, &scenario);
    scenario_free(&scenario);
    return status;
}

static const struct flag_group groups[] = {
    {"Outputs", output_flags},
    {"The replay", pace_flags},
    {"", own_flags},
    {"Rewriting", rewrite_flags},
    {"Connections", stateful_flags},
    {"", serve_flags},
    {"", failure_flags},
    {"The run", scenario_flags},
    {"", run_flags},
    {"Timing", timing_flags},
    {"Many hosts", shard_flags},
    {"Receiving", receive_flags},
    {"", limit_flags},
    {"Other", report_file_flags},
    {"", report_flags},
    {0},
};

const struct command replay_command = {
    .name = "replay",
    .summary = "replay captures, and rewrite them on the way",
    .help = {"freshet replay CAPTURE... [FLAG...]\n\nReplays pcap or pcapng files, plain or "
             "compressed; - is standard input.",
             groups,
             "  freshet replay web.pcap -i lab0 -x 10 --loop 0\n"
             "  freshet replay web.pcapng.gz -i lab0 -I lab1 --gateway 198.18.0.254 --gateway "
             "198.19.0.254\n"
             "  freshet replay in.pcap -w out.pcap --pnat 10.0.0.0/8:198.18.0.0/15\n"
             "  freshet replay dns.pcap --filter 'dst port 53' --to 127.0.0.1:5353\n"
             "  freshet replay web.pcap --stateful -w both-sides.pcap\n"},
    .run = replay,
};

#include "cmd/common/run_flags.h"

#include <ctype.h>
#include <sched.h>
#include <stdlib.h>

#include "cmd/common/scenario_flags.h"
#include "net/dpdk/device.h"
#include "util/advice.h"
#include "util/log.h"

const struct flag timing_flags[] = {
    {"timing", 0, "MODE", "precise (sleep, then spin; the default) or relaxed"},
    {"max-lag", 0, "TIME", "the most to catch up after a stall (default 100ms; 1ms in trials)"},
    {"threads", 0, "N", "worker threads (default 1)"},
    {"spread", 0, NULL, "let one flow, or one replay, use all of the threads"},
    {"cpus", 0, "LIST", "pin the workers to these, such as 2,4-6"},
    {"priority", 0, "N", "give the workers a real-time priority, 1 to 99"},
    {"lock-memory", 0, NULL, "keep all memory resident"},
    {"eal", 0, "ARGS", "more arguments for DPDK, where a port is dpdk:DEVICE"},
    {0},
};

struct flag run_flags[] = {
    {"packets", 0, "N", "stop after the first N packets"},
    {"realtime", 0, NULL, "pace a file by the clock"},
    {"topspeed", 't', NULL, "keep the order and contents, and ignore the times"},
    {.name = "epoch"},
    {"tolerance", 0, "FRACTION", "exit with 3 if more is missed (default 0.001)"},
    {0},
};

struct flag receive_flags[] = {
    {.name = "receive"},
    {"linger", 0, "TIME", "the longest wait for the last packets (default 1s; varies in trials)"},
    {"timestamps", 0, "SOURCE", "of arrivals: auto (the default), software or hardware"},
    {"receive-threads", 0, "N", "threads that receive (default 1)"},
    {0},
};

struct flag limit_flags[] = {
    {.name = "max-loss"},
    {.name = "max-latency"},
    {.name = "max-outage"},
    {.name = "min-rate"},
    {"flows", 0, NULL, "report on each flow too"},
    {0},
};

struct flag serve_flags[] = {{.name = "serve"}, {.name = "address"}, {0}};
struct flag failure_flags[] = {{.name = "max-failures"}, {0}};

const struct flag shard_flags[] = {
    {"shard", 0, "I/N", "run part I (from 0) of N; it needs a seed"},
    {"start-at", 0, "TIME", "start at this date: RFC 3339, or Unix seconds"},
    {"histograms", 0, NULL, "put histograms in the report, as a shard does"},
    {0},
};

__attribute__((constructor)) static void complete_flags(void)
{
    flags_complete(run_flags, scenario_keys);
    flags_complete(receive_flags, scenario_keys);
    flags_complete(serve_flags, scenario_keys);
    flags_complete(failure_flags, expect_keys);
    flags_complete(limit_flags, expect_keys);
}

static bool read_fraction(struct node node, struct shard *shard)
{
    const char *text = "0/1";
    if (!node_text(node, &text))
        return false;
    char *end;
    unsigned long index = strtoul(text, &end, 10);
    bool has_both = isdigit((unsigned char)*text) && *end == '/' && isdigit((unsigned char)end[1]);
    unsigned long count = has_both ? strtoul(end + 1, &end, 10) : 0;
    if (*end || index >= count || count > LIMIT_SHARDS)
        return node_fail(node,
                         "\"%.60s\" is not a shard; write I/N, with I from 0 to N - 1 and N at "
                         "most %d, such as 0/3",
                         text, LIMIT_SHARDS);
    shard->index = (uint32_t)index;
    shard->count = (uint32_t)count;
    return true;
}

static bool read_shard(const struct node *flags, struct shard *shard)
{
    shard->is_named = node_has(flags, "shard");
    shard->has_start = node_has(flags, "start-at");
    if (shard->is_named && node_has(flags, "packets"))
        return node_fail(
            node_member(flags, "shard"),
            "--packets counts the whole run, which no shard sees; use --duration, or a "
            "source's own \"packets\"");
    return read_fraction(node_member(flags, "shard"), shard) &&
           node_date(node_member(flags, "start-at"), &shard->start_at);
}

static bool read_cpus(struct node node, struct run_settings *settings)
{
    const char *text = "";
    if (!node_text(node, &text))
        return false;
    for (const char *at = text; *at; at += *at == ',') {
        char *end = NULL;
        unsigned long first = isdigit((unsigned char)*at) ? strtoul(at, &end, 10) : CPU_SETSIZE;
        unsigned long last = end && *end == '-' && isdigit((unsigned char)end[1])
                                 ? strtoul(end + 1, &end, 10)
                                 : first;
        if (!end || last < first || last >= CPU_SETSIZE || (*end && *end != ','))
            return node_fail(node, "\"%.60s\" is not a list of CPUs; write one such as 2,4-6",
                             text);
        for (; first <= last && settings->cpu_count < LIMIT_THREADS; first++)
            settings->cpus[settings->cpu_count++] = (unsigned)first;
        at = end;
    }
    return true;
}

bool run_settings_from_flags(const struct command_line *line, struct run_settings *settings,
                             struct error *error)
{
    *settings = (struct run_settings){
        .realtime = flags_has(line, "realtime"),
        .topspeed = flags_has(line, "topspeed"),
        .locks_memory = flags_has(line, "lock-memory"),
        .max_lag = 100 * MILLISECOND,
        .packets = NO_LIMIT,
        .tolerance = 0.001,
        .linger = SECOND,
        .expect = NO_EXPECTATIONS,
        .lists_histograms = flags_has(line, "histograms") || flags_has(line, "shard"),
        .lists_flows = flags_has(line, "flows"),
    };
    struct node flags = node_root(line->flags, NULL, error);
    int relaxed = 0;
    int timestamps = TIMESTAMPS_AUTO;
    uint64_t threads = 1;
    uint64_t receive_threads = 1;
    uint64_t priority = 0;
    if (!node_word(node_member(&flags, "timing"), "precise relaxed", &relaxed) ||
        !node_span(node_member(&flags, "max-lag"), &settings->max_lag) ||
        !node_whole(node_member(&flags, "threads"), 1, LIMIT_THREADS, &threads) ||
        !node_whole(node_member(&flags, "receive-threads"), 1, LIMIT_THREADS, &receive_threads) ||
        !read_shard(&flags, &settings->shard) ||
        !read_cpus(node_member(&flags, "cpus"), settings) ||
        !node_whole(node_member(&flags, "priority"), 1, 99, &priority) ||
        !node_whole(node_member(&flags, "packets"), 0, LIMIT_EXACT, &settings->packets) ||
        !node_fraction(node_member(&flags, "tolerance"), &settings->tolerance) ||
        !node_span(node_member(&flags, "linger"), &settings->linger) ||
        !node_word(node_member(&flags, "timestamps"), "auto software hardware", &timestamps) ||
        !keys_read_flags(&flags, expect_keys, &settings->expect))
        return flags_explain(line, error);
    settings->spins = !relaxed;
    settings->timestamps = (enum timestamps)timestamps;
    settings->threads = (unsigned)threads;
    settings->receive_threads = (unsigned)receive_threads;
    struct dpdk_settings dpdk = {flags_text(line, "eal"), settings->threads,
                                 .receive_queues = settings->receive_threads};
    for (unsigned i = 0; i < settings->cpu_count && i < threads; i++)
        CPU_SET(settings->cpus[i], &dpdk.workers_cpus);
    dpdk_configure(dpdk);
    settings->spreads = flags_has(line, "spread") && threads > 1;
    if (flags_has(line, "spread") && threads == 1)
        log_warning("--spread does nothing with one thread; %s",
                    advise("threads", "add --threads N", "use two or more"));
    settings->priority = (int)priority;
    if (settings->cpu_count > 0 && settings->cpu_count < threads)
        return fail_input(error, "--cpus lists fewer CPUs than the %u threads; give each its own",
                          settings->threads);
    return true;
}

/* Runs the firewall's tests in order, repeats them and judges their results. */
#include "lab/trial/firewall.h"

#include <math.h>
#include <stdlib.h>

#include "lab/trial/firewall_tests.h"
#include "lab/trial/firewall_trial.h"
#include "report/figure.h"
#include "util/json_build.h"

#define ATTEMPTS 3

/* Where connection_rate has not shown what is safe. */
#define FIRST_FILL_RATE 20000

static const struct {
    const char *label, *figure;
    enum metric metric; /* which has the name of the report's member too */
    firewall_finder *find;
} tests[] = {
    [FIREWALL_CONNECTION_RATE] = {"connection rate", "cps", METRIC_CONNECTION_RATE,
                                  firewall_find_connection_rate},
    [FIREWALL_CAPACITY] = {"capacity", "connections", METRIC_CAPACITY, firewall_find_capacity},
    [FIREWALL_GOODPUT] = {"goodput", "bps", METRIC_GOODPUT, firewall_find_goodput},
    [FIREWALL_TEARDOWN] = {"teardown", "cps", METRIC_TEARDOWN, firewall_find_teardown},
};

static const char *figure_of(const struct firewall *test, enum firewall_test kind)
{
    return kind == FIREWALL_TEARDOWN && test->protocol == PROTOCOL_UDP ? "flush_cps"
                                                                       : tests[kind].figure;
}

static struct phrase name_size(uint32_t size)
{
    struct phrase name = {"mixed"};
    if (size != FIREWALL_MIXED)
        snprintf(name.text, sizeof name.text, "%u bytes", size);
    return name;
}

bool firewall_check(struct firewall *test)
{
    struct connection_load small = {.exchanges = 1, .response = FIREWALL_SMALL_RESPONSE};
    if (!firewall_highest_rate(test, small, &test->fill_rate))
        return false;
    test->fill_rate = fmin(test->fill_rate / 2, FIRST_FILL_RATE);
    return true;
}

static bool check_path(struct firewall *test, struct verdict *verdict)
{
    struct trials *trials = &test->trials;
    struct trial trial = {0};
    const struct trial_outcomes *outcomes = &trial.outcomes;
    snprintf(trials->label, sizeof trials->label, "learning");
    if (!trials_run_command(trials))
        return false;
    for (int tries = 0; tries < ATTEMPTS && outcomes->completed == 0; tries++)
        if (!trial_warm_up(trials, firewall_make_trickle, &trial))
            return false;
    test->round_trip = fmin(outcomes->connect_time.p50, outcomes->response_time.p50);
    if (outcomes->completed > 0)
        return true;
    if (outcomes->attempted == 0)
        return fail_running(&trials->error, "nothing could be sent; check the carrier of %s",
                            test->ports[0]);
    int cause = FAILURE_NONE + 1;
    for (int other = cause; other < FAILURES; other++)
        cause = outcomes->failures[other] > outcomes->failures[cause] ? other : cause;
    verdict_add(verdict, NULL, METRIC_FAILURES, 0, 1);
    return fail_running(
        &trials->error,
        "no connection from %s to %s completed: %s; check the cables, the next hop, "
        "--dst-port, --timeout and the device's routes and rules",
        test->ports[0], test->ports[1], failure_rows[cause - 1].help);
}

/* All but connection_rate use a connection again, which an HTTP proxy need not allow. */
static bool check_keep_alive(struct firewall *test, enum firewall_test kind, bool *closes_early)
{
    uint32_t exchanges = kind == FIREWALL_GOODPUT ? FIREWALL_GOODPUT_EXCHANGES : 2;
    *closes_early = false;
    if (test->protocol != PROTOCOL_HTTP || kind == FIREWALL_CONNECTION_RATE)
        return true;
    if (!firewall_probe_keep_alive(test, exchanges, closes_early))
        return false;
    if (*closes_early)
        trials_warn(&test->trials,
                    "not measured, because the device does not keep connections alive for %u "
                    "requests, as with \"Connection: close\"; turn its HTTP keep-alive on, or run "
                    "--tests connection_rate, with --response for the size",
                    exchanges);
    return true;
}

struct repeat {
    double value; /* NAN, which comes first, where it was not measured */
    json_t *result;
};

static int compare_repeats(const void *first, const void *second)
{
    double a = fmax(((const struct repeat *)first)->value, -1);
    double b = fmax(((const struct repeat *)second)->value, -1);
    return (a > b) - (a < b);
}

static struct repeat at_rank(const struct repeat *sorted, size_t count, double share)
{
    return sorted[(size_t)ceil(share * (double)count) - 1];
}

/* The median of its repeats, with the spread that RFC 9693 asks for. */
static json_t *run_test(struct firewall *test, enum firewall_test kind, uint32_t response,
                        bool *ran)
{
    struct repeat *repeats = must_allocate(test->repeats, sizeof *repeats);
    size_t count = 0;
    while (*ran && count < test->repeats) {
        json_t *result = json_pack("{sn sn s[]}", tests[kind].figure, "limited_by", "trials");
        *ran = tests[kind].find(test, response, result);
        if (!*ran && count > 0)
            json_decref(result);
        else
            repeats[count++] =
                (struct repeat){figure_number(result, figure_of(test, kind)), result};
    }
    qsort(repeats, count, sizeof *repeats, compare_repeats);
    json_t *median = json_incref(at_rank(repeats, count, 0.5).result);
    report_set(median, "repeats", json_integer((json_int_t)count));
    json_set_figure(median, "p1", count < 2 ? NAN : at_rank(repeats, count, 0.01).value);
    json_set_figure(median, "p99", count < 2 ? NAN : at_rank(repeats, count, 0.99).value);
    if (kind == FIREWALL_CONNECTION_RATE || kind == FIREWALL_GOODPUT)
        report_set(median, "response",
                   response == FIREWALL_MIXED ? json_string("mixed") : json_integer(response));
    while (count > 0)
        json_decref(repeats[--count].result);
    free(repeats);
    return median;
}

static bool run_tests(struct firewall *test, json_t *report)
{
    struct trials *trials = &test->trials;
    bool ran = true;
    for (enum firewall_test kind = 0; ran && kind < FIREWALL_TEST_COUNT; kind++) {
        const char *name = metric_kinds[tests[kind].metric].name;
        snprintf(trials->label, sizeof trials->label, "%s", tests[kind].label);
        if (!test->tests[kind])
            continue;
        bool closes_early;
        ran = check_keep_alive(test, kind, &closes_early);
        if (!ran || closes_early)
            continue;
        if (kind != FIREWALL_GOODPUT)
            report_set(report, name, run_test(test, kind, test->response, &ran));
        for (size_t i = 0; ran && kind == FIREWALL_GOODPUT && i < test->size_count; i++) {
            snprintf(trials->label, sizeof trials->label, "goodput, %s",
                     name_size(test->sizes[i]).text);
            json_array_append_new(json_object_get(report, name),
                                  run_test(test, kind, test->sizes[i], &ran));
        }
    }
    return ran;
}

/* `result` is NULL for a test that was not reached. A miss that is not the device's says so. */
static void judge(const struct firewall *test, enum firewall_test kind, const char *subject,
                  double expected, const json_t *result, struct verdict *verdict)
{
    if (expected == 0)
        return;
    struct check *check = verdict_add(verdict, subject, tests[kind].metric, expected,
                                      figure_number(result, figure_of(test, kind)));
    for (enum limit limit = LIMIT_DEVICE + 1; !check->passed && limit < LIMITS; limit++)
        if (strcmp(report_text(result, "limited_by"), limit_name(limit)) == 0)
            check->limited_by = limit_name(limit);
}

static void judge_all(const struct firewall *test, const json_t *report, struct verdict *verdict)
{
    for (enum firewall_test kind = 0; kind < FIREWALL_TEST_COUNT; kind++) {
        const json_t *result = json_object_get(report, metric_kinds[tests[kind].metric].name);
        if (kind != FIREWALL_GOODPUT)
            judge(test, kind, NULL, test->expected[kind], result, verdict);
        for (size_t i = 0; kind == FIREWALL_GOODPUT && i < test->size_count; i++)
            judge(test, kind, name_size(test->sizes[i]).text,
                  test->expected_by_size[i] > 0 ? test->expected_by_size[i] : test->expected[kind],
                  json_array_get(result, i), verdict);
    }
}

static void warn_of_leftovers(struct firewall *test, const json_t *report)
{
    static const enum firewall_test affected[] = {FIREWALL_CONNECTION_RATE, FIREWALL_CAPACITY};
    for (size_t i = 0; !test->trials.between_command && i < LENGTH(affected); i++) {
        const json_t *result =
            json_object_get(report, metric_kinds[tests[affected[i]].metric].name);
        snprintf(test->trials.label, sizeof test->trials.label, "%s", tests[affected[i]].label);
        if (strcmp(report_text(result, "limited_by"), limit_name(LIMIT_DEVICE)) == 0)
            trials_warn(
                &test->trials,
                "the result is too low if the device still held earlier trials' "
                "connections; empty it with --between-trials, or make --settle outlast them");
    }
}

bool firewall_run(struct firewall *test, json_t *report)
{
    struct trials *trials = &test->trials;
    const json_t *source = json_array_get(json_object_get(test->scenario, "sources"), 0);
    json_object_update_new(
        report,
        json_pack("{sf sO si sf sf sf sn sn s[] sn}", "trial", nanos_to_seconds(trials->duration),
                  "protocol", figure_find(source, "connection.protocol"), "ip_version",
                  test->is_ipv6 ? 6 : 4, "timeout", nanos_to_seconds(test->timeout), "max_failures",
                  trials->settings.expect.failures, "resolution", trials->resolution,
                  "connection_rate", "capacity", "goodput", "teardown"));
    struct verdict *verdict = verdict_create();
    trials->context = test;
    trials->make = firewall_make_scenario;
    trials->learn = firewall_make_trickle;
    trials->learning_wait = 0; /* nothing answers ARP between runs */
    bool ran = check_path(test, verdict) && run_tests(test, report);
    bool chose_any = !json_object_get(test->packet, "src") || !json_object_get(test->packet, "dst");
    report_set(report, "addresses",
               chose_any && test->most_addresses ? json_integer(test->most_addresses)
                                                 : json_null());
    warn_of_leftovers(test, report);
    judge_all(test, report, verdict);
    report_set(report, "verdict", stats_finish(verdict_rows, verdict));
    return ran;
}

/*
 * The input is lines for the control socket. Each input gets a new daemon's runtime, which has no
 * network output, and which lets a request add only files in an empty folder.
 */
#include <stdio.h>
#include <stdlib.h>

#include "control/rpc.h"
#include "control/subscription.h"
#include "fuzz.h"
#include "util/json_text.h"

#define MOST_LINES 16

static bool load_config(void *folder, uint64_t seed, struct scenario *config, struct error *error)
{
    json_t *root = json_pack("{sI s{ss} s{s{ss}}}", "seed", (json_int_t)seed, "daemon", "directory",
                             folder, "outputs", "nothing", "csv", "/dev/null");
    REQUIRE(scenario_read(root, &(struct scenario_context){0}, config, error));
    json_decref(root);
    return true;
}

static struct runtime *create_runtime(struct event_base *base)
{
    struct run_settings settings = {.is_daemon = true,
                                    .threads = 1,
                                    .max_lag = MILLISECOND,
                                    .packets = NO_LIMIT,
                                    .expect = NO_EXPECTATIONS};
    void *folder = (void *)empty_folder();
    struct error error;
    struct scenario config;
    load_config(folder, 1, &config, &error);
    struct runtime *runtime = runtime_create(base, &settings, &config, false, &error);
    REQUIRE(runtime);
    runtime_set_config_loader(runtime, load_config, folder);
    scenario_free(&config);
    return runtime;
}

static void require_reply(const json_t *reply)
{
    const json_t *failure = json_object_get(reply, "error");
    REQUIRE(json_is_string(json_object_get(reply, "jsonrpc")) && json_object_get(reply, "id"));
    REQUIRE(!failure != !json_object_get(reply, "result"));
    REQUIRE(!failure || (json_integer_value(json_object_get(failure, "code")) < 0 &&
                         json_string_length(json_object_get(failure, "message")) > 0));
}

/* As the client sees it: one line of JSON. */
static json_t *written_and_read(json_t *reply)
{
    struct json_text text = {0};
    json_text_write(&text, reply);
    json_decref(reply);
    json_t *read = json_loadb(text.bytes, text.length, JSON_REJECT_DUPLICATES, NULL);
    REQUIRE(read && !memchr(text.bytes, '\n', text.length));
    free(text.bytes);
    return read;
}

static void ask(struct rpc *rpc, struct bytes line)
{
    char *copy = (char *)copy_of(line);
    json_t *request = json_loadb(copy, line.count, JSON_REJECT_DUPLICATES, NULL);
    const json_t *id = json_object_get(request, "id");
    json_t *reply = rpc_answer(rpc, copy, line.count);
    free(copy);
    REQUIRE(reply || !id);
    reply = reply ? written_and_read(reply) : NULL;
    if (json_is_string(id) || json_is_number(id))
        REQUIRE(json_equal(id, json_object_get(reply, "id")));
    if (reply && !json_is_array(reply))
        require_reply(reply);
    for (size_t i = 0; i < json_array_size(reply); i++)
        require_reply(json_array_get(reply, i));
    json_decref(reply);
    json_decref(request);
}

static void require_counters_add_up(struct runtime *runtime)
{
    static const char *const fates[] = {"packets", "dropped", "skipped", "impaired"};
    json_t *report = runtime_report(runtime);
    REQUIRE(json_is_integer(json_object_get(report, "scheduled")));
    json_int_t left = json_integer_value(json_object_get(report, "scheduled"));
    for (size_t i = 0; i < LENGTH(fates); i++)
        left -= json_integer_value(json_object_get(report, fates[i]));
    REQUIRE(left == 0);
    json_decref(report);
}

static void on_wake(UNUSED evutil_socket_t fd, UNUSED short what, void *subscription)
{
    subscription_flush(subscription);
}

void fuzz_request(struct bytes input)
{
    struct event_base *base = event_base_new();
    struct publisher publisher = {.runtime = create_runtime(base)};
    struct subscription subscription = {.publisher = &publisher, .output = evbuffer_new()};
    subscription.wake = event_new(base, -1, 0, on_wake, &subscription);
    struct rpc rpc = {.runtime = publisher.runtime, .subscription = &subscription};
    for (int i = 0; i < MOST_LINES && input.count > 0 && !rpc.has_shut_down; i++) {
        ask(&rpc, take_line(&input));
        event_base_loop(base, EVLOOP_NONBLOCK);
    }
    runtime_finish(rpc.runtime);
    require_counters_add_up(rpc.runtime);
    subscription_end(&subscription);
    event_free(subscription.wake);
    evbuffer_free(subscription.output);
    runtime_free(rpc.runtime);
    event_base_free(base);
}

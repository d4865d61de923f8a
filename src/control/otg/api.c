#include "control/otg/api.h"

#include <stdlib.h>

#include "control/otg/control_state.h"
#include "control/otg/metrics.h"
#include "control/otg/transmit.h"
#include "util/json_build.h"
#include "util/log.h"

#define HTTP_FORBIDDEN 403

struct otg_api {
    struct event_base *base;
    struct run_settings settings;
    struct otg_interfaces interfaces;
    struct tester *tester;
};

struct call {
    struct otg_api *api;
    struct node root;
    struct otg_reading reading;
    json_t *result;        /* NULL for the warnings, or for a file */
    struct evbuffer *file; /* the reply's body */
};

static void set_empty_config(struct otg_api *api)
{
    struct error none;
    json_t *empty = json_object();
    struct otg_config *config =
        otg_config_read(&(struct otg_reading){0}, node_root(empty, NULL, &none), &api->interfaces);
    api->tester = tester_create(api->base, &api->settings, config, &none);
    json_decref(empty);
}

static bool set_config(struct call *call)
{
    struct otg_api *api = call->api;
    struct otg_config *config = otg_config_read(&call->reading, call->root, &api->interfaces);
    if (!config)
        return false;
    tester_free(api->tester); /* first, since the new one may need its ports */
    api->tester = tester_create(api->base, &api->settings, config, call->root.error);
    if (api->tester)
        return true;
    set_empty_config(api);
    *call->root.error->place = '\0';
    error_prefix(call->root.error, "the config is now empty, because a port could not be opened");
    return false;
}

static bool get_config(struct call *call)
{
    call->result = json_incref(call->api->tester->config->json);
    return true;
}

static bool update_config(struct call *call)
{
    struct tester *tester = call->api->tester;
    struct otg_update update;
    bool is_done = otg_update_read(&call->reading, call->root, tester->config, &update) &&
                   transmit_update(tester, &update, call->root.error);
    otg_update_free(&update);
    return is_done;
}

static bool set_state(struct call *call)
{
    return otg_set_state(call->api->tester, &call->reading, call->root);
}

static bool get_metrics(struct call *call)
{
    call->result = otg_get_metrics(call->api->tester, call->root);
    return call->result != NULL;
}

static bool get_capture(struct call *call)
{
    return otg_get_capture(call->api->tester, &call->reading, call->root, call->file);
}

static bool get_version(struct call *call)
{
    call->result =
        json_pack("{ss ss}", "api_spec_version", OTG_API_VERSION, "app_version", PACKAGE_VERSION);
    return true;
}

static bool refuse_action(struct call *call)
{
    return node_fail(call->root, "Freshet does not support actions, such as pings, since it "
                                 "emulates no devices; send a flow instead");
}

static bool refuse_states(struct call *call)
{
    return node_fail(call->root, "Freshet does not support states, such as neighbours, since it "
                                 "emulates no devices; ask /monitor/metrics instead");
}

static const struct operation {
    const char *path;
    bool (*run)(struct call *call);
    const char *change; /* for the log, or NULL */
    enum evhttp_cmd_type method;
} operations[] = {
    {"/config", set_config, "set the config", EVHTTP_REQ_POST},
    {"/config", get_config, NULL, EVHTTP_REQ_GET},
    {"/config", update_config, "updated flows", EVHTTP_REQ_PATCH},
    {"/control/state", set_state, "set a state", EVHTTP_REQ_POST},
    {"/control/action", refuse_action, NULL, EVHTTP_REQ_POST},
    {"/monitor/metrics", get_metrics, NULL, EVHTTP_REQ_POST},
    {"/monitor/states", refuse_states, NULL, EVHTTP_REQ_POST},
    {"/monitor/capture", get_capture, NULL, EVHTTP_REQ_POST},
    {"/capabilities/version", get_version, NULL, EVHTTP_REQ_GET},
};

static int add_text(const char *text, size_t length, void *out)
{
    return evbuffer_add(out, text, length);
}

/* It takes `json`. Without it, the body is there already. */
static void send_reply(struct evhttp_request *request, int code, json_t *json)
{
    struct evbuffer *body = evhttp_request_get_output_buffer(request);
    if (json && evhttp_request_get_command(request) != EVHTTP_REQ_HEAD &&
        (json_dump_callback(json, add_text, body, 0) != 0 || evbuffer_add(body, "\n", 1) != 0))
        memory_exhausted();
    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type",
                      json ? "application/json" : "application/octet-stream");
    json_decref(json);
    evhttp_send_reply(request, code, NULL, NULL);
}

static const char *client_of(struct evhttp_request *request)
{
    char *address = NULL;
    uint16_t port;
    evhttp_connection_get_peer(evhttp_request_get_connection(request), &address, &port);
    return address ? address : "a client";
}

static void send_error(struct evhttp_request *request, int code, struct error *error)
{
    if (*error->place)
        error_prefix(error, "%s", error->place);
    log_info("refused a request of %s: %s", client_of(request), error->text);
    send_reply(request, code,
               json_pack("{si ss s[o]}", "code", code, "kind",
                         code == HTTP_INTERNAL ? "internal" : "validation", "errors",
                         json_printable(error->text)));
}

static void carry_out(struct otg_api *api, const struct operation *operation,
                      struct evhttp_request *request)
{
    struct error error = {0};
    struct arena arena = {0};
    struct evbuffer *input = evhttp_request_get_input_buffer(request);
    json_t *body = operation->method == EVHTTP_REQ_GET
                       ? json_object()
                       : otg_parse((const char *)evbuffer_pullup(input, -1),
                                   evbuffer_get_length(input), &error);
    struct call call = {api,
                        node_root(body, &arena, &error),
                        {.warnings = json_array()},
                        .file = evhttp_request_get_output_buffer(request)};
    if (!body || !operation->run(&call)) {
        send_error(request, error.status == STATUS_BAD_INPUT ? HTTP_BADREQUEST : HTTP_INTERNAL,
                   &error);
    } else if (operation->change) {
        log_info("%s %s", client_of(request), operation->change);
        send_reply(request, HTTP_OK, json_pack("{sO}", "warnings", call.reading.warnings));
    } else {
        /* This reply has no place for them. */
        for (size_t i = 0; i < json_array_size(call.reading.warnings); i++)
            log_warning("%s", json_string_value(json_array_get(call.reading.warnings, i)));
        send_reply(request, HTTP_OK, call.result);
    }
    json_decref(call.reading.warnings);
    json_decref(body);
    arena_free(&arena);
}

void otg_api_answer(struct evhttp_request *request, void *api)
{
    struct error error;
    /* A browser adds this, and any page that it shows could otherwise reach the loopback address.
     */
    if (evhttp_find_header(evhttp_request_get_input_headers(request), "Origin")) {
        error_set(&error, STATUS_BAD_INPUT, "web pages may not use this server; send no Origin");
        send_error(request, HTTP_FORBIDDEN, &error);
        return;
    }
    if (evbuffer_get_length(evhttp_request_get_input_buffer(request)) > LIMIT_OTG_BODY_BYTES) {
        error_set(&error, STATUS_BAD_INPUT,
                  "the body is over %d MiB; use counters in place of long lists of values",
                  LIMIT_OTG_BODY_BYTES >> 20);
        send_error(request, HTTP_ENTITYTOOLARGE, &error);
        return;
    }
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    bool has_path = false;
    for (size_t i = 0; path && i < LENGTH(operations); i++) {
        if (strcmp(operations[i].path, path) != 0)
            continue;
        has_path = true;
        if (operations[i].method == evhttp_request_get_command(request)) {
            carry_out(api, &operations[i], request);
            return;
        }
    }
    error_set(&error, STATUS_BAD_INPUT, "the API has no such %s%.60s; freshet-otg(1) lists them",
              has_path ? "method for " : "path as ", path ? path : "");
    send_error(request, has_path ? HTTP_BADMETHOD : HTTP_NOTFOUND, &error);
}

struct otg_api *otg_api_create(struct event_base *base, const struct run_settings *settings,
                               json_t *allowed)
{
    struct otg_api *api = must_allocate(1, sizeof *api);
    *api = (struct otg_api){base, *settings,
                            .interfaces = {json_incref(allowed), tester_describe_port}};
    set_empty_config(api);
    return api;
}

void otg_api_free(struct otg_api *api)
{
    tester_free(api->tester);
    json_decref(api->interfaces.allowed);
    free(api);
}

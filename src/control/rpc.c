#include "control/rpc.h"

#include "config/json_scan.h"
#include "control/methods.h"
#include "util/task.h"

/* A batch's replies are all held at once, and a short request can ask for a long one. */
#define BATCH_REPLY_BYTES ((size_t)8 << 20)

static json_t *error_reply(json_t *id, enum rpc_code code, const struct error *error)
{
    struct error shown = *error;
    if (*shown.place)
        error_prefix(&shown, "%s", shown.place);
    json_t *details = json_pack("{si ss}", "code", code, "message", shown.text);
    if (*error->pointer)
        json_object_set_new(details, "data", json_pack("{ss}", "pointer", error->pointer));
    return json_pack("{ss sO so}", "jsonrpc", "2.0", "id", id ? id : json_null(), "error", details);
}

json_t *rpc_refusal(enum rpc_code code, const char *message)
{
    struct error error;
    error_set(&error, STATUS_BAD_INPUT, "%s", message);
    return error_reply(NULL, code, &error);
}

static bool is_id(const json_t *id)
{
    return json_is_string(id) || json_is_number(id) || json_is_null(id);
}

static bool check_envelope(json_t *request, struct error *error)
{
    struct node root = node_root(request, NULL, error);
    json_t *version = json_object_get(request, "jsonrpc");
    json_t *id = json_object_get(request, "id");
    json_t *params = json_object_get(request, "params");
    if (!json_is_string(json_object_get(request, "method")))
        return fail_input(
            error, "a request is an object with a \"method\", such as {\"method\": \"stats\"}");
    if (version && (!json_is_string(version) || strcmp(json_string_value(version), "2.0") != 0))
        return fail_input(error, "\"jsonrpc\" must be \"2.0\"");
    if (id && !is_id(id))
        return fail_input(error, "\"id\" must be text or a number");
    if (params && !json_is_object(params) && !json_is_array(params) && !json_is_null(params))
        return fail_input(error, "\"params\" must be an object");
    /* Otherwise "name" beside "method" would go unnoticed, and the call would mean something else.
     */
    return node_keys(root, "jsonrpc id method params", "");
}

static json_t *call(struct rpc *rpc, json_t *request, json_t *id, bool has_room)
{
    struct error error;
    const char *name = json_string_value(json_object_get(request, "method"));
    const struct method *method = method_find(name, &error);
    if (!method)
        return error_reply(id, RPC_METHOD_NOT_FOUND, &error);
    json_t *given = json_object_get(request, "params");
    bool none = !json_is_object(given) && json_array_size(given) == 0;
    json_t *params = none ? json_object() : json_incref(given);
    struct node root = node_root(params, NULL, &error);
    json_t *result = NULL;
    if (runtime_is_finishing(rpc->runtime))
        error_set(&error, STATUS_FAILED, SHUTTING_DOWN);
    else if (!has_room)
        error_set(
            &error, STATUS_FAILED,
            "not carried out, because the replies before it are too long; send smaller batches");
    else if (node_keys(root, method->keys, ""))
        result = method->run(rpc, &root);
    if (result && method->is_kept && !runtime_keep_change(rpc->runtime, &error)) {
        json_decref(result);
        result = NULL;
    }
    json_decref(params);
    json_t *reply =
        result ? json_pack("{ss sO so}", "jsonrpc", "2.0", "id", id ? id : json_null(), "result",
                           result)
               : error_reply(id, error.status == STATUS_BAD_INPUT ? RPC_INVALID_PARAMS : RPC_FAILED,
                             &error);
    audit_record(&rpc->peer, method->name, given, reply);
    return reply;
}

static json_t *answer_one(struct rpc *rpc, json_t *request, bool has_room)
{
    struct error error;
    json_t *id = json_object_get(request, "id");
    if (!check_envelope(request, &error))
        return error_reply(is_id(id) ? id : NULL, RPC_INVALID_REQUEST, &error);
    json_t *reply = call(rpc, request, id, has_room);
    if (id || !json_object_get(request, "jsonrpc"))
        return reply;
    json_decref(reply); /* a notification */
    return NULL;
}

static json_t *answer_batch(struct rpc *rpc, json_t *batch)
{
    if (json_array_size(batch) == 0 || json_array_size(batch) > LIMIT_REQUEST_BATCH) {
        struct error error;
        error_set(&error, STATUS_BAD_INPUT, "a batch holds 1 to %d requests", LIMIT_REQUEST_BATCH);
        return error_reply(NULL, RPC_INVALID_REQUEST, &error);
    }
    size_t bytes = 0;
    while (rpc->position < json_array_size(batch)) {
        json_t *reply =
            answer_one(rpc, json_array_get(batch, rpc->position), bytes < BATCH_REPLY_BYTES);
        rpc->position++;
        if (!reply)
            continue;
        json_array_append_new(rpc->replies, reply);
        task_leave(MEANWHILE_CHANGES);
        bytes += json_dumpb(reply, NULL, 0, JSON_COMPACT);
        task_enter();
    }
    return json_array_size(rpc->replies) > 0 ? json_incref(rpc->replies) : NULL;
}

static json_t *answer_request(struct rpc *rpc)
{
    return json_is_array(rpc->request) ? answer_batch(rpc, rpc->request)
                                       : answer_one(rpc, rpc->request, true);
}

json_t *rpc_abandon(struct rpc *rpc)
{
    return rpc->request ? answer_request(rpc) : rpc_refusal(RPC_FAILED, SHUTTING_DOWN);
}

static json_t *read_request(const char *line, size_t length, size_t blank, struct error *error)
{
    if (!json_scan_fits(line, length, error)) {
        error_prefix(error, "the request");
        return NULL;
    }
    json_error_t failure;
    json_t *request = json_loadb(line + blank, length - blank,
                                 JSON_REJECT_DUPLICATES | JSON_DECODE_ANY, &failure);
    if (!request)
        error_set(error, STATUS_BAD_INPUT, "%s, at byte %d; send one JSON object on each line",
                  failure.text, failure.position);
    return request;
}

json_t *rpc_answer(struct rpc *rpc, const char *line, size_t length)
{
    struct error error;
    task_leave(MEANWHILE_CHANGES);
    size_t blank = length >= 3 && memcmp(line, "\ufeff", 3) == 0 ? 3 : 0;
    while (blank < length && (line[blank] == ' ' || line[blank] == '\t' || line[blank] == '\r'))
        blank++;
    json_t *request = blank < length ? read_request(line, length, blank, &error) : NULL;
    task_enter();
    if (!request)
        return blank < length ? error_reply(NULL, RPC_PARSE_ERROR, &error) : NULL;
    rpc->request = request;
    rpc->replies = json_array();
    rpc->position = 0;
    json_t *reply = answer_request(rpc);
    json_decref(rpc->replies);
    rpc->request = NULL;
    task_leave(MEANWHILE_CHANGES);
    json_decref(request);
    task_enter();
    return reply;
}

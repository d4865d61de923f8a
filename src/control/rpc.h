/* JSON-RPC 2.0 over the runtime: one line in, at most one line out. It knows nothing of sockets. */
#pragma once

#include "control/audit.h"
#include "runtime/runtime.h"

enum rpc_code {
    RPC_PARSE_ERROR = -32700,
    RPC_INVALID_REQUEST = -32600,
    RPC_METHOD_NOT_FOUND = -32601,
    RPC_INVALID_PARAMS = -32602,
    RPC_FAILED = -32000,
};

/* One client's. */
struct rpc {
    struct runtime *runtime;
    struct ucred peer;
    struct subscription *subscription;
    bool (*has_left)(void *client); /* with no more requests to carry out; optional */
    void *client;
    json_t *request;    /* whose answer is under way, or NULL */
    json_t *replies;    /* so far, if that is a batch */
    size_t position;    /* in the batch */
    bool has_shut_down; /* by a request of this client */
};

/* The reply, or NULL where none is due. */
json_t *rpc_answer(struct rpc *rpc, const char *line, size_t length);

/* Once the runtime is finishing: the reply that an rpc_answer() which is stuck will never give. */
json_t *rpc_abandon(struct rpc *rpc);

/* A reply to a request whose id is unknown. */
json_t *rpc_refusal(enum rpc_code code, const char *message);

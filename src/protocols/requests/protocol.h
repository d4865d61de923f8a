/* What a pool needs to know of HTTP/1.1, HTTP/2 or DNS. All but the first two run on its thread. */
#pragma once

#include "protocols/requests/request.h"

struct pool;

struct protocol {
    uint32_t (*measure)(const struct request *request); /* its bytes */
    void (*name_status)(unsigned status, char *name, size_t room);

    size_t state_bytes; /* that each connection has for it */

    /* Requests follow each other unasked, and any that the server hangs up on may go again. */
    bool is_pipelined;

    /* Adds the request to the connection's stream, which may not be open yet. */
    void (*send)(struct pool_connection *connection, struct request *request);

    /* With no bytes, the server has closed it. A failure is that of the whole connection. */
    enum failure (*receive)(struct pool_connection *connection, const uint8_t *bytes,
                            size_t length);

    /* Only where a connection carries several requests at once. */
    void (*open)(struct pool_connection *connection);
    void (*cancel)(struct pool_connection *connection, struct request *request);

    /* Optional. `produce` adds to the stream what `send` held back. */
    enum failure (*produce)(struct pool_connection *connection);
    void (*close)(struct pool_connection *connection);

    /* Only where requests go as datagrams first. These take them from the pool's `unsent`. */
    void (*send_datagrams)(struct pool *pool);
    enum failure (*cancel_datagram)(struct request *request, enum failure failure);
    void (*close_datagrams)(struct pool *pool);
};

#include "control/http_server.h"

#include <errno.h>
#include <event2/event.h>
#include <event2/listener.h>
#include <sys/stat.h>

#include "control/back_off.h"

#define HEADER_BYTES 8192

static ino_t inode_of(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISSOCK(status.st_mode) ? status.st_ino : 0;
}

/* The oldest connection makes way, so that idle ones cannot shut a client out. */
static void admit_newest(struct http_server *server)
{
    if (!server->newest)
        return;
    struct http_client *place = &server->clients[server->admitted++ % HTTP_CONNECTIONS];
    if (place->inode && inode_of(place->fd) == place->inode)
        shutdown(place->fd, SHUT_RDWR);
    place->fd = bufferevent_getfd(server->newest);
    place->inode = inode_of(place->fd);
    bufferevent_decref(server->newest);
    server->newest = NULL;
}

static void on_admission(UNUSED evutil_socket_t fd, UNUSED short what, void *server)
{
    admit_newest(server);
}

static struct bufferevent *on_connection(struct event_base *base, void *argument)
{
    struct http_server *server = argument;
    admit_newest(server);
    server->newest = server->make_connection
                         ? server->make_connection(base, server->context)
                         : bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE);
    if (!server->newest) /* libevent would go on with a connection of its own, without TLS */
        memory_exhausted();
    /* libevent goes on reading while it replies, and would keep all that came. */
    bufferevent_setwatermark(server->newest, EV_READ, 0, server->body_bytes + 2 * HEADER_BYTES);
    bufferevent_incref(server->newest);
    event_active(server->admission, EV_TIMEOUT, 0);
    return server->newest;
}

bool http_server_listen(struct http_server *server, struct event_base *base,
                        const struct endpoint *endpoint, const struct socket_address *address,
                        struct error *error)
{
    struct evconnlistener *listener = evconnlistener_new_bind(
        base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE, -1,
        &address->any, (int)address->length);
    if (!listener)
        return fail_running(error,
                            "cannot listen on port %u of %s: %s; name a free port on an address "
                            "of this host",
                            endpoint->port, endpoint->host, strerror(errno));
    back_off_on_errors(listener);
    server->http = evhttp_new(base);
    server->admission = evtimer_new(base, on_admission, server);
    if (!server->http || !server->admission || !evhttp_bind_listener(server->http, listener)) {
        evconnlistener_free(listener);
        return fail_running(error, "there is not enough memory for an HTTP server");
    }
    evhttp_set_max_headers_size(server->http, HEADER_BYTES);
    evhttp_set_max_body_size(server->http, (ssize_t)server->body_bytes);
    evhttp_set_bevcb(server->http, on_connection, server);
    return true;
}

void http_server_close(struct http_server *server)
{
    admit_newest(server);
    if (server->http)
        evhttp_free(server->http);
    if (server->admission)
        event_free(server->admission);
}

#include "control/otg/listener.h"

#include <event2/bufferevent_ssl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>

#include "control/http_server.h"

#define IDLE_SECONDS 60

/* libevent refuses a longer body unread, but not in the API's form. */
#define MOST_READ_BYTES (2 * LIMIT_OTG_BODY_BYTES)

struct otg_listener {
    struct http_server server;
    SSL_CTX *tls; /* or NULL */
};

static bool is_loopback(const struct socket_address *address)
{
    struct address host = socket_address_host(address);
    return host.family == AF_INET ? host.bytes[0] == IN_LOOPBACKNET
                                  : IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
}

static bool fail_file(struct error *error, const char *flag, const char *path, const char *wanted)
{
    unsigned long code = ERR_peek_error();
    const char *reason = ERR_GET_LIB(code) == ERR_LIB_SYS ? strerror(ERR_GET_REASON(code))
                                                          : ERR_reason_error_string(code);
    ERR_clear_error();
    return fail_input(error, "%s: cannot use %.200s (%s); name %s", flag, path,
                      reason ? reason : "it is not valid", wanted);
}

static bool demand_certificates(SSL_CTX *tls, const char *path, struct error *error)
{
    static const unsigned char session_context[] = "otg";
    STACK_OF(X509_NAME) *names = SSL_load_client_CA_file(path);
    SSL_CTX_set_client_CA_list(tls, names);
    if (!names || !SSL_CTX_load_verify_locations(tls, path, NULL))
        return fail_file(error, "--client-ca", path, "a PEM file of certificates");
    SSL_CTX_set_verify(tls, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    /* Without it, a client that resumes a session is refused. */
    SSL_CTX_set_session_id_context(tls, session_context, sizeof session_context);
    return true;
}

static bool load_tls(struct otg_listener *listener, struct tls_files files, struct error *error)
{
    static char no_passphrase[] = ""; /* or OpenSSL would ask the terminal for one */
    SSL_CTX *tls = listener->tls = SSL_CTX_new(TLS_server_method());
    if (!tls || !SSL_CTX_set_min_proto_version(tls, TLS1_2_VERSION))
        return fail_running(error, "OpenSSL cannot serve TLS 1.2; check its configuration");
    SSL_CTX_set_options(tls, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_default_passwd_cb_userdata(tls, no_passphrase);
    if (!SSL_CTX_use_certificate_chain_file(tls, files.certificate))
        return fail_file(error, "--cert", files.certificate, "a PEM file with a certificate");
    if (!SSL_CTX_use_PrivateKey_file(tls, files.key, SSL_FILETYPE_PEM) ||
        !SSL_CTX_check_private_key(tls))
        return fail_file(error, "--key", files.key,
                         "a PEM file with the certificate's key, and no passphrase");
    return !files.client_ca || demand_certificates(tls, files.client_ca, error);
}

static struct bufferevent *make_tls_connection(struct event_base *base, void *tls)
{
    SSL *session = SSL_new(tls);
    return session ? bufferevent_openssl_socket_new(base, -1, session, BUFFEREVENT_SSL_ACCEPTING,
                                                    BEV_OPT_CLOSE_ON_FREE)
                   : NULL;
}

static bool check_files(const struct endpoint *endpoint, const struct socket_address *address,
                        struct tls_files files, struct error *error)
{
    if (!files.certificate != !files.key)
        return fail_input(error, "--cert and --key go together; add %s",
                          files.key ? "--cert" : "--key");
    if (!is_loopback(address) && (!files.certificate || !files.client_ca))
        return fail_input(error,
                          "other hosts can reach %s, and could flood the lab; add %s, or listen on "
                          "127.0.0.1",
                          endpoint->host,
                          files.certificate ? "--client-ca"
                          : files.client_ca ? "--cert and --key"
                                            : "--cert, --key and --client-ca");
    return !files.client_ca || files.certificate ||
           fail_input(error, "client certificates need TLS; add --cert and --key");
}

struct otg_listener *otg_listen(struct event_base *base, const struct endpoint *endpoint,
                                struct tls_files files, struct otg_api *api, struct error *error)
{
    struct otg_listener *listener = must_allocate(1, sizeof *listener);
    struct http_server *server = &listener->server;
    struct socket_address address;
    bool is_ready = endpoint_resolve(endpoint, &address, error) &&
                    check_files(endpoint, &address, files, error) &&
                    (!files.certificate || load_tls(listener, files, error));
    *server = (struct http_server){MOST_READ_BYTES, listener->tls ? make_tls_connection : NULL,
                                   .context = listener->tls};
    if (!is_ready || !http_server_listen(server, base, endpoint, &address, error)) {
        otg_listener_free(listener);
        return NULL;
    }
    /* So that a wrong method gets the API's own error. */
    evhttp_set_allowed_methods(server->http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD | EVHTTP_REQ_POST |
                                                 EVHTTP_REQ_PUT | EVHTTP_REQ_PATCH |
                                                 EVHTTP_REQ_DELETE | EVHTTP_REQ_OPTIONS);
    evhttp_set_timeout(server->http, IDLE_SECONDS);
    evhttp_set_gencb(server->http, otg_api_answer, api);
    return listener;
}

void otg_listener_free(struct otg_listener *listener)
{
    http_server_close(&listener->server);
    SSL_CTX_free(listener->tls);
    free(listener);
}

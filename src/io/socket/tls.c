#include "io/socket/tls.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <string.h>

#include "util/text_file.h"

static const char *last_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return reason ? reason : "the handshake was cut off";
}

static bool trust_file(SSL_CTX *context, const char *folder, const char *path, struct error *error)
{
    char *text = text_file_load_from(folder, false, path, error);
    if (!text)
        return false;
    BIO *input = BIO_new_mem_buf(text, -1);
    size_t count = 0;
    for (X509 *certificate; input && (certificate = PEM_read_bio_X509(input, NULL, NULL, ""));) {
        count += X509_STORE_add_cert(SSL_CTX_get_cert_store(context), certificate) == 1;
        X509_free(certificate);
    }
    ERR_clear_error();
    BIO_free(input);
    free(text);
    /* As with curl, a server's own certificate or an intermediate one will do. */
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    return count > 0 ||
           fail_input(error, "%s holds no certificate; give \"ca\" a file in PEM format", path);
}

SSL_CTX *tls_context_create(struct tls_settings settings, struct error *error)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    if (!context) {
        error_set(error, STATUS_FAILED, "cannot set up TLS: %s", last_reason());
        return NULL;
    }
    const char *protocol = settings.wants_http2 ? "\2h2" : "\10http/1.1";
    SSL_CTX_set_alpn_protos(context, (const uint8_t *)protocol, (unsigned)strlen(protocol));
    SSL_CTX_set_verify(context, settings.is_insecure ? SSL_VERIFY_NONE : SSL_VERIFY_PEER, NULL);
    /* HTTP knows by itself whether a response is whole. */
    SSL_CTX_set_options(context, SSL_OP_IGNORE_UNEXPECTED_EOF | SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    SSL_CTX_set_read_ahead(context, 1);
    if (!settings.ca && !settings.is_insecure)
        SSL_CTX_set_default_verify_paths(context);
    if (!settings.ca || trust_file(context, settings.folder, settings.ca, error))
        return context;
    SSL_CTX_free(context);
    return NULL;
}

void tls_context_free(SSL_CTX *context)
{
    SSL_CTX_free(context);
}

SSL *tls_begin(SSL_CTX *context, int fd, const char *host)
{
    SSL *tls = SSL_new(context);
    /* An address is checked as one, and may not be sent as a server's name. */
    bool is_ready = tls && SSL_set_fd(tls, fd) &&
                    (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(tls), host) ||
                     (SSL_set1_host(tls, host) && SSL_set_tlsext_host_name(tls, host)));
    ERR_clear_error();
    if (is_ready)
        return tls;
    SSL_free(tls);
    errno = ENOMEM;
    return NULL;
}

bool tls_chose_http2(const SSL *tls)
{
    const uint8_t *name;
    unsigned length;
    SSL_get0_alpn_selected(tls, &name, &length);
    return length == 2 && memcmp(name, "h2", 2) == 0;
}

static bool distrusts(const SSL *tls)
{
    return SSL_get_verify_mode(tls) != SSL_VERIFY_NONE && SSL_get_verify_result(tls) != X509_V_OK;
}

const char *tls_explain(const SSL *tls)
{
    const char *reason = last_reason();
    return distrusts(tls) ? X509_verify_cert_error_string(SSL_get_verify_result(tls)) : reason;
}

const char *tls_remedy(const SSL *tls, bool has_ca)
{
    if (!distrusts(tls))
        return "check that the port speaks TLS, and this version of HTTP";
    switch (SSL_get_verify_result(tls)) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
    case X509_V_ERR_CERT_NOT_YET_VALID:
        return "renew it, check this host's clock, or pass --insecure";
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
        return "give a name that the certificate has in --server-name, or pass --insecure";
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
        return has_ca ? "add its authority's certificate, and any intermediate one, to the file "
                        "in --ca, or pass --insecure"
                      : "name its authority's certificate in --ca, or pass --insecure";
    default:
        return "replace the server's certificate, or pass --insecure";
    }
}

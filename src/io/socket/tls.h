/* The client's side of TLS, by OpenSSL. */
#pragma once

#include <openssl/types.h>

#include "util/error.h"

struct tls_settings {
    const char *folder; /* that `ca` starts from, or NULL */
    const char *ca;     /* a file of certificates to trust, or NULL for the system's */
    bool is_insecure;
    bool wants_http2;
};

/* NULL after an error. */
SSL_CTX *tls_context_create(struct tls_settings settings, struct error *error);
void tls_context_free(SSL_CTX *context);

/* The certificate must be for `host`, a name or an address. NULL without memory. */
SSL *tls_begin(SSL_CTX *context, int fd, const char *host);

bool tls_chose_http2(const SSL *tls);

/* Why the last call failed, as static text. It clears OpenSSL's errors. */
const char *tls_explain(const SSL *tls);

/* What may help. `has_ca` says that the user has named the certificates to trust. */
const char *tls_remedy(const SSL *tls, bool has_ca);

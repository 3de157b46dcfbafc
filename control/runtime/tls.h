/* TLS for the control plane's connections: to Redis, policy servers and an NRF. */
#pragma once

#include <openssl/ssl.h>

#include <imsedge/base/failure.h>
#include <imsedge/policy/settings.h>

/* As tls_context_create, with files of a bounded size. */
SSL_CTX *tls_load(const struct tls_settings *settings, struct failure *failure);
/* The same, but the certificate is optional, and with no `ca` the system's authorities count. */
SSL_CTX *tls_load_for_client(const struct tls_settings *settings, struct failure *failure);

/* A client whose server must prove `server_name`, or without that `host`: a name or an address. The
 * caller frees it. These two return NULL if memory is short. */
SSL *tls_client(SSL_CTX *context, const struct tls_settings *settings, const char *host,
                bool is_http2);
/* A server of HTTP/2, which asks for no certificate. */
SSL *tls_http2_server(SSL_CTX *context);

enum { TLS_PROBLEM_SIZE = 128 };

/* Why the latest call on the session has failed. It empties this thread's errors. */
void tls_describe_failure(const SSL *session, char problem[TLS_PROBLEM_SIZE]);

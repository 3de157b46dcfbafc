/* TLS 1.2 and 1.3 by OpenSSL, over one worker's TCP. Unlike the rest of a worker, it uses the heap.
 */
#pragma once

#include <openssl/ssl.h>

#include <imsedge/policy/settings.h>

#include "net/tcp/tcp.h"

enum { TLS_RECORD_LIMIT = 16384 };

struct tls {
    struct tcp *tcp;
    BIO_METHOD *method;
    struct text *input; /* what OpenSSL may read during the present call */
    struct tcp_connection *connection;
    char plain[TLS_RECORD_LIMIT + 64];
};

/* `tls` is zeroed. Destroy it after a failure too. */
bool tls_init(struct tls *tls, struct tcp *tcp);
void tls_destroy(struct tls *tls);

/* As the client if we dialled the connection; with an empty name the server must show its address.
 * NULL without memory; the caller frees it by SSL_free.
 */
SSL *tls_open(struct tls *tls, SSL_CTX *context, const char *server_name,
              const struct tcp_connection *connection);

/* These consume what they can of `input`, and write what they must to the connection. */

/* Goes on with the handshake, which is the costly part. SSL_is_init_finished says when it is over.
 */
enum cause tls_shake(struct tls *tls, SSL *session, struct tcp_connection *connection,
                     struct text *input);
/* `plain` is padded and lasts until the next call. It is empty when more input is needed, or when
 * the peer has closed, as SSL_get_shutdown then says. */
enum cause tls_read(struct tls *tls, SSL *session, struct tcp_connection *connection,
                    struct text *input, struct text *plain);
/* After a failure the session is useless. */
bool tls_write(struct tls *tls, SSL *session, struct tcp_connection *connection, struct text text);
void tls_say_goodbye(struct tls *tls, SSL *session, struct tcp_connection *connection);

/* Whether it has shown a good certificate with this name. */
bool tls_client_is(const SSL *session, const char *name);

#include "net/tls.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>

static int read_wire(BIO *wire, char *to, size_t size, size_t *length)
{
    struct text *input = ((struct tls *)BIO_get_data(wire))->input;
    BIO_clear_retry_flags(wire);
    *length = !input ? 0 : size < input->length ? size : input->length;
    if (!*length) {
        BIO_set_retry_read(wire);
        return 0;
    }
    memcpy(to, input->data, *length);
    *input = text_skip(*input, *length);
    return 1;
}

static int write_wire(BIO *wire, const char *data, size_t size, size_t *length)
{
    struct tls *tls = BIO_get_data(wire);
    BIO_clear_retry_flags(wire);
    *length = size;
    return tcp_write(tls->tcp, tls->connection, (struct text){data, size});
}

static long control_wire(BIO *wire, int command, long number, void *argument)
{
    (void)wire, (void)number, (void)argument;
    return command == BIO_CTRL_FLUSH;
}

bool tls_init(struct tls *tls, struct tcp *tcp)
{
    tls->tcp = tcp;
    tls->method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "imsedge TCP");
    return tls->method && BIO_meth_set_read_ex(tls->method, read_wire) &&
           BIO_meth_set_write_ex(tls->method, write_wire) &&
           BIO_meth_set_ctrl(tls->method, control_wire);
}

void tls_destroy(struct tls *tls)
{
    BIO_meth_free(tls->method);
    tls->method = NULL;
}

/* A server must show the configured name, or else the address that we dialled. */
static bool expect_server(SSL *session, const char *server_name, const struct ip_address *address)
{
    size_t start = ip_family(address) == FAMILY_IPV4 ? 12 : 0;
    SSL_set_connect_state(session);
    SSL_set_verify(session, SSL_VERIFY_PEER, NULL);
    SSL_set_options(session, SSL_OP_NO_TICKET); /* we never resume, and it would hold our secret */
    if (!server_name[0])
        return X509_VERIFY_PARAM_set1_ip(SSL_get0_param(session), address->bytes + start,
                                         sizeof address->bytes - start);
    SSL_set_hostflags(session, X509_CHECK_FLAG_NO_WILDCARDS); /* RFC 5922 7.2 */
    return SSL_set1_host(session, server_name) && SSL_set_tlsext_host_name(session, server_name);
}

SSL *tls_open(struct tls *tls, SSL_CTX *context, const char *server_name,
              const struct tcp_connection *connection)
{
    SSL *session = SSL_new(context);
    BIO *wire = session ? BIO_new(tls->method) : NULL;
    if (wire) {
        BIO_set_data(wire, tls);
        BIO_set_init(wire, 1);
        SSL_set_bio(session, wire, wire);
        SSL_set_accept_state(session);
        if (!connection->was_dialled ||
            expect_server(session, server_name, &connection->key.remote.address))
            return session;
    }
    SSL_free(session);
    return NULL;
}

static void attach(struct tls *tls, struct tcp_connection *connection, struct text *input)
{
    tls->connection = connection;
    tls->input = input;
}

/* OpenSSL keeps errors per thread, where one connection's would be taken for the next one's. */
static enum cause cause_of_failure(const SSL *session, enum cause otherwise)
{
    int reason = ERR_GET_REASON(ERR_peek_last_error());
    ERR_clear_error();
    if (SSL_get_verify_result(session) != X509_V_OK ||
        reason == SSL_R_PEER_DID_NOT_RETURN_A_CERTIFICATE)
        return CAUSE_TLS_CERTIFICATE_REJECTED;
    switch (reason) {
    case SSL_R_TLSV1_ALERT_UNKNOWN_CA:
    case SSL_R_SSLV3_ALERT_BAD_CERTIFICATE:
    case SSL_R_SSLV3_ALERT_CERTIFICATE_EXPIRED:
    case SSL_R_SSLV3_ALERT_CERTIFICATE_UNKNOWN:
        return CAUSE_TLS_CERTIFICATE_DISTRUSTED;
    default:
        return otherwise;
    }
}

enum cause tls_shake(struct tls *tls, SSL *session, struct tcp_connection *connection,
                     struct text *input)
{
    attach(tls, connection, input);
    int result = SSL_do_handshake(session);
    if (result == 1 || SSL_get_error(session, result) == SSL_ERROR_WANT_READ)
        return CAUSE_NONE;
    return cause_of_failure(session, CAUSE_TLS_HANDSHAKE_FAILED);
}

enum cause tls_read(struct tls *tls, SSL *session, struct tcp_connection *connection,
                    struct text *input, struct text *plain)
{
    attach(tls, connection, input);
    *plain = (struct text){tls->plain, 0};
    if (SSL_read_ex(session, tls->plain, TLS_RECORD_LIMIT, &plain->length))
        return CAUSE_NONE;
    plain->length = 0;
    int error = SSL_get_error(session, 0);
    if (error != SSL_ERROR_ZERO_RETURN && error != SSL_ERROR_WANT_READ)
        return cause_of_failure(session, CAUSE_TLS_BROKEN);
    return CAUSE_NONE;
}

bool tls_write(struct tls *tls, SSL *session, struct tcp_connection *connection, struct text text)
{
    size_t written;
    attach(tls, connection, NULL);
    if (SSL_write_ex(session, text.data, text.length, &written))
        return true;
    ERR_clear_error();
    return false;
}

void tls_say_goodbye(struct tls *tls, SSL *session, struct tcp_connection *connection)
{
    attach(tls, connection, NULL);
    SSL_shutdown(session);
    ERR_clear_error();
}

bool tls_client_is(const SSL *session, const char *name)
{
    X509 *certificate = SSL_get0_peer_certificate(session);
    return certificate && SSL_get_verify_result(session) == X509_V_OK &&
           X509_check_host(certificate, name, 0, X509_CHECK_FLAG_NO_WILDCARDS, NULL) == 1;
}
